//! Fuzzes the reader of `.npy` arrays: the header and the numbers.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.starts_with(b"\x93NUMPY") {
        dcsc_gpu_fuzz::read_input(file, "", "yx");
    }
});
