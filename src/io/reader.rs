//! From paths to signals: files, folders, frames and arrays.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use rayon::prelude::*;

use super::array_inputs::{self, Rows, none_selected};
use super::folder::{list_files, sort_naturally};
use super::formats::{Format, ffmpeg, jpeg, raster, tiff, wav, y4m};
use super::options::ReadOptions;
use super::{UNREADABLE, resample};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::limits;
use crate::model::{Dictionary, Shape, Signal};

/// How the warnings start that name a file which was passed over.
pub const SKIPPED: &str = "skipped";

/// The least that can be read at a time.
pub enum Part {
    File(PathBuf),
    /// Its name, and a file for each frame.
    Clip(Box<(String, Vec<PathBuf>)>),
    /// One example of an array.
    Row(Arc<Rows>, usize),
}

pub fn list_parts(
    inputs: &[PathBuf],
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
    observer: Observer<'_>,
) -> Result<Vec<Part>> {
    let mut parts = Vec::new();
    let mut loose_frames = Vec::new();
    let clip = |name: &Path, frames: Vec<PathBuf>| Part::Clip(Box::new((name.display().to_string(), frames)));
    for input in inputs {
        let mut files = list_files(input, options.recursive, observer)?;
        if options.video && input.is_dir() {
            // Each subfolder is a clip of its own.
            while let Some(folder) = files.first().and_then(|file| file.parent()).map(Path::to_owned) {
                parts.push(clip(&folder, files.extract_if(.., |file| file.parent() == Some(&folder)).collect()));
            }
        } else if options.video && is_one_picture(input) {
            loose_frames.push(input.clone());
        } else {
            for file in files {
                match Rows::of(&file, options, dictionary).map(Arc::new) {
                    Some(rows) => parts.extend((0..rows.count()).map(|row| Part::Row(Arc::clone(&rows), row))),
                    None => parts.push(Part::File(file)),
                }
            }
        }
    }
    sort_naturally(&mut loose_frames);
    parts.extend(loose_frames.first().cloned().map(|first| clip(&first, loose_frames)));
    Ok(parts)
}

/// Reads files and folders, but not their masks.
pub(super) fn read_unmasked(path: &Path, options: &ReadOptions, observer: Observer<'_>) -> Result<Vec<Signal>> {
    let (warnings, received) = mpsc::channel();
    let parts = list_parts(&[path.to_owned()], options, None, observer)?;
    let signals = Reader { options, dictionary: None, warnings }.parts(&parts, parts.len() > 1)?;
    received.try_iter().map(Event::Warning).for_each(observer);
    if signals.is_empty() { Err(nothing_read(&path.display().to_string())) } else { Ok(signals) }
}

pub fn nothing_read(name: &str) -> Error {
    Error::data(name, "no input could be read; see the warnings above")
}

/// A picture that cannot be read counts as one.
pub(super) fn is_one_picture(path: &Path) -> bool {
    let (warnings, _) = mpsc::channel();
    let reader = Reader { options: &ReadOptions::default(), dictionary: None, warnings };
    match Format::of(path) {
        Ok(Format::Tiff | Format::Raster(_)) => !reader.frames(path, 0..2).is_ok_and(|(_, seen)| seen > 1),
        format => matches!(format, Ok(Format::Jpeg | Format::Unsupported(_))),
    }
}

fn undecodable(path: &Path, problem: super::Problem) -> Error {
    Error::file(path, format!("{UNREADABLE}: {problem}"))
}

pub struct Reader<'a> {
    pub options: &'a ReadOptions,
    pub dictionary: Option<&'a Dictionary>,
    pub warnings: mpsc::Sender<String>,
}

