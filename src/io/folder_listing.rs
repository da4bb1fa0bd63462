//! Lists the files of a folder that are inputs.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::formats::output_tag::OutputTag;
use super::formats::{Format, ffmpeg};
use super::has_extension;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};

/// A file with one of these extensions is meant to be a picture. If such a file is damaged, it must be reported as an
/// error and not skipped.
const PICTURE_EXTENSIONS: [&str; 20] = [
    "png", "jpg", "jpeg", "jpe", "jfif", "tif", "tiff", "bmp", "webp", "gif", "pbm", "pgm", "ppm", "pnm", "heic",
    "heif", "avif", "jxl", "tga", "pfm",
];

pub fn has_picture_extension(path: &Path) -> bool {
    has_extension(path, &PICTURE_EXTENSIONS)
}

/// The kinds of input file. A folder is read for one kind only, and the earlier variant wins a tie.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum InputKind {
    Pictures,
    Clips,
    Sounds,
    Arrays,
    Tables,
}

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
            Err(reason) => skipped.push((path, reason.to_owned())),
        }
    }
    let count = |kind: InputKind| {
        [false, true].map(|results| found.iter().filter(|file| (file.1, file.2) == (kind, results)).count())
    };
    let kinds = [InputKind::Pictures, InputKind::Clips, InputKind::Sounds, InputKind::Arrays, InputKind::Tables];
    let most_common = kinds.into_iter().min_by_key(|&kind| std::cmp::Reverse(count(kind))).expect("there are kinds");
    // Results of dcsc-gpu are skipped, unless the folder holds nothing else of that kind.
    let has_originals = found.iter().any(|(_, kind, is_result)| *kind == most_common && !is_result);
    let mut files = Vec::new();
    for (path, kind, is_result) in found {
        if kind != most_common {
            skipped.push((path, format!("only the {most_common:?} in this folder are read").to_lowercase()));
        } else if is_result && has_originals {
            skipped.push((path, "the file is a result of dcsc-gpu; pass its name to read it".into()));
        } else {
            files.push(path);
        }
    }
    skipped
        .into_iter()
        .for_each(|(path, reason)| observer(Event::Note(format!("skipped {}: {reason}", path.display()))));
    if files.is_empty() {
        let fix = if recursive { "" } else { ", or pass --recursive for its subfolders" };
        return Err(Error::file(
            input,
            format!("the folder holds no picture, clip, sound, array or table; choose another folder{fix}"),
        ));
    }
    sort_naturally(&mut files);
    Ok(files)
}

/// Lists every file that is not hidden. Each folder is visited once, even if several links lead to it.
fn walk(root: &Path, recursive: bool, skipped: &mut Vec<(PathBuf, String)>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut folders = vec![root.to_owned()];
    let mut links = Vec::new();
    let mut visited = HashSet::new();
    while let Some(folder) = folders.pop().or_else(|| links.pop()) {
        let listing_error = |error| Error::file(&folder, format!("cannot be listed: {error}"));
        if !visited.insert(folder.canonicalize().map_err(listing_error)?) {
            skipped.push((folder, "the link leads to a folder that was already read".into()));
            continue;
        }
        let entries = folder
            .read_dir()
            .and_then(|entries| entries.map(|entry| Ok(entry?.path().into_boxed_path().into())).collect());
        let mut paths: Vec<PathBuf> = entries.map_err(listing_error)?;
        sort_naturally(&mut paths);
        for path in paths {
            if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")) {
                skipped.push((path, "the name is hidden (it starts with a dot)".into()));
            } else if !path.is_dir() {
                files.push(path);
            } else if !recursive {
                skipped.push((path, "it is a subfolder; pass --recursive to read it".into()));
            } else if path.is_symlink() {
                links.push(path);
            } else {
                folders.push(path);
            }
        }
    }
    Ok(files)
}

/// Returns the file's kind and whether the file is a result of dcsc-gpu, or the reason why the file is not an input.
fn classify(path: &Path) -> std::result::Result<(InputKind, bool), &'static str> {
    let format = Format::of(path).unwrap_or(Format::Other);
    let tag = OutputTag::read(path);
    let has_array_extension = has_extension(path, &["npz", "npy", "mat"]);
    if tag == Some(OutputTag::Model)
        || (format == Format::Zip && has_array_extension && super::archive::is_dcsc_archive(path))
    {
        return Err("the file is an output of dcsc-gpu");
    }
    let kind = match format {
        Format::Raster(_) | Format::Jpeg | Format::Tiff | Format::Unsupported(_) => InputKind::Pictures,
        Format::Y4m => InputKind::Clips,
        Format::Sound | Format::UnsupportedSound(_) => InputKind::Sounds,
        Format::Recording(_) => return Err("the recording must be converted; pass its name to see how"),
        Format::Npy | Format::Mat | Format::Hdf5 { .. } => InputKind::Arrays,
        _ if has_array_extension => InputKind::Arrays,
        _ if has_picture_extension(path) => InputKind::Pictures,
        _ if ffmpeg::has_video_extension(path) => InputKind::Clips,
        _ if has_extension(path, &["wav", "flac"]) => InputKind::Sounds,
        _ if has_extension(path, &["csv", "tsv"]) => InputKind::Tables,
        _ => return Err("the file is not a picture, clip, sound, array or .csv table"),
    };
    Ok((kind, tag.is_some()))
}

/// Sorts numbers in names by value, so that 2.png comes before 10.png.
pub(super) fn sort_naturally(paths: &mut [PathBuf]) {
    // Sort keys are not cached, because a key would take more memory than everything else that is kept for a file.
    fn runs(name: &str) -> impl Iterator<Item = (u8, usize, &[u8])> {
        name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()).map(|run| {
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            (if run[0].is_ascii_digit() { b'0' } else { run[0] }, digits.len(), digits)
        })
    }
    let name = |path: &PathBuf| path.to_string_lossy().to_lowercase();
    paths.sort_unstable_by(|a, b| runs(&name(a)).cmp(runs(&name(b))).then_with(|| a.cmp(b)));
}
