//! Outputs are checked before the work, and replaced in one step after it.

use std::io::{BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The file that writing to `path` would replace: links are followed.
fn resolved(path: &Path) -> PathBuf {
    let in_folder = || Some(folder_of(path).canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}

/// Whether two paths name one file, which need not exist yet.
pub fn same_file(a: &Path, b: &Path) -> bool {
    resolved(a) == resolved(b)
}

fn unwritable(path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::file(path, format!("cannot be written: {problem}; choose another output"))
}

fn draft(path: &Path) -> Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let target = resolved(path);
    builder.prefix(".dcsc-").tempfile_in(folder_of(&target)).map_err(|error| match error.kind() {
        std::io::ErrorKind::NotFound => unwritable(path, "its folder does not exist or takes no files"),
        kind => unwritable(path, kind),
    })
}

/// Fails now if [`write_atomically`] could not create `path` later.
pub fn check_output(path: &Path) -> Result<()> {
    match path.metadata() {
        Ok(existing) if !existing.is_file() => Err(unwritable(path, "it is a folder or a device")),
        Ok(existing) if existing.permissions().readonly() => Err(unwritable(path, "it is read-only")),
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(unwritable(path, error)),
        _ => draft(path).map(drop),
    }
}

/// Replaces `path` with `contents`, or leaves it as it was.
pub fn write_atomically(path: &Path, contents: &[u8]) -> Result<()> {
    write_with(path, |file| Ok(file.write_all(contents)?))
}

pub(super) trait Sink: Write + Seek {}

impl<T: Write + Seek> Sink for T {}

pub(super) fn write_with(path: &Path, write: impl FnOnce(&mut dyn Sink) -> super::Parsed<()>) -> Result<()> {
    let finish = |draft: NamedTempFile| -> super::Parsed<()> {
        let mut writer = BufWriter::new(draft.as_file());
        write(&mut writer)?;
        writer.flush()?;
        drop(writer);
        draft.as_file().sync_all()?;
        draft.persist(resolved(path))?;
        Ok(())
    };
    finish(draft(path)?).map_err(|problem| unwritable(path, problem))
}
