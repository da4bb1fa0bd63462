//! Reads signals from files, folders, sequences of frames and arrays.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use dcsc_base::{Error, Message, Result, Signal, message};
use dcsc_core::model::Dictionary;
use dcsc_core::{Event, Observer};
use dcsc_formats::{Format, Kind, Probe, Reader, Request, Stack, file_digest};
use rayon::prelude::*;

use super::borrowed_array::BorrowedRecording;
use super::folder_listing::{list_files, natural_order};
use super::frame_store::FrameStore;
use super::lazy_signal::LazySignal;
use super::npy_file::NpyFile;
use super::{array_to_signals, missing, recording_input, resize_and_grey, sound_input, stretch};
use crate::options::ReadOptions;

/// The smallest unit of input that can be read separately.
pub enum InputSource {
    File(PathBuf),
    Clip(Box<FrameFiles>),
    /// A `.npy` file, and the index of one example in it.
    NpyExample(Arc<NpyFile>, usize),
    Borrowed(Box<BorrowedRecording>),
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
        if options.raw.is_some() && input.is_dir() {
            let problem =
                message!("raw files cannot be told from others, so give ", [raw], " their names, as in *.bin");
            return Err(Error::file(input, problem));
        }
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
                match NpyFile::open(&file, options, dictionary).filter(NpyFile::has_separate_examples).map(Arc::new) {
                    Some(examples) => sources.extend(
                        (0..examples.count()).map(|index| InputSource::NpyExample(Arc::clone(&examples), index)),
                    ),
                    None => sources.push(InputSource::File(file)),
                }
            }
        }
    }
    listed_frames.sort_unstable_by(|a, b| natural_order(a, b));
    sources.extend(listed_frames.first().cloned().map(|first| clip(&first, listed_frames)));
    Ok(sources)
}

/// Reads files and folders, but not their masks.
pub fn read_unmasked(path: &Path, options: &ReadOptions, observer: Observer<'_>) -> Result<Vec<Signal>> {
    let (warnings, received) = mpsc::channel();
    let sources = list_sources(&[path.to_owned()], options, None, observer)?;
    let signals = InputReader { options, dictionary: None, warnings }.read_sources(&sources, sources.len() > 1)?;
    received.try_iter().for_each(observer);
    if signals.is_empty() {
        return Err(no_readable_input(&path.display().to_string()));
    }
    signals.into_iter().map(LazySignal::into_signal).collect()
}

pub fn no_readable_input(name: &str) -> Error {
    Error::data(name, "no input could be read; see the warnings above")
}

/// Whether the file holds exactly one picture. A picture file that cannot be read counts as one picture.
pub(super) fn is_single_picture(path: &Path) -> bool {
    let (warnings, _) = mpsc::channel();
    let reader = InputReader { options: &ReadOptions::default(), dictionary: None, warnings };
    let Some(format) = Format::of(path).ok().filter(|format| format.kind == Kind::Pictures) else { return false };
    match format.reader {
        Reader::Stack(open) => {
            open(path, Request { is_clip: true, ..Request::default() }).map_or(1, |stack| stack.picture_count()) == 1
        }
        Reader::Frames { header, .. } if header(path).is_some() => true,
        _ => !reader.read_frames(path, 0..2, &mut |_| Ok(())).is_ok_and(|frame_count| frame_count > 1),
    }
}

pub struct InputReader<'a> {
    pub options: &'a ReadOptions,
    pub dictionary: Option<&'a Dictionary>,
    pub warnings: mpsc::Sender<Event>,
}

