//! Opens files, and looks at their first bytes.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::path::Path;

use dcsc_base::{Error, Result, hexadecimal};

/// An error of the code that reads or writes one format. The caller adds the file's name.
pub type FormatResult<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

pub trait WriteSeek: Write + Seek {}

impl<T: Write + Seek> WriteSeek for T {}

pub fn open(path: &Path) -> Result<BufReader<File>> {
    let fail = |problem: &dyn std::fmt::Display| Error::unreadable(path, format!("{problem}; check the path"));
    // Only regular files are accepted, because a pipe could block and the readers need to seek.
    if !path.metadata().map_err(|error| fail(&error))?.is_file() {
        return Err(fail(&"the path is not a regular file"));
    }
    File::open(path).map(BufReader::new).map_err(|error| fail(&error))
}

pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|actual| extensions.iter().any(|extension| actual.eq_ignore_ascii_case(extension)))
}

/// The SHA-256 of a file, in hexadecimal. `None` if the file cannot be read.
pub fn file_digest(path: &Path) -> Option<String> {
    use sha2::{Digest, Sha256};
    let mut file = open(path).ok()?;
    let mut hash = Sha256::new();
    while let block @ [_, ..] = file.fill_buf().ok()? {
        let length = block.len();
        hash.update(block);
        file.consume(length);
    }
    Some(hexadecimal(&hash.finalize()))
}

/// A file's name and its first kilobyte, from which its format is detected.
pub struct Probe<'a> {
    pub path: &'a Path,
    pub start: Vec<u8>,
}

impl<'a> Probe<'a> {
    pub fn read(path: &'a Path) -> Result<Self> {
        let mut start = Vec::new();
        open(path)?.take(1024).read_to_end(&mut start).map_err(|error| Error::file(path, error))?;
        Ok(Self { path, start })
    }

    pub fn has(&self, offset: usize, magic: &[u8]) -> bool {
        self.start.get(offset..).is_some_and(|rest| rest.starts_with(magic))
    }

    /// A byte order mark stands for UTF-16, as in Excel's "Unicode text".
    pub fn is_text(&self) -> bool {
        matches!(self.start[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..])
            || self.start.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace() || byte == 0x1a)
    }
}

/// The first bytes of a file as text, for formats whose comment follows their header.
pub fn leading_text(path: &Path) -> Option<String> {
    Some(String::from_utf8_lossy(&Probe::read(path).ok()?.start).into())
}
