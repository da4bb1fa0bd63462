//! Fuzzes the reader of Y4M video.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.starts_with(b"YUV4MPEG2") {
        dcsc_gpu_fuzz::read_input(file, "", "tyx");
    }
});
