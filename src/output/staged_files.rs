//! Output files: paths are checked before the work starts, and files are replaced atomically after it ends.

use std::fs::File;
use std::io::{BufWriter, Write};
#[cfg(unix)]
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use dcsc_base::{Error, Message, Result, message};
use dcsc_formats::{FormatResult, OutputTag, WriteSeek};
use tempfile::{NamedTempFile, PathPersistError, TempPath};

const TEMP_PREFIX: &str = ".dcsc-";

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The file that writing to `path` would replace, with symbolic links followed.
pub fn resolved(path: &Path) -> PathBuf {
    let in_folder = || Some(folder_of(path).canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}

fn write_error(path: &Path, problem: impl Into<Message>) -> Error {
    Error::file(path, message!("cannot be written: ", (problem), "; choose another output"))
}

/// The endless sequence `name.npz`, `name-2.npz`, `name-3.npz` and so on.
pub fn numbered_names(path: &Path) -> impl Iterator<Item = PathBuf> {
    let numbered = |number: usize| {
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(format!("-{number}.{}", path.extension().unwrap_or_default().display()));
        path.with_file_name(name)
    };
    [path.to_owned()].into_iter().chain((2..).map(numbered))
}

/// The first of the [`numbered_names`] that does not exist.
pub fn unused_name(path: &Path) -> PathBuf {
    numbered_names(path).find(|path| path.symlink_metadata().is_err()).expect("the sequence of names is endless")
}

/// The first of the [`numbered_names`] that does not exist, or that holds a drawing which dcsc-gpu wrote earlier.
pub fn drawing_path(path: &Path) -> PathBuf {
    let is_free = |path: &PathBuf| path.symlink_metadata().is_err() || OutputTag::read(path) == Some(OutputTag::Model);
    numbered_names(path).find(is_free).expect("the sequence of names is endless")
}

/// What happens if a file already has the name of a staged file.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
enum ExistingFile {
    /// If replacing fails, the staged file takes an unused name, which the error gives.
    #[default]
    Replace,
    /// If replacing fails, the staged file is discarded.
    ReplaceOrDiscard,
    /// The staged file takes an unused name.
    Keep,
}

/// A hidden temporary file that becomes `path` when it is committed.
struct StagedFile {
    path: PathBuf,
    file: NamedTempFile,
}

impl StagedFile {
    fn new(path: &Path) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        let replaced = path.metadata().ok();
        // No one else may open the file before it has the permissions of the one that it replaces.
        #[cfg(unix)]
        builder.permissions(PermissionsExt::from_mode(if replaced.is_some() { 0o600 } else { 0o666 }));
        let file = builder.prefix(TEMP_PREFIX).tempfile_in(folder_of(&resolved(path))).map_err(|error| match error
            .kind()
        {
            std::io::ErrorKind::NotFound => write_error(path, "the folder does not exist or does not accept new files"),
            kind => write_error(path, kind.to_string()),
        })?;
        #[cfg(unix)]
        if let Some(replaced) = replaced {
            let _ = fchown(&file, Some(replaced.uid()), None);
            // Another group must not get the old group's rights.
            let rights = if fchown(&file, None, Some(replaced.gid())).is_ok() { 0o777 } else { 0o707 };
            // Some file systems have no permissions.
            let _ = file.as_file().set_permissions(PermissionsExt::from_mode(replaced.mode() & rights));
        }
        Ok(Self { path: path.to_owned(), file })
    }

    /// Returns the name that the file got.
    fn commit(self, existing: ExistingFile) -> Result<PathBuf> {
        let target = resolved(&self.path);
        let name = self.file.into_temp_path();
        if existing == ExistingFile::Keep {
            return persist_with_unused_name(name, &self.path).map_err(|error| write_error(&self.path, error));
        }
        let Err(PathPersistError { error, path: name }) = name.persist(&target) else { return Ok(self.path) };
        // Windows cannot replace a file that another program has open.
        let kept = (existing == ExistingFile::Replace).then(|| persist_with_unused_name(name, &target));
        let Some(Ok(other)) = kept else { return Err(write_error(&self.path, error)) };
        let problem = format!("cannot be replaced ({error}), so the result is in {}", other.display());
        Err(Error::file(&self.path, problem + "; close any program that has the file open"))
    }
}

