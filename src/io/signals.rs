//! Writes signals: to one file, whose extension picks its format, or to a folder.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::formats::mark::Mark;
use super::formats::{Page, ffmpeg, gif, jpeg, level, npy, png, tiff, wav, y4m};
use super::output::StagedFiles;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Depth, Medium, Signal};

/// More than this share of an array's samples clipped to [0, 1] gets a warning.
const MANY_CLIPPED: f64 = 0.05;

/// A file, and what goes into it: some signals, or one frame of one.
struct Part<'a> {
    path: PathBuf,
    signals: &'a [Signal],
    frame: usize,
}

/// The files that [`write_signals`] would write for signals like these, or why it could not.
pub fn signal_files(path: &Path, signals: &[Signal]) -> Result<Vec<PathBuf>> {
    Ok(parts(path, signals)?.into_iter().map(|part| part.path).collect())
}

/// Writes each signal in the type that it was read from, as far as the format has it. A path with no
/// extension is a folder, which gets a file for each signal, or for each frame of a lone clip.
pub fn write_signals(path: &Path, signals: &[Signal], observer: Observer<'_>) -> Result<()> {
    StagedFiles::at_once(|staged| staged.signals(path, signals, observer))
}

impl StagedFiles {
    /// As [`write_signals`]. A folder's files are committed one by one.
    pub fn signals(&mut self, path: &Path, signals: &[Signal], observer: Observer<'_>) -> Result<()> {
        let parts = parts(path, signals)?;
        let in_folder = is_folder(path);
        if in_folder {
            std::fs::create_dir_all(path)
                .map_err(|error| Error::file(path, format!("the folder cannot be made: {error}")))?;
        }
        for Part { path, signals, frame } in parts {
            let signal = &signals[0];
            let extension = extension(&path);
            let clipped = || signal.samples.iter().filter(|sample| !(-0.01..=1.01).contains(*sample)).count();
            let keeps_floats = ["npy", "wav", "tif", "tiff"].contains(&extension.as_str());
            if !keeps_floats
                && !matches!(signal.storage.depth, Depth::Bits(_))
                && clipped() as f64 > MANY_CLIPPED * signal.samples.len() as f64
            {
                observer(Event::Warning(format!(
                    "{} clips samples to [0, 1]; .npy and .tif keep them",
                    path.display()
                )));
            }
            if ffmpeg::is_named_as_video(&path) {
                observer(Event::Note(format!(
                    "{} is compressed with some loss, and has no sound; .tif is exact",
                    path.display()
                )));
            }
            self.add(&path, |file| match extension.as_str() {
                "npy" => npy::write_array(file, super::axes::as_stored(signals)?),
                "tif" | "tiff" => tiff::write(file, &signals.iter().flat_map(Page::all).collect::<Vec<_>>()),
                "png" => png::write(file, Page { signal, frame }),
                "jpg" | "jpeg" => jpeg::write(file, Page { signal, frame }),
                "gif" => gif::write(file, signal),
                "y4m" => y4m::write(file, signal),
                "wav" => wav::write(file, signal),
                other => ffmpeg::write(file, signal, other),
            })?;
            // A folder may get more files than can be open at once.
            if in_folder {
                std::mem::take(self).commit()?;
            }
        }
        Ok(())
    }
}

/// The signals with the clipping and rounding that [`write_signals`] gives integer pictures.
pub fn as_written(path: &Path, mut signals: Vec<Signal>) -> Vec<Signal> {
    for signal in signals.iter_mut().filter(|signal| signal.medium == Medium::Picture && extension(path) != "npy") {
        if let Depth::Bits(bits) = signal.storage.depth {
            let unit = signal.unit();
            signal.samples.iter_mut().for_each(|sample| *sample = level(*sample, bits) / unit);
        }
    }
    signals
}

