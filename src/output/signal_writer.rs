//! Writes signals to a folder, or to one file whose extension selects the format.

use std::collections::HashSet;
use std::path::{Path, PathBuf, is_separator};

use dcsc_base::{Depth, Error, Medium, Message, Result, Signal, message};
use dcsc_core::{Event, Observer};
use dcsc_formats::{FORMATS, Format, Output, OutputTag, Writer, file_digest, quantise};

use super::StagedFiles;

/// A warning is shown if more than this fraction of a floating-point signal's samples is clipped to [0, 1].
const MAX_CLIPPED_FRACTION: f64 = 0.05;

/// A warning is shown if rounding to integers changes a signal by more than this fraction of its variance.
const MAX_ROUNDING_FRACTION: f64 = 0.01;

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
            let writer = writer_of(&path)?;
            let name = path.display();
            if frame == 0 {
                let new_losses = losses(writer, signals).filter(|loss| warned.insert(loss.clone()));
                new_losses.for_each(|loss| observer(Event::Warning(message!("{name} ", (loss)))));
            }
            writer.note.into_iter().for_each(|note| observer(Event::Note(message!("{name} {note}"))));
            self.add(&path, |file| (writer.write)(file, Output { signals, frame, path: &path }))?;
            // Each file is committed at once, because a folder may get more files than a process can keep open.
            if in_folder {
                std::mem::take(self).commit()?;
            }
        }
        Ok(())
    }
}

fn writer_of(path: &Path) -> Result<Writer> {
    Format::named_by(path).and_then(|format| format.writer).ok_or_else(|| {
        let known = extensions_with(|_| true);
        Error::file(path, message!("the extension is not a known format; use {known} or a folder"))
    })
}

/// The usual extensions of the formats whose writer has some property.
fn extensions_with(property: fn(Writer) -> bool) -> String {
    let formats = FORMATS.iter().filter(|format| format.writer.is_some_and(property));
    formats.map(|format| format!(".{}", format.extensions[0])).collect::<Vec<_>>().join(", ")
}

/// What a file of this format loses of these signals.
fn losses(writer: Writer, signals: &[Signal]) -> impl Iterator<Item = Message> {
    let signal = &signals[0];
    let clipped = || signal.samples.iter().filter(|sample| !(-0.01..=1.01).contains(*sample)).count();
    let is_clipped = !writer.holds_floats
        && !matches!(signal.storage.depth, Depth::Bits(_))
        && clipped() as f64 > MAX_CLIPPED_FRACTION * signal.samples.len() as f64;
    let has_transparency = |signal: &Signal| signal.alpha.iter().flatten().any(|&opacity| opacity < 1.0);
    let losses = [
        (is_clipped, message!("clips samples to [0, 1]; .npy and .tif keep them")),
        (
            writer.keeps_integers && signals.iter().any(loses_by_rounding),
            message!("loses much of the result by rounding to the input's integers; pass ", [output_type = "float32"]),
        ),
        (
            !writer.holds_alpha && signals.iter().any(has_transparency),
            message!("leaves out the alpha channel; .png and .tif keep it"),
        ),
    ];
    losses
        .into_iter()
        .filter_map(|(applies, loss)| applies.then_some(loss))
        .chain((writer.loss)(signal).map(Message::from))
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

/// Checks that floats can be written to this file or folder.
pub fn check_holds_floats(path: &Path) -> Result<()> {
    if is_folder(path) || writer_of(path)?.holds_floats {
        return Ok(());
    }
    Err(Error::file(
        path,
        message!(
            "this format cannot hold floats; use ",
            (extensions_with(|writer| writer.holds_floats)),
            ", or leave out ",
            [output_type]
        ),
    ))
}

/// Clips and rounds the signals as [`write_signals`] does for pictures with integer samples.
pub fn quantise_as_written(path: &Path, mut signals: Vec<Signal>) -> Vec<Signal> {
    let is_rounded = is_folder(path) || writer_of(path).is_ok_and(|writer| writer.keeps_integers);
    for signal in signals.iter_mut().filter(|signal| signal.medium == Medium::Picture && is_rounded) {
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

/// Decides which files to write, and checks that the format can hold the signals and that no input is replaced.
fn plan_files<'a>(path: &Path, signals: &'a [Signal]) -> Result<Vec<SignalFile<'a>>> {
    if signals.is_empty() {
        return Err(Error::file(path, "there is nothing to write"));
    } else if is_folder(path) {
        let planned_files = plan_folder(path, signals);
        let originals: HashSet<&String> = signals.iter().filter_map(|signal| signal.storage.digest.as_ref()).collect();
        // The frames of a clip have no digests, so only frames that dcsc-gpu wrote may be replaced.
        let are_frames = planned_files[0].path == frame_file(path, 0);
        let is_original = |planned: &&SignalFile<'_>| {
            file_digest(&planned.path).is_some_and(|digest| {
                originals.contains(&digest) || (are_frames && OutputTag::read(&planned.path).is_none())
            })
        };
        if let Some(planned) = planned_files.iter().find(is_original) {
            return Err(Error::file(
                &planned.path,
                message!("writing this file would replace an input; change ", [output]),
            ));
        }
        if are_frames && frame_file(path, planned_files.len()).exists() {
            return Err(Error::file(
                path,
                message!(
                    "the folder holds a longer clip, whose last frames would remain; empty the folder, or change ",
                    [output]
                ),
            ));
        }
        return Ok(planned_files);
    }
    match (writer_of(path)?.check)(signals) {
        Some(problem) => Err(Error::file(path, problem)),
        None => Ok(vec![SignalFile { path: path.to_owned(), signals, frame: 0 }]),
    }
}

fn frame_file(folder: &Path, frame: usize) -> PathBuf {
    folder.join(format!("{frame:06}.png"))
}

fn plan_folder<'a>(folder: &Path, signals: &'a [Signal]) -> Vec<SignalFile<'a>> {
    let fits_png = |signal: &Signal| signal.fits_picture() && matches!(signal.storage.depth, Depth::Bits(..=16));
    if let [clip] = signals
        && clip.shape.axes() == 3
        && fits_png(clip)
    {
        let planned = |frame: usize| SignalFile { path: frame_file(folder, frame), signals, frame };
        return (0..clip.shape.extents()[0]).map(planned).collect();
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
            Medium::Picture if signal.shape.axes() > 1 => "tif",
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
    (format!("{stem}{suffix}"), Path::new(file).extension().unwrap_or_default().to_string_lossy().to_lowercase())
}