/// Takes the first of the [`numbered_names`] that is free. Two processes cannot take the same name.
fn persist_with_unused_name(mut file: TempPath, path: &Path) -> std::io::Result<PathBuf> {
    loop {
        let name = unused_name(path);
        match file.persist_noclobber(&name) {
            Ok(()) => return Ok(name),
            Err(failure) if failure.error.kind() == std::io::ErrorKind::AlreadyExists => file = failure.path,
            // Some file systems can neither link nor rename without replacing.
            Err(failure) => return Ok(failure.path.persist(&name).map(|()| name)?),
        }
    }
}

/// Fails now if `path` could not be written later.
pub fn check_output(path: &Path) -> Result<()> {
    check_replaceable(path).and_then(|()| StagedFile::new(path).map(drop))
}

/// Fails if something that cannot be replaced has this name.
pub fn check_replaceable(path: &Path) -> Result<()> {
    match path.metadata() {
        Ok(existing) if !existing.is_file() => Err(write_error(path, "the path is a folder or a device")),
        Ok(existing) if existing.permissions().readonly() => Err(write_error(path, "the file is read-only")),
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(write_error(path, error)),
        _ => Ok(()),
    }
}

/// A set of output files. All are written in full before any of them atomically replaces an existing file, so a full
/// disk leaves the existing files unchanged.
#[derive(Default)]
pub struct StagedFiles {
    files: Vec<StagedFile>,
    existing: ExistingFile,
}

impl StagedFiles {
    /// Stages a PNG or GIF from `draw`.
    pub fn drawing(&mut self, path: &Path, picture: Vec<u8>) -> Result<()> {
        self.add(path, |file| Ok(file.write_all(&OutputTag::Model.insert_into(picture)?)?))
    }

    pub fn text(&mut self, path: &Path, text: &str) -> Result<()> {
        self.add(path, |file| Ok(file.write_all(text.as_bytes())?))
    }

    pub fn add(&mut self, path: &Path, write: impl FnOnce(&mut dyn WriteSeek) -> FormatResult<()>) -> Result<()> {
        let staged_file = StagedFile::new(path)?;
        let fill = |mut writer: BufWriter<&File>| -> FormatResult<()> {
            write(&mut writer)?;
            writer.flush()?;
            Ok(staged_file.file.as_file().sync_all()?)
        };
        fill(BufWriter::new(staged_file.file.as_file())).map_err(|problem| write_error(path, problem))?;
        self.files.push(staged_file);
        Ok(())
    }

    /// Gives each staged file the next unused name, so that no existing file is replaced.
    pub fn avoid_overwriting(&mut self) {
        self.existing = ExistingFile::Keep;
    }

    /// Moves the staged files into place, and returns their paths. A file that fails does not stop the others.
    pub fn commit(self) -> Result<Vec<PathBuf>> {
        self.files.into_iter().map(|file| file.commit(self.existing)).collect::<Vec<_>>().into_iter().collect()
    }

    /// As [`Self::commit`], for files that are written again and again. A file that fails is discarded.
    pub fn commit_or_discard(self) -> Result<()> {
        self.files.into_iter().try_for_each(|file| file.commit(ExistingFile::ReplaceOrDiscard).map(drop))
    }

    /// Stages the files that `fill` adds, and commits them.
    pub fn write_and_commit(fill: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let mut staged = Self::default();
        fill(&mut staged)?;
        staged.commit().map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_files_that_were_staged_for_one_free_name_are_both_kept() {
        let folder = tempfile::tempdir().unwrap();
        let staged = ["first", "second"].map(|text| {
            let mut staged = StagedFiles::default();
            staged.avoid_overwriting();
            staged.text(&folder.path().join("a.txt"), text).map(|()| staged).unwrap()
        });
        let texts = staged.map(|staged| std::fs::read_to_string(&staged.commit().unwrap()[0]).unwrap());
        assert!(texts == ["first", "second"] && folder.path().read_dir().unwrap().count() == 2);
    }

    #[test]
    fn a_result_that_cannot_replace_its_file_is_kept_under_another_name() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        let mut staged = StagedFiles::default();
        ["a.txt", "b.txt"].into_iter().for_each(|name| staged.text(&path(name), name).unwrap());
        // No system can rename a file onto a folder.
        std::fs::create_dir(path("a.txt")).unwrap();
        assert!(staged.commit().unwrap_err().to_string().contains("a-2.txt"));
        assert_eq!(["a-2.txt", "b.txt"].map(|name| std::fs::read_to_string(path(name)).unwrap()), ["a.txt", "b.txt"]);
    }
}
