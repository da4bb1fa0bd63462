//! Outputs are checked before the work, and replaced in one step after it.

use std::fs::File;
use std::io::{BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::Parsed;
use super::formats::mark::Mark;
use crate::error::{Error, Result};

const DRAFT_PREFIX: &str = ".dcsc-";

pub fn folder_of(path: &Path) -> &Path {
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

/// `name.npz`, `name-2.npz`, and so on.
pub fn numbered_names(path: &Path) -> impl Iterator<Item = PathBuf> {
    let numbered = |number: usize| {
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(format!("-{number}.{}", path.extension().unwrap_or_default().display()));
        path.with_file_name(name)
    };
    [path.to_owned()].into_iter().chain((2..).map(numbered))
}

pub(super) fn free_name(path: &Path) -> PathBuf {
    numbered_names(path).find(|path| path.symlink_metadata().is_err()).expect("numbers do not run out")
}

/// The first name like `path` that is free, or holds an earlier drawing of ours.
pub fn name_for_drawing(path: &Path) -> PathBuf {
    let is_free = |path: &PathBuf| path.symlink_metadata().is_err() || Mark::at(path) == Some(Mark::Model);
    numbered_names(path).find(is_free).expect("numbers do not run out")
}

/// A file on its way to `path`. On Linux it has no name until it is whole, so that not even a
/// killed run leaves a part of one.
struct StagedFile {
    path: PathBuf,
    file: File,
    name: Option<TempPath>,
}

#[cfg(target_os = "linux")]
fn nameless_file(folder: &Path) -> Option<File> {
    use rustix::fs::{Mode, OFlags, open};
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    Path::new("/proc/self/fd").is_dir().then(|| open(folder, flags, Mode::from_raw_mode(0o666)).ok())?.map(File::from)
}

#[cfg(target_os = "linux")]
fn give_name(file: &File, name: &Path) -> std::io::Result<()> {
    use rustix::fs::{AtFlags, CWD, linkat};
    let own = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    Ok(linkat(CWD, own, CWD, name, AtFlags::SYMLINK_FOLLOW)?)
}

#[cfg(not(target_os = "linux"))]
fn nameless_file(_: &Path) -> Option<File> {
    None
}

#[cfg(not(target_os = "linux"))]
fn give_name(_: &File, _: &Path) -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}

impl StagedFile {
    fn new(path: &Path) -> Result<Self> {
        let target = resolved(path);
        let mut builder = tempfile::Builder::new();
        if let Some(file) = nameless_file(folder_of(&target)) {
            return Ok(Self { path: path.to_owned(), file, name: None });
        }
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let named = builder.prefix(DRAFT_PREFIX).tempfile_in(folder_of(&target)).map_err(|error| match error.kind() {
            std::io::ErrorKind::NotFound => unwritable(path, "its folder does not exist or takes no files"),
            kind => unwritable(path, kind),
        });
        named.map(|named| named.into_parts()).map(|(file, name)| Self { path: path.to_owned(), file, name: Some(name) })
    }

    fn commit(self) -> Result<PathBuf> {
        let target = resolved(&self.path);
        let link = || {
            let named = tempfile::Builder::new()
                .prefix(DRAFT_PREFIX)
                .make_in(folder_of(&target), |name| give_name(&self.file, name));
            named.map(|named| named.into_temp_path())
        };
        let renamed = self.name.map_or_else(link, Ok).and_then(|name| Ok(name.persist(&target)?));
        renamed.map_err(|error| unwritable(&self.path, error)).map(|()| self.path)
    }
}

/// Fails now if `path` could not be written later.
pub fn check_output(path: &Path) -> Result<()> {
    match path.metadata() {
        Ok(existing) if !existing.is_file() => Err(unwritable(path, "it is a folder or a device")),
        Ok(existing) if existing.permissions().readonly() => Err(unwritable(path, "it is read-only")),
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(unwritable(path, error)),
        _ => StagedFile::new(path).map(drop),
    }
}

pub(super) trait Sink: Write + Seek {}

impl<T: Write + Seek> Sink for T {}

/// Outputs that are written in full, and only then replace older ones, each in one step. So a full
/// disk leaves all of those as they were.
#[derive(Default)]
pub struct StagedFiles(Vec<StagedFile>);

impl StagedFiles {
    /// A PNG or GIF from [`crate::draw`].
    pub fn drawing(&mut self, path: &Path, picture: Vec<u8>) -> Result<()> {
        self.add(path, |file| Ok(file.write_all(&Mark::Model.put_into(picture)?)?))
    }

    pub fn text(&mut self, path: &Path, text: &str) -> Result<()> {
        self.add(path, |file| Ok(file.write_all(text.as_bytes())?))
    }

    pub(super) fn add(&mut self, path: &Path, write: impl FnOnce(&mut dyn Sink) -> Parsed<()>) -> Result<()> {
        let draft = StagedFile::new(path)?;
        let fill = |mut writer: BufWriter<&File>| -> Parsed<()> {
            write(&mut writer)?;
            writer.flush()?;
            Ok(draft.file.sync_all()?)
        };
        fill(BufWriter::new(&draft.file)).map_err(|problem| unwritable(path, problem))?;
        self.0.push(draft);
        Ok(())
    }

    /// Gives each the next free name, so that none replaces anything.
    pub fn keep_older(&mut self) {
        for draft in &mut self.0 {
            draft.path = free_name(&draft.path);
        }
    }

    /// Returns the files' names.
    pub fn commit(self) -> Result<Vec<PathBuf>> {
        self.0.into_iter().map(StagedFile::commit).collect()
    }

    /// Commits what `fill` adds.
    pub(super) fn at_once(fill: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let mut staged = Self::default();
        fill(&mut staged)?;
        staged.commit().map(drop)
    }
}
