//! Reads signals from files, folders, sequences of frames and arrays.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use rayon::prelude::*;

use super::array_to_signals::{self, NpyExamples, no_frames_selected};
use super::folder_listing::{list_files, sort_naturally};
use super::formats::{Format, ffmpeg, jpeg, raster, tiff, wav, y4m};
use super::read_options::ReadOptions;
use super::{UNREADABLE, resize_and_grey};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::limits;
use crate::model::{Dictionary, Shape, Signal};

/// The start of every warning about a skipped file.
pub const SKIPPED_PREFIX: &str = "skipped";

/// The smallest unit of input that can be read separately.
pub enum InputSource {
    File(PathBuf),
    Clip(Box<FrameFiles>),
    /// A `.npy` file, and the index of one example in it.
    NpyExample(Arc<NpyExamples>, usize),
}

/// A clip that is stored as one picture file for each frame.
pub struct FrameFiles {
    pub name: String,
    pub paths: Vec<PathBuf>,
}

pub fn list_sources(
    inputs: &[PathBuf],
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
    observer: Observer<'_>,
) -> Result<Vec<InputSource>> {
    let mut sources = Vec::new();
    let mut listed_frames = Vec::new();
    let clip = |name: &Path, paths: Vec<PathBuf>| {
        InputSource::Clip(Box::new(FrameFiles { name: name.display().to_string(), paths }))
    };
    for input in inputs {
        let mut files = list_files(input, options.recursive, observer)?;
        if options.video && input.is_dir() {
            // Each subfolder is a separate clip.
            while let Some(folder) = files.first().and_then(|file| file.parent()).map(Path::to_owned) {
                sources.push(clip(&folder, files.extract_if(.., |file| file.parent() == Some(&folder)).collect()));
            }
        } else if options.video && is_single_picture(input) {
            listed_frames.push(input.clone());
        } else {
            for file in files {
                match NpyExamples::open(&file, options, dictionary).map(Arc::new) {
                    Some(examples) => sources.extend(
                        (0..examples.count()).map(|index| InputSource::NpyExample(Arc::clone(&examples), index)),
                    ),
                    None => sources.push(InputSource::File(file)),
                }
            }
        }
    }
    sort_naturally(&mut listed_frames);
    sources.extend(listed_frames.first().cloned().map(|first| clip(&first, listed_frames)));
    Ok(sources)
}

/// Reads files and folders, but not their masks.
pub(super) fn read_unmasked(path: &Path, options: &ReadOptions, observer: Observer<'_>) -> Result<Vec<Signal>> {
    let (warnings, received) = mpsc::channel();
    let sources = list_sources(&[path.to_owned()], options, None, observer)?;
    let signals = InputReader { options, dictionary: None, warnings }.read_sources(&sources, sources.len() > 1)?;
    received.try_iter().map(Event::Warning).for_each(observer);
    if signals.is_empty() { Err(no_readable_input(&path.display().to_string())) } else { Ok(signals) }
}

pub fn no_readable_input(name: &str) -> Error {
    Error::data(name, "no input could be read; see the warnings above")
}

/// Whether the file holds exactly one picture. A picture file that cannot be read counts as one picture.
pub(super) fn is_single_picture(path: &Path) -> bool {
    let (warnings, _) = mpsc::channel();
    let reader = InputReader { options: &ReadOptions::default(), dictionary: None, warnings };
    match Format::of(path) {
        Ok(Format::Tiff | Format::Raster(_)) => {
            !reader.read_frames(path, 0..2).is_ok_and(|(_, frame_count)| frame_count > 1)
        }
        format => matches!(format, Ok(Format::Jpeg | Format::Unsupported(_))),
    }
}

fn decode_error(path: &Path, problem: super::FormatError) -> Error {
    Error::file(path, format!("{UNREADABLE}: {problem}"))
}

pub struct InputReader<'a> {
    pub options: &'a ReadOptions,
    pub dictionary: Option<&'a Dictionary>,
    pub warnings: mpsc::Sender<String>,
}

