//! The header and the numbers of a `.npy` array.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.starts_with(b"\x93NUMPY") {
        dcsc_gpu_fuzz::read_input(file, "", "yx");
    }
});
