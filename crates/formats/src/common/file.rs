//! Opens files, and looks at their first bytes.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use dcsc_base::{Error, Result};
use flate2::bufread::MultiGzDecoder;

/// An error of the code that reads or writes one format. The caller adds the file's name.
pub type FormatResult<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const GZIP: &[u8] = b"\x1f\x8b";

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
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    extensions.iter().any(|extension| name.strip_suffix(extension).is_some_and(|stem| stem.ends_with('.')))
}

/// Opens a file that may be compressed by gzip.
pub fn open_unzipped(path: &Path) -> FormatResult<Box<dyn Read>> {
    let mut file = open(path)?;
    Ok(if file.fill_buf()?.starts_with(GZIP) { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) })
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
    Some(hex::encode(hash.finalize()))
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

    /// The first kilobyte inside any gzip compression.
    pub fn unzipped(&self) -> Self {
        let mut start = if self.has(0, GZIP) { Vec::new() } else { self.start.clone() };
        if start.is_empty() {
            // A damaged file has whatever could be read.
            let _ = open_unzipped(self.path).map(|file| file.take(1024).read_to_end(&mut start));
        }
        Self { path: self.path, start }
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
    Some(String::from_utf8_lossy(&Probe::read(path).ok()?.unzipped().start).into())
}

/// The first and the last bytes of a file as text, for formats whose comment may stand at either end.
pub fn outer_text(path: &Path) -> Option<String> {
    const LENGTH: u64 = 1 << 15;
    let (mut file, mut bytes) = (open(path).ok()?, Vec::new());
    for start in [0, path.metadata().ok()?.len().saturating_sub(LENGTH)] {
        file.seek(SeekFrom::Start(start)).and_then(|_| file.by_ref().take(LENGTH).read_to_end(&mut bytes)).ok()?;
    }
    Some(String::from_utf8_lossy(&bytes).into())
}
