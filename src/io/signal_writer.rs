//! Writes signals to a folder, or to one file whose extension selects the format.

use std::collections::HashSet;
use std::path::{Path, PathBuf, is_separator};

use super::formats::output_tag::OutputTag;
use super::formats::{OutputFrame, ffmpeg, gif, jpeg, npy, png, quantise, sound, tiff, y4m};
use super::output::StagedFiles;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Depth, Medium, Signal};

/// A warning is shown if more than this fraction of a floating-point signal's samples is clipped to [0, 1].
const MAX_CLIPPED_FRACTION: f64 = 0.05;

/// A warning is shown if rounding to integers changes a signal by more than this fraction of its variance.
const MAX_ROUNDING_FRACTION: f64 = 0.01;
const FLOAT_EXTENSIONS: [&str; 4] = ["npy", "wav", "tif", "tiff"];

/// One output file and its contents: some signals, or one frame of one signal.
struct SignalFile<'a> {
    path: PathBuf,
    signals: &'a [Signal],
    frame: usize,
}

/// Returns the files that [`write_signals`] would write for signals like these, or the error that it would give.
pub fn signal_files(path: &Path, signals: &[Signal]) -> Result<Vec<PathBuf>> {
    Ok(plan_files(path, signals)?.into_iter().map(|planned| planned.path).collect())
}

/// Writes each signal in the sample type that it was read from, if the format supports that type. A path with no
/// extension is a folder. A folder gets one file for each signal or, for a single clip, one file for each frame.
pub fn write_signals(path: &Path, signals: &[Signal], observer: Observer<'_>) -> Result<()> {
    StagedFiles::write_and_commit(|staged| staged.signals(path, signals, observer))
}

impl StagedFiles {
    /// Stages the files that [`write_signals`] writes. The files of a folder are committed one by one.
    pub fn signals(&mut self, path: &Path, signals: &[Signal], observer: Observer<'_>) -> Result<()> {
        let planned_files = plan_files(path, signals)?;
        let in_folder = is_folder(path);
        if in_folder {
            std::fs::create_dir_all(path)
                .map_err(|error| Error::file(path, format!("the folder cannot be made: {error}")))?;
        }
        // A folder gets one warning of each kind, for the first file that needs it.
        let mut warned = HashSet::new();
        for SignalFile { path, signals, frame } in planned_files {
            let signal = &signals[0];
            let extension = extension(&path);
            if frame == 0 {
                let new_losses = losses(&extension, signals).filter(|&loss| warned.insert(loss));
                new_losses.for_each(|loss| observer(Event::Warning(format!("{} {loss}", path.display()))));
            }
            if ffmpeg::has_video_extension(&path) {
                observer(Event::Note(format!(
                    "{} is compressed with some loss, and has no sound; .tif is exact",
                    path.display()
                )));
            }
            self.add(&path, |file| match extension.as_str() {
                "npy" => npy::write_array(file, super::axis_order::stack_signals(signals)?),
                "tif" | "tiff" => tiff::write(file, signals),
                "png" => png::write(file, OutputFrame { signal, frame }),
                "jpg" | "jpeg" => jpeg::write(file, OutputFrame { signal, frame }),
                "gif" => gif::write(file, signal),
                "y4m" => y4m::write(file, signal),
                "wav" => sound::write_wav(file, signal),
                other => ffmpeg::write(file, signal, other),
            })?;
            // Each file is committed at once, because a folder may get more files than a process can keep open.
            if in_folder {
                std::mem::take(self).commit()?;
            }
        }
        Ok(())
    }
}

