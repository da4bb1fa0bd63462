//! Fuzzes the reader of HDF5 and MATLAB 7.3 files: groups, cells, LZF and packed values.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.starts_with(b"\x89HDF") || file.get(512..516) == Some(b"\x89HDF") {
        dcsc_gpu_fuzz::read_input(file, "b", "yx");
    }
});
