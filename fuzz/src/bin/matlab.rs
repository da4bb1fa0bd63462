//! Fuzzes the reader of MATLAB level 5 files, with a valid header in front of the mutated data.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if let Some((&order, variables)) = file.get(127..).and_then(|rest| rest.split_first()) {
        let version = if order == b'I' { b"\x01\0MI" } else { b"\0\x01IM" };
        dcsc_gpu_fuzz::read_input(&[&[b' '; 124][..], version, variables].concat(), "b", "yxn");
    }
});