/// What a file of this format loses of these signals.
fn losses(extension: &str, signals: &[Signal]) -> impl Iterator<Item = &'static str> {
    let signal = &signals[0];
    let clipped = || signal.samples.iter().filter(|sample| !(-0.01..=1.01).contains(*sample)).count();
    let is_clipped = !FLOAT_EXTENSIONS.contains(&extension)
        && !matches!(signal.storage.depth, Depth::Bits(_))
        && clipped() as f64 > MAX_CLIPPED_FRACTION * signal.samples.len() as f64;
    let has_transparency = |signal: &Signal| signal.alpha.iter().flatten().any(|&opacity| opacity < 1.0);
    let is_odd = signal.shape.extents()[1..].iter().any(|size| size % 2 == 1);
    [
        (is_clipped, "clips samples to [0, 1]; .npy and .tif keep them"),
        (
            extension != "npy" && signals.iter().any(loses_by_rounding),
            "loses much of the result by rounding to the input's integers; pass --output-type float32",
        ),
        (
            !["png", "tif", "tiff", "gif"].contains(&extension) && signals.iter().any(has_transparency),
            "leaves out the alpha channel; .png and .tif keep it",
        ),
        (
            is_odd && ffmpeg::VIDEO_EXTENSIONS.contains(&extension),
            "repeats the last row or column, because players need even sizes; .tif and .y4m keep the size",
        ),
    ]
    .into_iter()
    .filter_map(|(applies, loss)| applies.then_some(loss))
}

fn loses_by_rounding(signal: &Signal) -> bool {
    let Depth::Bits(_) = signal.storage.depth else { return false };
    let levels = || signal.samples.iter().map(|sample| sample * signal.full_scale());
    let count = signal.samples.len() as f64;
    let mean = levels().sum::<f64>() / count;
    let variance = levels().map(|level| (level - mean).powi(2)).sum::<f64>() / count;
    let error = levels().map(|level| (level - level.round()).powi(2)).sum::<f64>() / count;
    // A flat picture has no variance, and still differs from its integers by the rounding of floats.
    error > MAX_ROUNDING_FRACTION * variance + 1e-4
}

/// Checks that `--output-type float32` can be written to this file or folder.
pub fn check_holds_floats(path: &Path) -> Result<()> {
    if is_folder(path) || FLOAT_EXTENSIONS.contains(&extension(path).as_str()) {
        return Ok(());
    }
    Err(Error::file(path, "this format cannot hold floats; use .tif, .npy or .wav, or leave out --output-type"))
}

/// Clips and rounds the signals as [`write_signals`] does for pictures with integer samples.
pub fn quantise_as_written(path: &Path, mut signals: Vec<Signal>) -> Vec<Signal> {
    for signal in signals.iter_mut().filter(|signal| signal.medium == Medium::Picture && extension(path) != "npy") {
        if let Depth::Bits(bits) = signal.storage.depth {
            let unit = signal.full_scale();
            signal.samples.iter_mut().for_each(|sample| *sample = quantise(*sample, bits) / unit);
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

/// Decides which files to write, and checks that the format can hold the signals and that no input is replaced.
fn plan_files<'a>(path: &Path, signals: &'a [Signal]) -> Result<Vec<SignalFile<'a>>> {
    let first = signals.first().ok_or_else(|| Error::file(path, "there is nothing to write"))?;
    if is_folder(path) {
        let planned_files = plan_folder(path, signals);
        let originals: HashSet<&String> = signals.iter().filter_map(|signal| signal.storage.digest.as_ref()).collect();
        // The frames of a clip have no digests, so only frames that dcsc-gpu wrote may be replaced.
        let are_frames = planned_files[0].path == frame_file(path, 0);
        let is_original = |planned: &&SignalFile<'_>| {
            super::file_digest(&planned.path).is_some_and(|digest| {
                originals.contains(&digest) || (are_frames && OutputTag::read(&planned.path).is_none())
            })
        };
        if let Some(planned) = planned_files.iter().find(is_original) {
            return Err(Error::file(&planned.path, "writing this file would replace an input; change -o"));
        }
        if are_frames && frame_file(path, planned_files.len()).exists() {
            return Err(Error::file(
                path,
                "the folder holds a longer clip, whose last frames would remain; empty the folder, or change -o",
            ));
        }
        return Ok(planned_files);
    }
    let count = signals.len();
    let frames = first.shape.extents()[0];
    let differs = |signal: &Signal| (signal.shape, signal.channels()) != (first.shape, first.channels());
    let problem = match extension(path).as_str() {
        "npy" => {
            signals.iter().any(differs).then(|| "one array cannot hold signals of several sizes; name a folder".into())
        }
        "wav" if first.sample_rate().is_none() || first.shape.axes() > 1 => {
            Some("this format holds only 1-D signals with a sample rate; pass --sample-rate, or use .npy".into())
        }
        "wav" => (count > 1).then(|| format!("one such file cannot hold {count} sounds; name a folder")),
        other
            if !(["tif", "tiff", "png", "jpg", "jpeg", "gif", "y4m"].contains(&other)
                || ffmpeg::has_video_extension(path)) =>
        {
            Some(
                "the extension is not a known format; use .png, .jpg, .tif, .npy, .wav, .gif, .y4m, .mp4 or a folder"
                    .into(),
            )
        }
        "tif" | "tiff" if signals.iter().all(|signal| signal.shape.axes() > 1) => None,
        _ if !signals.iter().all(is_picture) => {
            Some("this format holds only pictures of 1 or 3 channels; use .npy".into())
        }
        _ if count > 1 => {
            Some(format!("one such file cannot hold {count} examples; name a folder, or use .tif or .npy"))
        }
        "png" | "jpg" | "jpeg" => (frames > 1)
            .then(|| format!("one such file cannot hold {frames} frames; name a folder, or use .tif or .npy")),
        "gif" | "y4m" => None,
        _ => (!ffmpeg::is_installed())
            .then(|| "this format needs the ffmpeg program; install ffmpeg, or use .y4m".into()),
    };
    match problem {
        Some(problem) => Err(Error::file(path, problem)),
        None => Ok(vec![SignalFile { path: path.to_owned(), signals, frame: 0 }]),
    }
}