impl Reader<'_> {
    fn warn(&self, text: String) {
        // Nobody listens while a file is only being looked at.
        let _ = self.warnings.send(text);
    }

    /// `None` for what could not be read and may be skipped.
    fn unless_skipped<T>(&self, read: Result<T>, is_one_of_several: bool) -> Result<Option<T>> {
        match read {
            Ok(read) => Ok(Some(read)),
            Err(error) if self.options.skip_unreadable => {
                self.warn(format!("{SKIPPED} {error}"));
                Ok(None)
            }
            Err(Error::Data { name, problem }) if is_one_of_several && problem.starts_with(UNREADABLE) => {
                Err(Error::data(&name, format!("{problem}; --skip-unreadable passes over such files")))
            }
            Err(error) => Err(error),
        }
    }

    pub fn parts(&self, parts: &[Part], are_of_several: bool) -> Result<Vec<Signal>> {
        let read = |part: &Part| match part {
            Part::File(path) => self.unless_skipped(self.file(path), are_of_several),
            Part::Clip(clip) => self.clip_of_files(&clip.0, &clip.1).map(|clip| Some(vec![clip])),
            Part::Row(rows, row) => self.unless_skipped(rows.read(*row, self.options), false),
        };
        let mut signals = Vec::new();
        for read in parts.par_iter().map(read).collect::<Vec<_>>() {
            signals.extend(read?.into_iter().flatten());
        }
        signals.iter().try_for_each(|signal| resample::check_axes(signal, self.options)).map(|()| signals)
    }

    fn file(&self, path: &Path) -> Result<Vec<Signal>> {
        let mut signals = self.examples(path)?;
        let digest = super::digest(path);
        signals.iter_mut().for_each(|signal| signal.storage.digest.clone_from(&digest));
        Ok(signals)
    }

    fn examples(&self, path: &Path) -> Result<Vec<Signal>> {
        let format = Format::of(path)?;
        let name = path.display().to_string();
        let wanted = self.options.frames.clone();
        let no_frames = || Error::file(path, "--frames needs a clip; pass --video if the pictures are its frames");
        match format {
            _ if format.holds_arrays() => array_inputs::read(path, format, self.options, self.dictionary, &|text| {
                self.warn(format!("{name}: {text}"))
            }),
            Format::Raster(format) if wanted.is_some() && raster::still_size(super::open(path)?, format).is_some() => {
                Err(no_frames())
            }
            Format::Jpeg | Format::Wav if wanted.is_some() => Err(no_frames()),
            Format::Wav => {
                let sound = wav::read(super::open(path)?).and_then(|sound| resample::adjust(sound, self.options));
                Ok(vec![Signal { name, ..sound.map_err(|problem| undecodable(path, problem))? }])
            }
            _ => {
                let (frames, seen) = self.frames(path, wanted.clone().unwrap_or(0..usize::MAX))?;
                let moving = format != Format::Tiff && (seen > 1 || wanted.is_some());
                if moving || self.options.video || frames.is_empty() {
                    return Ok(vec![self.clip(&name, frames, seen)?]);
                }
                let name_alone = |frame: Signal| if seen == 1 { Signal { name: name.clone(), ..frame } } else { frame };
                Ok(frames.into_iter().map(name_alone).collect())
            }
        }
    }

    /// The `wanted` frames of a file, adjusted as they come, and how many frames were seen.
    fn frames(&self, path: &Path, wanted: Range<usize>) -> Result<(Vec<Signal>, usize)> {
        let mut frames = Vec::new();
        let mut seen = 0;
        let file = super::open(path)?;
        let mut kept = 0;
        let mut each = |frame: Signal| {
            if wanted.contains(&seen) {
                frames.push(resample::adjust(
                    Signal { name: format!("{}[{seen}]", path.display()), ..frame },
                    self.options,
                )?);
                // Frames may share their bytes, so a small file can hold any number.
                kept += frames.last().map_or(0, |frame: &Signal| frame.samples.len() as u64);
                limits::values(&[kept])?;
                self.options.check_room(16 * kept as usize)?;
            }
            seen += 1;
            Ok(seen < wanted.end)
        };
        let read = match Format::of(path)? {
            Format::Raster(format) => raster::read(file, format, &mut each),
            Format::Jpeg => jpeg::read(file).and_then(&mut each).map(drop),
            Format::Tiff => tiff::read(file, &mut each),
            Format::Y4m => y4m::read(file, &mut each),
            Format::Other => ffmpeg::read(path, &mut each),
            Format::Unsupported(kind) => {
                Err(format!("it is {kind}, which we do not read; convert it to PNG or TIFF").into())
            }
            _ => Err("it is not a picture, so not a frame; move it, or leave out --video".into()),
        };
        read.map_err(|problem| undecodable(path, problem)).map(|()| (frames, seen))
    }

    fn clip_of_files(&self, name: &str, files: &[PathBuf]) -> Result<Signal> {
        let wanted = self.options.frames.clone().unwrap_or(0..usize::MAX);
        let frame = |path: &Path| match <[Signal; 1]>::try_from(self.frames(path, 0..2)?.0) {
            Ok([frame]) => Ok(Signal { name: path.display().to_string(), ..frame }),
            Err(_) => Err(Error::file(path, "it is a clip itself, not a frame; name it as an input of its own")),
        };
        let chosen = &files[wanted.start.min(files.len())..wanted.end.max(wanted.start).min(files.len())];
        let read: Vec<_> = chosen.par_iter().map(|file| self.unless_skipped(frame(file), files.len() > 1)).collect();
        self.clip(name, read.into_iter().filter_map(Result::transpose).collect::<Result<_>>()?, files.len())
    }

    fn clip(&self, name: &str, frames: Vec<Signal>, available: usize) -> Result<Signal> {
        let first = frames.first().ok_or_else(|| Error::data(name, none_selected(available)))?;
        let channels = frames.iter().map(Signal::channels).max().unwrap_or(1);
        if let Some(odd) = frames.iter().find(|frame| frame.shape != first.shape) {
            let problem =
                format!("this frame is {}, but {} is {}; pass --resize {2}", odd.shape, first.name, first.shape);
            return Err(Error::data(&odd.name, problem));
        }
        if let Some(odd) = frames.iter().find(|frame| ![1, channels].contains(&frame.channels())) {
            return Err(Error::data(
                &odd.name,
                format!("this frame has {} channels, but others have {channels}", odd.channels()),
            ));
        }
        let [_, height, width] = first.shape.extents();
        let area = first.shape.volume();
        let planes = (0..channels)
            .flat_map(|c| frames.iter().map(move |frame| &frame.samples[c % frame.channels() * area..][..area]));
        let shape = Shape::new(&[frames.len(), height, width]).expect("frames have pixels");
        let opacity = |frame: &Signal| frame.alpha.clone().unwrap_or_else(|| vec![1.0; area]);
        let alpha = frames.iter().any(|frame| frame.alpha.is_some()).then(|| frames.iter().flat_map(opacity).collect());
        let clip =
            Signal { name: name.to_owned(), shape, alpha, ..first.with_samples(planes.flatten().copied().collect()) };
        resample::adjust(clip, self.options).map_err(|problem| Error::data(name, problem))
    }
}
