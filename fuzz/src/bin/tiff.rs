//! Fuzzes the TIFF reader: directories, tiles, bit depths and colours.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if matches!(file, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..]) {
        dcsc_gpu_fuzz::read_input(file, "", "yx");
    }
});