fn frame_file(folder: &Path, frame: usize) -> PathBuf {
    folder.join(format!("{frame:06}.png"))
}

fn plan_folder<'a>(folder: &Path, signals: &'a [Signal]) -> Vec<SignalFile<'a>> {
    let fits_png = |signal: &Signal| is_picture(signal) && matches!(signal.storage.depth, Depth::Bits(..=16));
    if let [clip] = signals
        && clip.shape.axes() == 3
        && fits_png(clip)
    {
        let planned =
            |page: OutputFrame<'_>| SignalFile { path: frame_file(folder, page.frame), signals, frame: page.frame };
        return OutputFrame::all(clip).map(planned).collect();
    }
    let mut used_names = HashSet::new();
    let planned = |signals: &'a [Signal]| {
        let signal = &signals[0];
        let (stem, input_extension) = stem_and_extension(&signals[0].name);
        let extension = match signal.medium {
            Medium::Sound { .. } => "wav",
            Medium::Picture if fits_png(signal) && signal.shape.axes() == 2 && !input_extension.starts_with("tif") => {
                "png"
            }
            Medium::Picture if is_picture(signal) || signal.storage.tiff.is_some() => "tif",
            _ => "npy",
        };
        let mut names = [format!("{stem}.{extension}")]
            .into_iter()
            .chain((2..).map(|number| format!("{stem}-{number}.{extension}")));
        let name = names.find(|name| used_names.insert(name.to_lowercase())).expect("the sequence of names is endless");
        SignalFile { path: folder.join(name), signals, frame: 0 }
    };
    signals.chunks(1).map(planned).collect()
}

/// Returns `stack-3` and `tif` for `scans/stack.tif[3]`. Any folder in the name is ignored, because the name may come
/// from an untrusted file.
fn stem_and_extension(name: &str) -> (String, String) {
    let file = name.trim_end_matches(is_separator).rsplit(is_separator).next().unwrap_or_default();
    // These characters are separators on Windows alone.
    let file = &file.replace(['\\', ':'], "_")[..];
    let page =
        file.strip_suffix(']').and_then(|rest| rest.rsplit_once('[')).filter(|(_, page)| page.parse::<usize>().is_ok());
    let (file, suffix) = page.map_or((file, String::new()), |(file, page)| (file, format!("-{page}")));
    let stem = Path::new(file).file_stem().map_or("signal".into(), |stem| stem.to_string_lossy());
    (format!("{stem}{suffix}"), extension(Path::new(file)))
}
