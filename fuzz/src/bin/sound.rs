//! Fuzzes the readers of sound. Other files are left out, because they would start ffmpeg.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let has = |offset: usize, magic: &[u8]| file.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    let is_wav = (has(0, b"RIFF") || has(0, b"RF64")) && has(8, b"WAVE");
    let is_aiff = has(0, b"FORM") && has(8, b"AIF");
    let is_vorbis = has(0, b"OggS") && has(28, b"\x01vorbis");
    if is_wav || is_aiff || is_vorbis || has(0, b"fLaC\0") || has(0, b"caff\0") || has(0, b"ID3\x04") {
        dcsc_gpu_fuzz::read_input(file, "", "x");
    }
});
