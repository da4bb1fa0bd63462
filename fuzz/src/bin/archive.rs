//! Fuzzes the readers of dictionaries, codes and checkpoints.
//!
//! The members are extracted from the input and zipped again, because otherwise their checksums would reject every
//! mutation.

#![no_main]

use std::io::{Cursor, Write};

use dcsc_gpu::io;

fn with_valid_checksums(mut file: &[u8]) -> Option<Vec<u8>> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    while let Some(header) = file.split_off(..30).filter(|header| header.starts_with(b"PK\x03\x04")) {
        let [contents, name, extra] =
            [18, 26, 28].map(|offset| usize::from(u16::from_le_bytes([header[offset], header[offset + 1]])));
        let options = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive.start_file(String::from_utf8_lossy(file.split_off(..name)?), options).ok()?;
        archive.write_all(&file.split_off(..extra + contents)?[extra..]).ok()?;
    }
    Some(archive.finish().ok()?.into_inner())
}

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    dcsc_gpu_fuzz::with_file(&with_valid_checksums(file).unwrap_or_default(), |path| {
        let dictionary = io::read_dictionary(path, &Default::default(), &mut |_| {});
        let codes = io::read_codes(path);
        if let (Ok(dictionary), Ok(codes)) = (dictionary, codes) {
            let _ = dcsc_gpu::decode(&codes, &dictionary);
        }
    });
});
