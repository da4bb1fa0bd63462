//! Which of a folder's files are inputs.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::formats::mark::Mark;
use super::formats::{Format, ffmpeg};
use super::has_extension;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};

/// A file of such a name is meant as a picture, and must not be passed over if it is damaged.
const PICTURES: [&str; 20] = [
    "png", "jpg", "jpeg", "jpe", "jfif", "tif", "tiff", "bmp", "webp", "gif", "pbm", "pgm", "ppm", "pnm", "heic",
    "heif", "avif", "jxl", "tga", "pfm",
];

pub fn is_named_as_picture(path: &Path) -> bool {
    has_extension(path, &PICTURES)
}

/// One run takes one kind. Of two that are as common, it takes the earlier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Pictures,
    Clips,
    Sounds,
    Arrays,
    Tables,
}

/// The files that an input stands for: itself, or in natural order a folder's files of its commonest
/// kind. All else is reported.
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
    let count = |kind: Kind| {
        [false, true].map(|results| found.iter().filter(|file| (file.1, file.2) == (kind, results)).count())
    };
    let kinds = [Kind::Pictures, Kind::Clips, Kind::Sounds, Kind::Arrays, Kind::Tables];
    let commonest = kinds.into_iter().min_by_key(|&kind| std::cmp::Reverse(count(kind))).expect("there are kinds");
    // A folder of nothing but results is meant as an input.
    let has_originals = found.iter().any(|(_, kind, is_result)| *kind == commonest && !is_result);
    let mut files = Vec::new();
    for (path, kind, is_result) in found {
        if kind != commonest {
            skipped.push((path, format!("the folder is read for its {commonest:?}").to_lowercase()));
        } else if is_result && has_originals {
            skipped.push((path, "it is a result of dcsc-gpu; name it to read it".into()));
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
            format!("the folder holds no picture, clip, sound, array or table; name one that does{fix}"),
        ));
    }
    sort_naturally(&mut files);
    Ok(files)
}

/// Every file that is not hidden. Each folder is entered once, however many links lead to it.
fn walk(root: &Path, recursive: bool, skipped: &mut Vec<(PathBuf, String)>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut folders = vec![root.to_owned()];
    let mut links = Vec::new();
    let mut entered = HashSet::new();
    while let Some(folder) = folders.pop().or_else(|| links.pop()) {
        let unlisted = |error| Error::file(&folder, format!("cannot be listed: {error}"));
        if !entered.insert(folder.canonicalize().map_err(unlisted)?) {
            skipped.push((folder, "it is a link to a folder that is read already".into()));
            continue;
        }
        let entries = folder
            .read_dir()
            .and_then(|entries| entries.map(|entry| Ok(entry?.path().into_boxed_path().into())).collect());
        let mut paths: Vec<PathBuf> = entries.map_err(unlisted)?;
        sort_naturally(&mut paths);
        for path in paths {
            if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")) {
                skipped.push((path, "it is hidden".into()));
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

/// The kind, and whether it is one of our results; or why it is no input.
fn classify(path: &Path) -> std::result::Result<(Kind, bool), &'static str> {
    let format = Format::of(path).unwrap_or(Format::Other);
    let mark = Mark::at(path);
    let is_named_as_arrays = has_extension(path, &["npz", "npy", "mat"]);
    if mark == Some(Mark::Model) || (format == Format::Zip && is_named_as_arrays && super::stored::is_ours(path)) {
        return Err("it is an output of dcsc-gpu");
    }
    let kind = match format {
        Format::Raster(_) | Format::Jpeg | Format::Tiff | Format::Unsupported(_) => Kind::Pictures,
        Format::Y4m => Kind::Clips,
        Format::Wav => Kind::Sounds,
        Format::Npy | Format::Mat | Format::Hdf5 { .. } => Kind::Arrays,
        _ if is_named_as_arrays => Kind::Arrays,
        _ if is_named_as_picture(path) => Kind::Pictures,
        _ if ffmpeg::is_named_as_video(path) => Kind::Clips,
        _ if has_extension(path, &["wav"]) => Kind::Sounds,
        _ if has_extension(path, &["csv", "tsv"]) => Kind::Tables,
        _ => return Err("it is not a picture, clip, sound, array or .csv table"),
    };
    Ok((kind, mark.is_some()))
}

/// 2.png before 10.png.
pub(super) fn sort_naturally(paths: &mut [PathBuf]) {
    // A key for each would take more memory than all else that is kept of a file.
    fn runs(name: &str) -> impl Iterator<Item = (u8, usize, &[u8])> {
        name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()).map(|run| {
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            (if run[0].is_ascii_digit() { b'0' } else { run[0] }, digits.len(), digits)
        })
    }
    let name = |path: &PathBuf| path.to_string_lossy().to_lowercase();
    paths.sort_unstable_by(|a, b| runs(&name(a)).cmp(runs(&name(b))).then_with(|| a.cmp(b)));
}
