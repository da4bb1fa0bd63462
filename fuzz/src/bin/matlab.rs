//! MATLAB level 5, from the end of its header on.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if let Some((&order, variables)) = file.get(127..).and_then(|rest| rest.split_first()) {
        let version = if order == b'I' { b"\x01\0MI" } else { b"\0\x01IM" };
        dcsc_gpu_fuzz::read_input(&[&[b' '; 124][..], version, variables].concat(), "b", "yxn");
    }
});