impl InputReader<'_> {
    fn report(&self, event: Event) {
        // The receiver is closed when a file is only being inspected.
        let _ = self.warnings.send(event);
    }

    fn warner(&self, path: &Path) -> impl Fn(Message) {
        move |text| self.report(Event::Warning(message!((path.display()), ": ", (text))))
    }

    fn noter(&self, path: &Path) -> impl Fn(Message) {
        move |text| self.report(Event::Note(message!((path.display()), ": ", (text))))
    }

    /// Says how many samples of an input are missing. Fails if nothing is left of one of its examples.
    fn note_missing(&self, name: &str, mut signals: Vec<LazySignal>) -> Result<Vec<LazySignal>> {
        let (mut all_missing, mut all) = (0, 0);
        for signal in &mut signals {
            let [missing, total] = signal.count_missing()?;
            missing::check(&signal.header().name, missing, total)?;
            all_missing += missing;
            all += total;
        }
        missing::note(name, all_missing, all).into_iter().for_each(|note| self.report(Event::Note(note)));
        Ok(signals)
    }

    /// If the options ask for that, reports an error as a skipped input and returns `None`.
    fn skip_if_unreadable<T>(&self, read: Result<T>, is_one_of_several: bool) -> Result<Option<T>> {
        match read {
            Ok(read) => Ok(Some(read)),
            Err(error) if self.options.skip_unreadable => {
                self.report(Event::Skipped(message!("skipped ", (error))));
                Ok(None)
            }
            Err(Error::Unreadable { name, problem }) if is_one_of_several => Err(Error::Unreadable {
                name,
                problem: message!((problem), "; pass ", [skip_unreadable], " to skip such files"),
            }),
            Err(error) => Err(error),
        }
    }

    pub fn read_sources(&self, sources: &[InputSource], is_one_of_several: bool) -> Result<Vec<LazySignal>> {
        let read = |source: &InputSource| match source {
            InputSource::File(path) => self.skip_if_unreadable(self.read_file(path), is_one_of_several),
            InputSource::Clip(clip) => {
                self.note_missing(&clip.name, vec![self.read_frame_files(&clip.name, &clip.paths)?]).map(Some)
            }
            InputSource::NpyExample(file, index) => self.skip_if_unreadable(self.read_npy_example(file, *index), false),
            InputSource::Borrowed(recording) => {
                self.note_missing(&recording.header.name, vec![recording.open(self.options)?]).map(Some)
            }
        };
        let mut signals = Vec::new();
        for read in sources.par_iter().map(read).collect::<Vec<_>>() {
            signals.extend(read?.into_iter().flatten());
        }
        for header in signals.iter_mut().map(LazySignal::header_mut) {
            header.storage.sample_rate = header.storage.sample_rate.or(self.options.sample_rate);
            resize_and_grey::check_axes(header, self.options)?;
            stretch::check_axes(header, self.options)?;
        }
        Ok(signals)
    }

    fn read_npy_example(&self, file: &NpyFile, index: usize) -> Result<Vec<LazySignal>> {
        let signals = match file.read_lazily(Some(index), self.options) {
            Some(signal) => vec![signal?],
            None => in_memory(file.read(index, self.options)?),
        };
        // A file may have millions of examples, so they share one note.
        let is_masked =
            |signal: &LazySignal| signal.as_stored().map_or(signal.header().mask.is_some(), |stored| stored.masks_nan);
        if signals.iter().any(is_masked) {
            let (missing, total) = file.count_nan();
            let note = missing::note(&file.path.display().to_string(), missing, total);
            note.into_iter().for_each(|note| self.report(Event::Note(note)));
        }
        Ok(signals)
    }

    fn read_file(&self, path: &Path) -> Result<Vec<LazySignal>> {
        let (signals, digest) = rayon::join(|| self.read_examples(path), || file_digest(path));
        let mut signals = self.note_missing(&path.display().to_string(), signals?)?;
        signals.iter_mut().for_each(|signal| signal.header_mut().storage.digest.clone_from(&digest));
        Ok(signals)
    }

    fn read_examples(&self, path: &Path) -> Result<Vec<LazySignal>> {
        let (warn, note) = (&self.warner(path), &self.noter(path));
        if let Some(raw) = self.options.raw {
            return Ok(vec![recording_input::read_raw(path, raw, self.options, warn)?]);
        }
        let request = Request { note, ..self.options.request(warn) };
        let format = Format::of(path)?;
        let name = path.display().to_string();
        let wanted = self.options.frames.clone();
        let no_frames = || {
            Error::file(path, message!([frames], " needs a clip; pass ", [video], " if the pictures are its frames"))
        };
        match format.reader {
            Reader::Array(_) => {
                let file = NpyFile::open(path, self.options, self.dictionary);
                match file.and_then(|file| file.read_lazily(None, self.options)) {
                    Some(signal) => Ok(vec![signal?]),
                    None => array_to_signals::read(path, format, self.options, self.dictionary, request).map(in_memory),
                }
            }
            Reader::Frames { header, .. } if wanted.is_some() && header(path).is_some() => Err(no_frames()),
            Reader::Sound(_) | Reader::Recording(_) if wanted.is_some() => Err(no_frames()),
            Reader::Recording(open) => {
                let recording = open(path, request).map_err(|problem| Error::unreadable(path, problem))?;
                Ok(vec![recording_input::read(path, recording.into(), self.options, note)?])
            }
            Reader::Sound(open) => {
                let sound = open(path).map_err(|problem| Error::unreadable(path, problem))?;
                sound_input::read(path, sound, self.options).map(|sound| vec![sound])
            }
            Reader::Refused(advice) => Err(Error::unreadable(path, advice(&Probe::read(path)?))),
            Reader::Stack(open) => {
                let stack = open(path, request);
                self.read_stack(path, &mut *stack.map_err(|problem| Error::unreadable(path, problem))?)
            }
            Reader::Frames { .. } => {
                let mut frames = FrameStore::new(self.options);
                let keep = &mut |frame| frames.push(&name, frame);
                let frame_count = self.read_frames(path, wanted.clone().unwrap_or(0..usize::MAX), keep)?;
                if frame_count != 1 || wanted.is_some() || self.options.video {
                    return Ok(vec![frames.into_clip(&name, frame_count)?]);
                }
                let mut pictures = frames.into_pictures();
                pictures[0].header_mut().name = name;
                Ok(pictures)
            }
        }
    }

    /// Reads each picture of a stack as an example or, if the options ask for video, each clip or volume.
    fn read_stack(&self, path: &Path, stack: &mut dyn Stack) -> Result<Vec<LazySignal>> {
        let name = path.display().to_string();
        let unreadable = |problem| Error::unreadable(path, problem);
        let count = stack.picture_count();
        let is_clip = self.options.video || stack.is_volume();
        let groups: Box<dyn Iterator<Item = Range<usize>>> =
            if is_clip { stack.clips() } else { Box::new(std::iter::once(0..count)) };
        let wanted = self.options.frames.clone().unwrap_or(0..usize::MAX);
        let mut signals = Vec::new();
        let mut frames = FrameStore::new(self.options);
        let mut clips = Vec::new();
        for group in groups {
            let first = frames.count();
            for number in group.clone().take(wanted.end).skip(wanted.start) {
                let picture = stack.picture(number).map_err(unreadable)?;
                let picture = masking_nan(Signal { name: format!("{name}[{number}]"), ..picture });
                frames.push(&name, resize_and_grey::adjust(picture, self.options).map_err(unreadable)?)?;
            }
            if frames.count() == first {
                return Err(Error::data(&name, array_to_signals::no_frames_selected(group.len())));
            }
            clips.push(first..frames.count());
        }
        if is_clip {
            for (index, clip) in clips.into_iter().enumerate() {
                signals.push(frames.take_clip(&format!("{name}[{index}]"), clip)?);
            }
        } else {
            signals = frames.into_pictures();
        }
        if signals.len() == 1 && (is_clip || count == 1) {
            signals[0].header_mut().name.clone_from(&name);
        }
        let is_blank = |signal: &&LazySignal| {
            signal.header().mask.as_ref().is_some_and(|mask| mask.iter().all(|&weight| weight == 0.0))
        };
        match signals.iter().find(is_blank) {
            Some(blank) => {
                Err(Error::data(&blank.header().name, "every sample has the no-data value; leave this picture out"))
            }
            None => Ok(signals),
        }
    }

    /// Passes the `wanted` frames of a file to `keep`, and resizes each one as it is decoded. Returns how many frames
    /// were decoded.
    fn read_frames(
        &self,
        path: &Path,
        wanted: Range<usize>,
        keep: &mut dyn FnMut(Signal) -> Result<()>,
    ) -> Result<usize> {
        let mut frame_count = 0;
        let mut kept = Ok(());
        let format = Format::of(path)?;
        let warn = &self.warner(path);
        let mut on_frame = |frame: Signal| {
            if wanted.contains(&frame_count) {
                let name = format!("{}[{frame_count}]", path.display());
                kept = keep(resize_and_grey::adjust(masking_nan(Signal { name, ..frame }), self.options)?);
            }
            frame_count += 1;
            Ok(frame_count < wanted.end && kept.is_ok())
        };
        let read = match format.reader {
            Reader::Frames { read, .. } => read(path, warn, &mut on_frame),
            Reader::Stack(open) => {
                open(path, Request { is_clip: false, ..self.options.request(warn) }).and_then(|mut stack| {
                    let mut numbers = 0..stack.picture_count();
                    while let Some(number) = numbers.next()
                        && on_frame(stack.picture(number)?)?
                    {}
                    Ok(())
                })
            }
            Reader::Refused(advice) if format.kind == Kind::Pictures => Err(advice(&Probe::read(path)?).into()),
            _ => Err(message!(
                "the file is not a picture, so it cannot be a frame; move the file, or leave out ",
                [video]
            )
            .into()),
        };
        kept?;
        read.map_err(|problem| Error::unreadable(path, problem)).map(|()| frame_count)
    }

    fn read_frame_files(&self, name: &str, files: &[PathBuf]) -> Result<LazySignal> {
        let wanted = self.options.frames.clone().unwrap_or(0..usize::MAX);
        let frame = |path: &Path| {
            let mut last = None;
            let keep = &mut |frame| {
                last = Some(frame);
                Ok(())
            };
            match (self.read_frames(path, 0..2, keep)?, last) {
                (1, Some(frame)) => Ok(Signal { name: path.display().to_string(), ..frame }),
                _ => Err(Error::file(path, "the file is a clip, not a frame; pass it as a separate input")),
            }
        };
        let chosen = &files[wanted.start.min(files.len())..wanted.end.max(wanted.start).min(files.len())];
        let mut frames = FrameStore::new(self.options);
        for paths in chosen.chunks(rayon::current_num_threads()) {
            let read: Vec<_> =
                paths.par_iter().map(|path| self.skip_if_unreadable(frame(path), files.len() > 1)).collect();
            read.into_iter().filter_map(Result::transpose).try_for_each(|frame| frames.push(name, frame?))?;
        }
        frames.into_clip(name, files.len())
    }
}

/// NaN is masked before any resizing, which would spread it.
fn masking_nan(mut picture: Signal) -> Signal {
    if picture.integer_scale().is_none() {
        picture.mask_nan();
    }
    picture
}

fn in_memory(signals: Vec<Signal>) -> Vec<LazySignal> {
    signals.into_iter().map(LazySignal::InMemory).collect()
}
