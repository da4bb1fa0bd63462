//! From paths to signals: files, folders, frames and arrays.

use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{ArrayD, Axis, Slice};
use rayon::prelude::*;

use super::formats::{Format, ffmpeg, gif, jpeg, npy, png, tiff, wav, y4m};
use super::{Parsed, axes, resample};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Depth, Dictionary, Precision, Shape, Signal, Storage};

/// How inputs are read. The fields are the command line's flags.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    pub grey: bool,
    /// A folder's pictures, the pictures named one by one, or a TIFF's pages are one clip.
    pub video: bool,
    pub frames: Option<Range<usize>>,
    pub resize: Option<Shape>,
    pub max_side: Option<usize>,
    /// A letter for each axis of an array: `n`, `c`, `t` or `z`, `y`, `x`.
    pub axes: Option<String>,
    pub mask: Option<MaskSource>,
}

/// Where the samples' weights come from.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum MaskSource {
    /// One mask for all inputs, or one for each.
    File(PathBuf),
    /// Each picture's opacity.
    Alpha,
    /// 0 for each NaN, else 1.
    Nan,
}

/// The files that an input stands for: itself, or a folder's readable ones in natural order.
pub fn list_files(input: &Path, observer: Observer<'_>) -> Result<Vec<PathBuf>> {
    if !input.is_dir() {
        return Ok(vec![input.to_owned()]);
    }
    let entries = input.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::file(input, format!("cannot be listed: {error}")))?;
    sort_naturally(&mut paths);
    let mut files = Vec::new();
    for path in paths {
        let hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        // A damaged picture must stop the run, not be passed over.
        let named = ffmpeg::is_named_as_video(&path) || image::ImageFormat::from_path(&path).is_ok();
        if !hidden
            && !path.is_dir()
            && (named || (path.is_file() && !matches!(Format::of(&path)?, Format::Other | Format::Zip)))
        {
            files.push(path);
        } else {
            observer(Event::Note(format!("skipped {}: not a picture, clip, sound or array", path.display())));
        }
    }
    if files.is_empty() {
        return Err(Error::file(input, "the folder holds no picture, clip, sound or array; name one that does"));
    }
    Ok(files)
}

/// 2.png before 10.png.
fn sort_naturally(paths: &mut [PathBuf]) {
    let key = |path: &PathBuf| {
        let name = path.to_string_lossy().to_lowercase().into_bytes();
        let runs = name.chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
        let run_key = |run: &[u8]| {
            let digits: Vec<u8> = run.iter().copied().skip_while(|&digit| digit == b'0').collect();
            (if run[0].is_ascii_digit() { b'0' } else { run[0] }, digits.len(), digits)
        };
        (runs.map(run_key).collect::<Vec<_>>(), path.clone())
    };
    paths.sort_by_cached_key(key);
}

/// Reads files and folders, but not their masks.
pub(super) fn read_unmasked(
    inputs: &[PathBuf],
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
    observer: Observer<'_>,
) -> Result<Vec<Signal>> {
    let reader = Reader { options, dictionary };
    let (mut signals, mut loose_frames) = (Vec::new(), Vec::new());
    for input in inputs {
        let files = list_files(input, observer)?;
        if options.video && input.is_dir() {
            signals.push(reader.clip_of_files(&input.display().to_string(), &files)?);
        } else if options.video && is_one_picture(input)? {
            loose_frames.push(input.clone());
        } else {
            let read: Vec<Result<Vec<Signal>>> = files.par_iter().map(|file| reader.file(file)).collect();
            read.into_iter().try_for_each(|read| read.map(|read| signals.extend(read)))?;
        }
    }
    sort_naturally(&mut loose_frames);
    if let Some(first) = loose_frames.first() {
        signals.push(reader.clip_of_files(&first.display().to_string(), &loose_frames)?);
    }
    signals.iter().try_for_each(|signal| resample::check_axes(signal, options))?;
    Ok(signals)
}

pub(super) fn is_one_picture(path: &Path) -> Result<bool> {
    let (format, mut pages) = (Format::of(path)?, 0);
    if format == Format::Tiff {
        let mut count = |_| {
            pages += 1;
            Ok(pages < 2)
        };
        tiff::read(super::open(path)?, &mut count).map_err(|problem| undecodable(path, problem))?;
    }
    Ok(pages == 1 || matches!(format, Format::Png | Format::Jpeg))
}

fn undecodable(path: &Path, problem: super::Problem) -> Error {
    Error::file(path, format!("cannot be read: {problem}"))
}

struct Reader<'a> {
    options: &'a ReadOptions,
    dictionary: Option<&'a Dictionary>,
}

