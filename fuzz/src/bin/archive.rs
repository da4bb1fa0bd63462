//! Dictionaries, codes and checkpoints. The members are cut from the input and zipped again, so that
//! their checksums do not stop every mutation.

#![no_main]

use std::io::{Cursor, Write};

use dcsc_gpu::io;

fn mended(mut file: &[u8]) -> Option<Vec<u8>> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    while let Some(header) = file.split_off(..30).filter(|header| header.starts_with(b"PK\x03\x04")) {
        let [contents, name, extra] =
            [18, 26, 28].map(|at| usize::from(u16::from_le_bytes([header[at], header[at + 1]])));
        let options = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive.start_file(String::from_utf8_lossy(file.split_off(..name)?), options).ok()?;
        archive.write_all(&file.split_off(..extra + contents)?[extra..]).ok()?;
    }
    Some(archive.finish().ok()?.into_inner())
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    dcsc_gpu_fuzz::with_file(&mended(file).unwrap_or_default(), |path| {
        let dictionary = io::read_dictionary(path, &Default::default(), &mut |_| {});
        let codes = io::read_codes(path);
        if let (Ok(dictionary), Ok(codes)) = (dictionary, codes) {
            let _ = dcsc_gpu::decode(&codes, &dictionary);
        }
    });
});
