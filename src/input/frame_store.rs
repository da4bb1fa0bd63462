//! Collects decoded frames in memory or, once they are too many, in a temporary file.

use std::ops::Range;
use std::sync::Arc;

use dcsc_base::{Details, Error, Result, Shape, Signal, limits, message};

use super::array_to_signals::no_frames_selected;
use super::lazy_signal::{LazySignal, SampleSource, StoredSignal};
use super::resize_and_grey;
use super::sample_file::{SampleFile, SampleLayout};
use crate::options::{PieceOptions, ReadOptions};

struct Frame {
    /// It has no samples if they are in the file.
    signal: Signal,
    channels: usize,
    /// The number of samples in all earlier frames.
    first: usize,
}

pub struct FrameStore<'a> {
    options: &'a ReadOptions,
    frames: Vec<Frame>,
    samples: usize,
    file: Option<Arc<SampleFile>>,
    /// The number of frames that are in the file.
    written: usize,
    /// Whether the file holds NaN for the missing samples of a frame.
    has_missing: bool,
}

impl<'a> FrameStore<'a> {
    pub fn new(options: &'a ReadOptions) -> Self {
        Self { options, frames: Vec::new(), samples: 0, file: None, written: 0, has_missing: false }
    }

    pub fn count(&self) -> usize {
        self.frames.len()
    }

    /// `name` is that of the whole input.
    pub fn push(&mut self, name: &str, signal: Signal) -> Result<()> {
        let first = self.samples;
        self.samples += signal.samples.len();
        let precision = signal.storage.depth.precision();
        self.frames.push(Frame { channels: signal.channels(), signal, first });
        // Frames may share their stored bytes, so a small file can hold any number of frames.
        let count = [self.samples as u64];
        // A single picture has been in memory anyway.
        let is_too_large = |pieces: &&PieceOptions| self.samples > pieces.max_samples && self.frames.len() > 1;
        let Some(pieces) = self.options.pieces.as_ref().filter(is_too_large) else {
            let fits = limits::check_values(&count).and_then(|count| self.options.check_memory(16 * count));
            return fits.map_err(|problem| Error::data(name, problem));
        };
        limits::check_shape(&count).map_err(|problem| Error::data(name, problem))?;
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(Arc::new(SampleFile::temporary(&pieces.folder, precision)?)),
        };
        for Frame { signal, first, .. } in &mut self.frames[self.written..] {
            if signal.mask.is_some() {
                signal.samples = signal.samples_or_nan().collect();
                signal.mask = None;
                self.has_missing = true;
            }
            file.write(*first, &std::mem::take(&mut signal.samples))?;
            signal.alpha = None;
        }
        self.written = self.frames.len();
        Ok(())
    }

    fn finish(&self, header: Signal, channels: usize, layout: SampleLayout) -> LazySignal {
        match self.file.clone() {
            Some(file) => LazySignal::Stored(StoredSignal {
                masks_nan: self.has_missing,
                ..StoredSignal::new(header, channels, SampleSource::Strided(file, layout), self.options)
            }),
            None => LazySignal::InMemory(header),
        }
    }

    /// Each frame as an example.
    pub fn into_pictures(mut self) -> Vec<LazySignal> {
        let picture = |Frame { signal, channels, first }: Frame| {
            let layout = SampleLayout::planar(first, signal.shape);
            (signal, channels, layout)
        };
        let frames = std::mem::take(&mut self.frames).into_iter().map(picture);
        frames.map(|(signal, channels, layout)| self.finish(signal, channels, layout)).collect()
    }

    /// All frames as one example. `available` is the number of frames before `frames` chose some.
    pub fn into_clip(mut self, name: &str, available: usize) -> Result<LazySignal> {
        match self.count() {
            0 => Err(Error::data(name, no_frames_selected(available))),
            count => self.take_clip(name, 0..count),
        }
    }

    /// Joins one or more frames into one example, and frees their memory.
    pub fn take_clip(&mut self, name: &str, range: Range<usize>) -> Result<LazySignal> {
        let clip = self.join(name, &self.frames[range.clone()]);
        self.frames[range].iter_mut().for_each(|frame| frame.signal = frame.signal.with_samples(Vec::new()));
        clip
    }

    fn join(&self, name: &str, chosen: &[Frame]) -> Result<LazySignal> {
        let frames = || chosen.iter().map(|frame| &frame.signal);
        let first = &chosen[0].signal;
        if let Some(mismatch) = frames().find(|frame| frame.shape != first.shape) {
            let problem = message!(
                "this frame is ",
                (mismatch.shape),
                ", but ",
                (&first.name),
                " is ",
                (first.shape),
                "; pass ",
                [resize = first.shape]
            );
            return Err(Error::data(&mismatch.name, problem));
        }
        if let Some(mismatch) = frames().find(|frame| frame.is_complex() != first.is_complex()) {
            let problem = format!("only one of this frame and {} is complex; pass them as separate inputs", first.name);
            return Err(Error::data(&mismatch.name, problem));
        }
        let channels = chosen.iter().map(|frame| frame.channels).max().unwrap_or(1);
        // Only in memory can a grey frame be widened.
        let fits = |frame: &Frame| frame.channels == channels || (frame.channels == 1 && self.file.is_none());
        if let Some(mismatch) = chosen.iter().find(|frame| !fits(frame)) {
            let problem = format!("this frame has {} channels, but others have {channels}", mismatch.channels);
            let fix = if channels == 3 { message!("; pass ", [grey]) } else { "".into() };
            return Err(Error::data(&mismatch.signal.name, message!((problem), (fix))));
        }
        let [_, height, width] = first.shape.extents();
        let area = first.shape.volume();
        let shape = Shape::new(&[chosen.len(), height, width]).expect("frames have pixels");
        let mut header = Signal { name: name.to_owned(), shape, ..first.with_samples(Vec::new()) };
        let places = frames().flat_map(|frame| frame.storage.details().frames.clone()).collect();
        let is_excerpt = self.options.frames.is_some() && first.storage.details().sound.is_some();
        header.storage.set_details(Details { frames: places, is_excerpt, ..first.storage.details().into_owned() });
        if self.file.is_some() {
            return Ok(self.finish(
                header,
                channels,
                SampleLayout { first: chosen[0].first, strides: [area, channels * area, width, 1] },
            ));
        }
        let planes = (0..channels)
            .flat_map(|c| frames().map(move |frame| &frame.samples[c % frame.channels() * area..][..area]));
        let opacity = |frame: &Signal| frame.alpha.clone().unwrap_or_else(|| vec![1.0; area]);
        let alpha = frames().any(|frame| frame.alpha.is_some()).then(|| frames().flat_map(opacity).collect());
        let weights =
            |c: usize| frames().flat_map(move |frame| frame.weights().skip(c % frame.channels() * area).take(area));
        let mask = frames().any(|frame| frame.mask.is_some()).then(|| (0..channels).flat_map(weights).collect());
        let clip = Signal { alpha, mask, samples: planes.flatten().copied().collect(), ..header };
        resize_and_grey::adjust(clip, self.options)
            .map(LazySignal::InMemory)
            .map_err(|problem| Error::data(name, problem))
    }
}
