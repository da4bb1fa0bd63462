//! Writes signals to a folder, or to one file whose extension selects the format.

use std::collections::HashSet;
use std::io::SeekFrom;
use std::path::{Path, PathBuf};

use dcsc_base::{Error, Medium, Result, Signal, message};
use dcsc_core::{Event, Observer};
use dcsc_formats::{FORMATS, Format, Output, OutputTag, Writer, file_digest};

use super::StagedFiles;
use super::folder_names::{file_names, fits_png};
use super::losses::{clips_much, losses};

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
            self.add(&path, |file| {
                (writer.write)(file, Output { signals, frame, path: &path })?;
                if in_folder && writer.takes_trailer {
                    file.seek(SeekFrom::End(0))?;
                    file.write_all(OutputTag::Result.text().as_bytes())?;
                }
                Ok(())
            })?;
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
        if let Some(scale) = signal.integer_scale() {
            signal.samples.iter_mut().for_each(|sample| *sample = scale.zero + scale.step * scale.nearest(*sample));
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
        let are_frames = planned_files[0].path == frame_file(path, 0);
        // The user has not named these files, so only an earlier result may be replaced.
        for SignalFile { path, .. } in planned_files.iter().filter(|planned| planned.path.is_file()) {
            let what = if file_digest(path).is_some_and(|digest| originals.contains(&digest)) {
                "an input"
            } else if OutputTag::read(path) != Some(OutputTag::Result) {
                "one that is no result of dcsc-gpu"
            } else {
                continue;
            };
            return Err(Error::file(
                path,
                message!("writing this file would replace {what}; move it, or change ", [output]),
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
    let writer = writer_of(path)?;
    let complex = signals.iter().filter(|signal| signal.is_complex()).count();
    if complex > 0 && !writer.holds_complex {
        let known = extensions_with(|writer| writer.holds_complex);
        return Err(Error::file(path, message!("this format cannot hold complex samples; use {known} or a folder")));
    } else if ![0, signals.len()].contains(&complex) {
        return Err(Error::file(path, "one file cannot hold both real and complex signals; name a folder"));
    }
    match (writer.check)(signals) {
        Some(problem) => Err(Error::file(path, problem)),
        None => Ok(vec![SignalFile { path: path.to_owned(), signals, frame: 0 }]),
    }
}

fn frame_file(folder: &Path, frame: usize) -> PathBuf {
    folder.join(format!("{frame:06}.png"))
}

fn plan_folder<'a>(folder: &Path, signals: &'a [Signal]) -> Vec<SignalFile<'a>> {
    if let [clip] = signals
        && clip.shape.axes() == 3
        && fits_png(clip)
    {
        let planned = |frame: usize| SignalFile { path: frame_file(folder, frame), signals, frame };
        return (0..clip.shape.extents()[0]).map(planned).collect();
    }
    let planned = |(signals, name)| SignalFile { path: folder.join::<String>(name), signals, frame: 0 };
    signals.chunks(1).zip(file_names(signals)).map(planned).collect()
}

/// Whether the input's integers would clip much of a result, in files that could hold floats instead.
pub fn would_clip(path: &Path, signals: &[Signal]) -> bool {
    let has_choice =
        |file: &SignalFile<'_>| writer_of(&file.path).is_ok_and(|writer| writer.holds_floats && writer.keeps_integers);
    signals.iter().any(clips_much) && plan_files(path, signals).is_ok_and(|files| files.iter().all(has_choice))
}