fn is_folder(path: &Path) -> bool {
    path.is_dir() || path.extension().is_none() || path.to_string_lossy().ends_with(std::path::is_separator)
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn is_picture(signal: &Signal) -> bool {
    signal.shape.axes() > 1 && [1, 3].contains(&signal.channels())
}

fn parts<'a>(path: &Path, signals: &'a [Signal]) -> Result<Vec<Part<'a>>> {
    let first = signals.first().ok_or_else(|| Error::file(path, "there is nothing to write"))?;
    if is_folder(path) {
        let parts = in_folder(path, signals);
        let originals: HashSet<&String> = signals.iter().filter_map(|signal| signal.storage.digest.as_ref()).collect();
        // A clip's frames have no digests, so only those that we wrote may be replaced.
        let are_frames = parts[0].path == frame_file(path, 0);
        let is_original = |part: &&Part<'_>| {
            super::digest(&part.path)
                .is_some_and(|digest| originals.contains(&digest) || (are_frames && Mark::at(&part.path).is_none()))
        };
        if let Some(part) = parts.iter().find(is_original) {
            return Err(Error::file(&part.path, "writing it would replace an input; change -o"));
        }
        if are_frames && frame_file(path, parts.len()).exists() {
            return Err(Error::file(
                path,
                "it holds a longer clip, whose last frames would stay; empty it, or change -o",
            ));
        }
        return Ok(parts);
    }
    let count = signals.len();
    let frames = first.shape.extents()[0];
    let differs = |signal: &Signal| (signal.shape, signal.channels()) != (first.shape, first.channels());
    let problem = match extension(path).as_str() {
        "npy" => {
            signals.iter().any(differs).then(|| "one array cannot hold signals of several sizes; name a folder".into())
        }
        "wav" if first.sample_rate().is_none() => {
            Some("only what was read from a .wav file has a sample rate; use .npy".into())
        }
        "wav" => (count > 1).then(|| format!("it cannot hold {count} sounds; name a folder")),
        known
            if !(["tif", "tiff", "png", "jpg", "jpeg", "gif", "y4m"].contains(&known)
                || ffmpeg::is_named_as_video(path)) =>
        {
            Some("its format is not known; use .png, .jpg, .tif, .npy, .wav, .gif, .y4m, .mp4 or a folder".into())
        }
        _ if !signals.iter().all(is_picture) => Some("it holds only pictures of 1 or 3 channels; use .npy".into()),
        "tif" | "tiff" => None,
        _ if count > 1 => Some(format!("it cannot hold {count} examples; name a folder, or use .tif or .npy")),
        "png" | "jpg" | "jpeg" => {
            (frames > 1).then(|| format!("it cannot hold {frames} frames; name a folder, or use .tif or .npy"))
        }
        "gif" | "y4m" => None,
        _ => (!ffmpeg::is_installed()).then(|| "that format needs the ffmpeg program; install it, or use .y4m".into()),
    };
    match problem {
        Some(problem) => Err(Error::file(path, problem)),
        None => Ok(vec![Part { path: path.to_owned(), signals, frame: 0 }]),
    }
}

fn frame_file(folder: &Path, frame: usize) -> PathBuf {
    folder.join(format!("{frame:06}.png"))
}

fn in_folder<'a>(folder: &Path, signals: &'a [Signal]) -> Vec<Part<'a>> {
    let fits_png = |signal: &Signal| is_picture(signal) && matches!(signal.storage.depth, Depth::Bits(..=16));
    if let [clip] = signals
        && clip.shape.axes() == 3
        && fits_png(clip)
    {
        let part = |page: Page<'_>| Part { path: frame_file(folder, page.frame), signals, frame: page.frame };
        return Page::all(clip).map(part).collect();
    }
    let mut taken = HashSet::new();
    let part = |signals: &'a [Signal]| {
        let signal = &signals[0];
        let (stem, own) = stem_and_extension(&signals[0].name);
        let extension = match signal.medium {
            Medium::Sound { .. } => "wav",
            Medium::Picture if fits_png(signal) && signal.shape.axes() == 2 && !own.starts_with("tif") => "png",
            Medium::Picture if is_picture(signal) => "tif",
            _ => "npy",
        };
        let mut names = [format!("{stem}.{extension}")]
            .into_iter()
            .chain((2..).map(|number| format!("{stem}-{number}.{extension}")));
        let name = names.find(|name| taken.insert(name.to_lowercase())).expect("numbers do not run out");
        Part { path: folder.join(name), signals, frame: 0 }
    };
    signals.chunks(1).map(part).collect()
}

/// `stack-3` and `tif` of `scans/stack.tif[3]`. A name may come from a file, so no folder in it counts.
fn stem_and_extension(name: &str) -> (String, String) {
    let file = name.trim_end_matches(['/', '\\']).rsplit(['/', '\\', ':']).next().unwrap_or_default();
    let page =
        file.strip_suffix(']').and_then(|rest| rest.rsplit_once('[')).filter(|(_, page)| page.parse::<usize>().is_ok());
    let (file, suffix) = page.map_or((file, String::new()), |(file, page)| (file, format!("-{page}")));
    let stem = Path::new(file).file_stem().map_or("signal".into(), |stem| stem.to_string_lossy());
    (format!("{stem}{suffix}"), extension(Path::new(file)))
}