impl Reader<'_> {
    fn file(&self, path: &Path) -> Result<Vec<Signal>> {
        let (mut signals, digest) = (self.examples(path)?, super::digest(path));
        signals.iter_mut().for_each(|signal| signal.storage.digest.clone_from(&digest));
        Ok(signals)
    }

    fn examples(&self, path: &Path) -> Result<Vec<Signal>> {
        let (format, name, wanted) = (Format::of(path)?, path.display().to_string(), self.options.frames.clone());
        let no_frames = || Error::file(path, "--frames needs a clip; pass --video if the pictures are its frames");
        match format {
            Format::Npy => self.array(super::open(path)?, &name).map_err(|problem| Error::file(path, problem)),
            Format::Zip => Err(Error::file(path, "it is an archive, not an input; save the array as .npy")),
            Format::Png | Format::Jpeg | Format::Wav if wanted.is_some() => Err(no_frames()),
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
        let (mut frames, mut seen, file) = (Vec::new(), 0, super::open(path)?);
        let mut each = |frame: Signal| {
            if wanted.contains(&seen) {
                frames.push(resample::adjust(
                    Signal { name: format!("{}[{seen}]", path.display()), ..frame },
                    self.options,
                )?);
            }
            seen += 1;
            Ok(seen < wanted.end)
        };
        let read = match Format::of(path)? {
            Format::Png => png::read(file).and_then(&mut each).map(drop),
            Format::Jpeg => jpeg::read(file).and_then(&mut each).map(drop),
            Format::Tiff => tiff::read(file, &mut each),
            Format::Gif => gif::read(file, &mut each),
            Format::Y4m => y4m::read(file, &mut each),
            Format::Other => ffmpeg::read(path, &mut each),
            Format::Wav | Format::Npy | Format::Zip => {
                Err("it is not a picture, so not a frame; move it, or leave out --video".into())
            }
        };
        read.map_err(|problem| undecodable(path, problem)).map(|()| (frames, seen))
    }

    fn clip_of_files(&self, name: &str, files: &[PathBuf]) -> Result<Signal> {
        let wanted = self.options.frames.clone().unwrap_or(0..usize::MAX);
        let frame = |path: &PathBuf| match <[Signal; 1]>::try_from(self.frames(path, 0..2)?.0) {
            Ok([frame]) => Ok(Signal { name: path.display().to_string(), ..frame }),
            Err(_) => Err(Error::file(path, "it is a clip itself, not a frame; name it as an input of its own")),
        };
        let frames: Vec<Result<Signal>> = files.par_iter().take(wanted.end).skip(wanted.start).map(frame).collect();
        self.clip(name, frames.into_iter().collect::<Result<_>>()?, files.len())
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
        let ([_, height, width], area) = (first.shape.extents(), first.shape.volume());
        let planes = (0..channels)
            .flat_map(|c| frames.iter().map(move |frame| &frame.samples[c % frame.channels() * area..][..area]));
        let shape = Shape::new(&[frames.len(), height, width]).expect("frames have pixels");
        let opacity = |frame: &Signal| frame.alpha.clone().unwrap_or_else(|| vec![1.0; area]);
        let alpha = frames.iter().any(|frame| frame.alpha.is_some()).then(|| frames.iter().flat_map(opacity).collect());
        let clip =
            Signal { name: name.to_owned(), shape, alpha, ..first.with_samples(planes.flatten().copied().collect()) };
        resample::adjust(clip, self.options).map_err(|problem| Error::data(name, problem))
    }

    fn array(&self, file: impl std::io::Read, name: &str) -> Parsed<Vec<Signal>> {
        let (array, precision) = npy::read(file)?;
        if array.is_empty() {
            return Err("the array is empty".into());
        }
        let unusable =
            array.indexed_iter().take_while(|_| self.options.mask.is_none()).find(|(_, value)| !value.is_finite());
        if let Some((index, value)) = unusable {
            let index = ndarray::Dimension::slice(&index);
            return Err(format!(
                "the value at {index:?} is {value}; replace infinite values, and pass --mask nan for NaN"
            )
            .into());
        }
        let letters = match &self.options.axes {
            Some(letters) => letters,
            None => axes::sole_reading(array.shape(), self.dictionary)?,
        };
        examples_of(array, precision, letters, name, self.options)
    }
}

/// The signals of an array whose axes are `letters`.
pub(super) fn examples_of(
    array: ArrayD<f64>,
    precision: Precision,
    letters: &str,
    name: &str,
    options: &ReadOptions,
) -> Parsed<Vec<Signal>> {
    let mut array = axes::arrange(array, letters, 'n', "--axes")?;
    if let Some(wanted) = &options.frames {
        let &[_, _, available, _, _] = array.shape() else {
            return Err("--frames needs a t axis; check --axes".into());
        };
        if wanted.start >= available.min(wanted.end) {
            return Err(none_selected(available).into());
        }
        array.slice_axis_inplace(Axis(2), Slice::from(wanted.start..wanted.end.min(available)));
    }
    let depth = if precision == Precision::F64 { Depth::Float64 } else { Depth::Float32 };
    let storage = Storage { depth, axes: Some(letters.to_lowercase().replace('z', "t")), ..Storage::default() };
    let several = array.len_of(Axis(0)) > 1;
    let example = |(index, example)| {
        let name = if several { format!("{name}[{index}]") } else { name.to_owned() };
        let signal = Signal::from_array(&name, example).ok_or("the array is too large")?;
        resample::adjust(Signal { storage: storage.clone(), ..signal }, options)
    };
    array.outer_iter().enumerate().map(example).collect()
}

fn none_selected(available: usize) -> String {
    format!("it has {available} frames, and none is selected; check --frames, which counts from 0")
}
