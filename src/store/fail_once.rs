//! A writer that discards everything after its first error.
//!
//! A `ZipWriter` that is dropped after an error tries to finish its archive, and prints a message if that fails too.

use std::io::{Result, Seek, SeekFrom, Write};

use dcsc_formats::FormatResult;

pub struct FailOnce<W> {
    writer: W,
    has_failed: bool,
    /// Where the writer is, or would be without the error.
    position: u64,
    end: u64,
}

impl<W> FailOnce<W> {
    /// The writer must be empty.
    pub fn new(writer: W) -> Self {
        Self { writer, has_failed: false, position: 0, end: 0 }
    }

    /// Fails if anything was discarded.
    pub fn finish(self) -> FormatResult<()> {
        if self.has_failed { Err("a write failed".into()) } else { Ok(()) }
    }

    fn unless_failed(&mut self, operation: impl FnOnce(&mut W) -> Result<()>) -> Result<()> {
        if self.has_failed { Ok(()) } else { operation(&mut self.writer).inspect_err(|_| self.has_failed = true) }
    }
}

impl<W: Write> Write for FailOnce<W> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        self.position += bytes.len() as u64;
        self.end = self.end.max(self.position);
        self.unless_failed(|writer| writer.write_all(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> Result<()> {
        self.unless_failed(Write::flush)
    }
}

impl<W: Seek> Seek for FailOnce<W> {
    fn seek(&mut self, target: SeekFrom) -> Result<u64> {
        self.position = match target {
            SeekFrom::Start(position) => position,
            SeekFrom::Current(offset) => self.position.saturating_add_signed(offset),
            SeekFrom::End(offset) => self.end.saturating_add_signed(offset),
        };
        self.unless_failed(|writer| writer.seek(target).map(drop)).map(|()| self.position)
    }
}