impl InputReader<'_> {
    fn warn(&self, text: String) {
        // The receiver is closed when a file is only being inspected.
        let _ = self.warnings.send(text);
    }

    /// Under `--skip-unreadable`, turns an error into a warning and returns `None`.
    fn skip_if_unreadable<T>(&self, read: Result<T>, is_one_of_several: bool) -> Result<Option<T>> {
        match read {
            Ok(read) => Ok(Some(read)),
            Err(error) if self.options.skip_unreadable => {
                self.warn(format!("{SKIPPED_PREFIX} {error}"));
                Ok(None)
            }
            Err(Error::Data { name, problem }) if is_one_of_several && problem.starts_with(UNREADABLE) => {
                Err(Error::data(&name, format!("{problem}; pass --skip-unreadable to skip such files")))
            }
            Err(error) => Err(error),
        }
    }

    pub fn read_sources(&self, sources: &[InputSource], is_one_of_several: bool) -> Result<Vec<Signal>> {
        let read = |source: &InputSource| match source {
            InputSource::File(path) => self.skip_if_unreadable(self.read_file(path), is_one_of_several),
            InputSource::Clip(clip) => self.read_frame_files(&clip.name, &clip.paths).map(|clip| Some(vec![clip])),
            InputSource::NpyExample(examples, index) => {
                self.skip_if_unreadable(examples.read(*index, self.options), false)
            }
        };
        let mut signals = Vec::new();
        for read in sources.par_iter().map(read).collect::<Vec<_>>() {
            signals.extend(read?.into_iter().flatten());
        }
        signals.iter().try_for_each(|signal| resize_and_grey::check_axes(signal, self.options)).map(|()| signals)
    }

    fn read_file(&self, path: &Path) -> Result<Vec<Signal>> {
        let mut signals = self.read_examples(path)?;
        let digest = super::file_digest(path);
        signals.iter_mut().for_each(|signal| signal.storage.digest.clone_from(&digest));
        Ok(signals)
    }

    fn read_examples(&self, path: &Path) -> Result<Vec<Signal>> {
        let format = Format::of(path)?;
        let name = path.display().to_string();
        let wanted = self.options.frames.clone();
        let no_frames = || Error::file(path, "--frames needs a clip; pass --video if the pictures are its frames");
        match format {
            _ if format.holds_arrays() => {
                array_to_signals::read(path, format, self.options, self.dictionary, &|text| {
                    self.warn(format!("{name}: {text}"))
                })
            }
            Format::Raster(format)
                if wanted.is_some() && raster::still_header(super::open(path)?, format).is_some() =>
            {
                Err(no_frames())
            }
            Format::Jpeg | Format::Wav if wanted.is_some() => Err(no_frames()),
            Format::Wav => {
                let sound =
                    wav::read(super::open(path)?).and_then(|sound| resize_and_grey::adjust(sound, self.options));
                Ok(vec![Signal { name, ..sound.map_err(|problem| decode_error(path, problem))? }])
            }
            _ => {
                let (frames, frame_count) = self.read_frames(path, wanted.clone().unwrap_or(0..usize::MAX))?;
                let is_clip = format != Format::Tiff && (frame_count > 1 || wanted.is_some());
                if is_clip || self.options.video || frames.is_empty() {
                    return Ok(vec![self.join_frames(&name, frames, frame_count)?]);
                }
                let name_single_frame =
                    |frame: Signal| if frame_count == 1 { Signal { name: name.clone(), ..frame } } else { frame };
                Ok(frames.into_iter().map(name_single_frame).collect())
            }
        }
    }

    /// Reads the `wanted` frames of a file, and resizes each one as it is decoded. Also returns how many frames were
    /// decoded.
    fn read_frames(&self, path: &Path, wanted: Range<usize>) -> Result<(Vec<Signal>, usize)> {
        let mut frames = Vec::new();
        let mut frame_count = 0;
        let file = super::open(path)?;
        let mut kept_samples = 0;
        let mut on_frame = |frame: Signal| {
            if wanted.contains(&frame_count) {
                frames.push(resize_and_grey::adjust(
                    Signal { name: format!("{}[{frame_count}]", path.display()), ..frame },
                    self.options,
                )?);
                // Frames may share their stored bytes, so a small file can hold any number of frames.
                kept_samples += frames.last().map_or(0, |frame: &Signal| frame.samples.len() as u64);
                limits::check_values(&[kept_samples])?;
                self.options.check_memory(16 * kept_samples as usize)?;
            }
            frame_count += 1;
            Ok(frame_count < wanted.end)
        };
        let read = match Format::of(path)? {
            Format::Raster(format) => raster::read(file, format, &mut on_frame),
            Format::Jpeg => jpeg::read(file).and_then(&mut on_frame).map(drop),
            Format::Tiff => tiff::read(file, &mut on_frame),
            Format::Y4m => y4m::read(file, &mut on_frame),
            Format::Other => ffmpeg::read(path, &mut on_frame),
            Format::Unsupported(kind) => {
                Err(format!("the {kind} format is not supported; convert the file to PNG or TIFF").into())
            }
            _ => Err("the file is not a picture, so it cannot be a frame; move the file, or leave out --video".into()),
        };
        read.map_err(|problem| decode_error(path, problem)).map(|()| (frames, frame_count))
    }

    fn read_frame_files(&self, name: &str, files: &[PathBuf]) -> Result<Signal> {
        let wanted = self.options.frames.clone().unwrap_or(0..usize::MAX);
        let frame = |path: &Path| match <[Signal; 1]>::try_from(self.read_frames(path, 0..2)?.0) {
            Ok([frame]) => Ok(Signal { name: path.display().to_string(), ..frame }),
            Err(_) => Err(Error::file(path, "the file is a clip, not a frame; pass it as a separate input")),
        };
        let chosen = &files[wanted.start.min(files.len())..wanted.end.max(wanted.start).min(files.len())];
        let read: Vec<_> =
            chosen.par_iter().map(|file| self.skip_if_unreadable(frame(file), files.len() > 1)).collect();
        self.join_frames(name, read.into_iter().filter_map(Result::transpose).collect::<Result<_>>()?, files.len())
    }

    fn join_frames(&self, name: &str, frames: Vec<Signal>, available: usize) -> Result<Signal> {
        let first = frames.first().ok_or_else(|| Error::data(name, no_frames_selected(available)))?;
        let channels = frames.iter().map(Signal::channels).max().unwrap_or(1);
        if let Some(mismatch) = frames.iter().find(|frame| frame.shape != first.shape) {
            let problem =
                format!("this frame is {}, but {} is {}; pass --resize {2}", mismatch.shape, first.name, first.shape);
            return Err(Error::data(&mismatch.name, problem));
        }
        if let Some(mismatch) = frames.iter().find(|frame| ![1, channels].contains(&frame.channels())) {
            return Err(Error::data(
                &mismatch.name,
                format!("this frame has {} channels, but others have {channels}", mismatch.channels()),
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
        resize_and_grey::adjust(clip, self.options).map_err(|problem| Error::data(name, problem))
    }
}
