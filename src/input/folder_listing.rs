//! Lists the files of a folder that are inputs.

use std::cmp::Ordering;
use std::collections::{HashSet, VecDeque};
use std::path::{Path, PathBuf};

use dcsc_base::{Error, Message, Result, message};
use dcsc_core::{Event, Observer};
use dcsc_formats::{Format, Kind, OutputTag};
use walkdir::WalkDir;

use crate::store::is_dcsc_archive;

/// Returns `input` if it is a file. For a folder, returns the files of the most common kind in natural order, and
/// reports every other entry to `observer`.
pub fn list_files(input: &Path, recursive: bool, observer: Observer<'_>) -> Result<Vec<PathBuf>> {
    if !input.is_dir() {
        return Ok(vec![input.to_owned()]);
    }
    let mut found = Vec::new();
    let mut skipped = Vec::new();
    for path in walk(input, recursive, &mut skipped)? {
        match classify(&path) {
            Ok((kind, is_result)) => found.push((path, kind, is_result)),
            Err(reason) => skipped.push((path, Message::from(reason))),
        }
    }
    let count = |kind: Kind| {
        [false, true].map(|results| found.iter().filter(|file| (file.1, file.2) == (kind, results)).count())
    };
    let kinds = [Kind::Pictures, Kind::Clips, Kind::Sounds, Kind::Arrays, Kind::Tables, Kind::Recordings];
    let most_common = kinds.into_iter().min_by_key(|&kind| std::cmp::Reverse(count(kind))).expect("there are kinds");
    // Results of dcsc-gpu are skipped, unless the folder holds nothing else of that kind.
    let has_originals = found.iter().any(|(_, kind, is_result)| *kind == most_common && !is_result);
    let mut files = Vec::new();
    for (path, kind, is_result) in found {
        if kind != most_common {
            skipped.push((path, format!("only the {most_common:?} in this folder are read").to_lowercase().into()));
        } else if is_result && has_originals {
            skipped.push((path, "the file is a result of dcsc-gpu; pass its name to read it".into()));
        } else {
            files.push(path);
        }
    }
    skipped
        .into_iter()
        .for_each(|(path, reason)| observer(Event::Note(message!("skipped ", (path.display()), ": ", (reason)))));
    if files.is_empty() {
        let fix =
            if recursive { Message::default() } else { message!(", or pass ", [recursive], " for its subfolders") };
        return Err(Error::file(
            input,
            message!("the folder holds no picture, clip, sound, array or table; choose another folder", (fix)),
        ));
    }
    files.sort_unstable_by(|a, b| natural_order(a, b));
    Ok(files)
}

/// Lists every file that is not hidden. Each folder is visited once, even if several links lead to it.
fn walk(root: &Path, recursive: bool, skipped: &mut Vec<(PathBuf, Message)>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut visited = HashSet::new();
    // Links come last, so that a folder is found under its own name.
    let mut roots = VecDeque::from([root.to_owned()]);
    while let Some(folder) = roots.pop_front() {
        let mut entries = WalkDir::new(&folder).sort_by(|a, b| natural_order(a.path(), b.path())).into_iter();
        while let Some(entry) = entries.next() {
            let entry = entry.map_err(|error| Error::file(&folder, format!("cannot be listed: {error}")))?;
            let (path, is_root) = (entry.path().to_owned(), entry.depth() == 0);
            let reason = if !is_root && entry.file_name().as_encoded_bytes().starts_with(b".") {
                "the name is hidden (it starts with a dot)".into()
            } else if !path.is_dir() {
                files.push(path);
                continue;
            } else if !is_root && !recursive {
                message!("it is a subfolder; pass ", [recursive], " to read it")
            } else if !is_root && entry.path_is_symlink() {
                roots.push_back(path);
                continue;
            } else if visited.insert(path.canonicalize().map_err(|error| Error::file(&path, error))?) {
                continue;
            } else {
                "the link leads to a folder that was already read".into()
            };
            if is_root || entry.file_type().is_dir() {
                entries.skip_current_dir();
            }
            skipped.push((path, reason));
        }
    }
    Ok(files)
}

/// Returns the file's kind and whether the file is a result of dcsc-gpu, or the reason why the file is not an input.
fn classify(path: &Path) -> std::result::Result<(Kind, bool), &'static str> {
    let tag = OutputTag::read(path);
    let format = Format::of(path).ok().filter(|format| !format.needs_extension).or(Format::named_by(path));
    match format.map(|format| format.kind) {
        None => Err("the file is not a picture, clip, sound, array or .csv table"),
        Some(Kind::Foreign) => Err("the recording must be converted; pass its name to see how"),
        Some(kind) if tag == Some(OutputTag::Model) || (kind == Kind::Arrays && is_dcsc_archive(path)) => {
            Err("the file is an output of dcsc-gpu")
        }
        Some(kind) => Ok((kind, tag.is_some())),
    }
}

/// Compares numbers in names by value, so that 2.png comes before 10.png.
pub(super) fn natural_order(a: &Path, b: &Path) -> Ordering {
    let name = |path: &Path| path.to_string_lossy().to_lowercase();
    alphanumeric_sort::compare_str(name(a), name(b)).then_with(|| a.cmp(b))
}
