//! CSV and TSV.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    // With a control character it would be no text, and go to ffmpeg.
    let text: Vec<u8> =
        file.iter().map(|&byte| if byte < b' ' && !byte.is_ascii_whitespace() { b'\n' } else { byte }).collect();
    dcsc_gpu_fuzz::read_input(&text, "b,1", "xn");
});
