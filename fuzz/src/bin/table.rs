//! Fuzzes the reader of CSV and TSV tables.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    // Control characters are replaced, because a file with one is not detected as text and is passed to ffmpeg.
    let text: Vec<u8> =
        file.iter().map(|&byte| if byte < b' ' && !byte.is_ascii_whitespace() { b'\n' } else { byte }).collect();
    dcsc_gpu_fuzz::read_input(&text, "b,1", "xn");
});
