//! Volumes whose samples follow a header, with x running fastest.

use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use dcsc_base::{Details, IntegerScale, Medium, Message, Shape, Signal, Storage, limits, message};

use super::{NO_DATA_WARNING, NumberType, Request, Stack, open_unzipped};
use crate::FormatResult;

pub struct RawVolume<'a> {
    path: PathBuf,
    offset: u64,
    number_type: NumberType,
    /// The numbers of volumes, slices, rows and columns.
    sizes: [usize; 4],
    storage: Storage,
    pub is_volume: bool,
    request: Request<'a>,
    /// The open file, and the number of the picture that comes next. A compressed file cannot seek.
    reader: Option<(Box<dyn Read>, usize)>,
}

impl<'a> RawVolume<'a> {
    /// The samples begin at `offset`, and `storage` has their tags, their calibration, and whether they are complex.
    pub fn new(
        path: &Path,
        offset: u64,
        number_type: NumberType,
        sizes: [u64; 4],
        storage: Storage,
        request: Request<'a>,
    ) -> FormatResult<Self> {
        if limits::check_shape(&sizes)? == 0 {
            return Err("the header declares no samples, so the file is damaged".into());
        }
        limits::check_picture(sizes[2], sizes[3], 1)?;
        let signed = number_type.kind == super::NumberKind::Signed;
        Ok(Self {
            path: path.to_owned(),
            offset,
            number_type,
            sizes: sizes.map(|size| size as usize),
            storage: Storage { depth: number_type.unscaled_depth(), signed, ..storage },
            is_volume: sizes[1] > 1,
            request,
            reader: None,
        })
    }
}

impl Stack for RawVolume<'_> {
    fn picture_count(&self) -> usize {
        self.sizes[0] * self.sizes[1]
    }

    fn clips(&self) -> Box<dyn Iterator<Item = Range<usize>>> {
        let [volumes, slices, ..] = self.sizes;
        // Single slices at several times make one clip.
        let length = if slices > 1 { slices } else { volumes };
        Box::new((0..self.picture_count()).step_by(length).map(move |first| first..first + length))
    }

    fn picture(&mut self, number: usize) -> FormatResult<Signal> {
        let shape = Shape::new(&self.sizes[2..]).expect("there are samples");
        let count = shape.volume() * (1 + usize::from(self.storage.is_complex));
        let bytes = |pictures: usize| (pictures * count * self.number_type.bytes) as u64;
        let (mut reader, gap) = match self.reader.take().filter(|(_, next)| *next <= number) {
            Some((reader, next)) => (reader, bytes(number - next)),
            None => (open_unzipped(&self.path)?, self.offset + bytes(number)),
        };
        std::io::copy(&mut reader.by_ref().take(gap), &mut std::io::sink())?;
        let mut samples = self.number_type.read(&mut reader, count)?;
        if number + 1 == self.picture_count() {
            // gzip checks its sum only at the end.
            std::io::copy(&mut reader.by_ref().take(1), &mut std::io::sink())?;
        }
        self.reader = Some((reader, number + 1));
        if let Some([factor, offset]) = self.storage.calibration {
            samples.iter_mut().for_each(|sample| *sample = offset + factor * *sample);
        }
        // Complex samples are no brightnesses, so the preprocessing of pictures does not suit them.
        let medium = if self.storage.is_complex { Medium::Array } else { Medium::Picture };
        if self.storage.is_complex {
            samples = samples.iter().step_by(2).chain(samples.iter().skip(1).step_by(2)).copied().collect();
        }
        let mut picture = Signal { storage: self.storage.clone(), ..Signal::new("", medium, shape, samples) };
        picture.storage.set_details(Details { frames: vec![(number % self.sizes[1]) as f64], ..Details::default() });
        picture.mask_nan();
        picture.mask.iter().for_each(|_| (self.request.warn)(NO_DATA_WARNING.into()));
        Ok(picture)
    }

    fn is_volume(&self) -> bool {
        self.is_volume && !self.request.axes.is_some_and(|axes| axes.eq_ignore_ascii_case("nyx"))
    }
}

/// The name of the format of volumes that a signal was read from, and its header.
fn header_of(signal: &Signal) -> Option<(&'static str, &str)> {
    let tags = &signal.storage.tags.as_ref()?.stored;
    ["nifti", "mrc"].into_iter().find_map(|format| Some((format, tags.get(format)?.as_str()?)))
}

/// [`super::Writer::loss`] for a `format` of volumes.
pub fn foreign_geometry(signal: &Signal, format: &str) -> Option<&'static str> {
    let is_foreign = header_of(signal).is_some_and(|(own, _)| own != format);
    is_foreign.then_some("leaves out the voxel size and the orientation; the input's own format keeps them")
}

/// [`super::Writer::check`] for a format that holds grey pictures or volumes of one size.
pub fn one_volume_file(signals: &[Signal]) -> Option<Message> {
    if signals.iter().any(|signal| header_of(signal) != header_of(&signals[0])) {
        return Some("one such file cannot hold the geometries of several inputs; name a folder".into());
    }
    let fits =
        |signal: &Signal| signal.true_channels() == 1 && signal.shape.axes() > 1 && signal.shape == signals[0].shape;
    (!signals.iter().all(fits)).then(|| {
        message!("this format holds only pictures or volumes of one size and one channel; use .tif or a folder")
    })
}

/// How the grid of some results lies on the grid of their input. Each array has the order x, y, z.
pub struct Resampling {
    /// The results' columns, rows, slices and volumes.
    pub sizes: [usize; 4],
    /// The size of a new voxel, and the position of the first, in the input's voxels.
    pub step: [f64; 3],
    pub first: [f64; 3],
}

impl Resampling {
    /// `input` is the size of the volume that the signals were read from, if that is known.
    pub fn of(signals: &[Signal], input: Option<[usize; 3]>) -> Self {
        let [frames, height, width] = signals[0].shape.extents();
        let slices = |signal: &Signal| signal.storage.details().frames.clone();
        let mut read = slices(&signals[0]);
        let mut depth = if input.is_some_and(|input| input[2] == 1) { 1 } else { frames };
        if signals[0].shape.axes() == 2 {
            // Pictures are slices, until the next volume begins.
            depth = signals.chunk_by(|a, b| input.is_none() || slices(a) < slices(b)).next().map_or(1, <[_]>::len);
            depth = if signals.len().is_multiple_of(depth) { depth } else { signals.len() };
        }
        if signals[0].shape.axes() == 2 || input.is_none_or(|input| input[2] == 1) || read.is_empty() {
            read.resize(depth, 0.0);
        }
        let covered = input.map_or([width, height, depth], |[x, y, _]| [x, y, read.len()]);
        let sizes = [width, height, depth, signals.len() * frames / depth];
        let step = [0, 1, 2].map(|axis| covered[axis] as f64 / sizes[axis] as f64);
        let start = [0.0, 0.0, if input.is_some() { read[0] } else { 0.0 }];
        Self { sizes, step, first: [0, 1, 2].map(|axis| start[axis] + (step[axis] - 1.0) / 2.0) }
    }
}

/// Writes signals of one channel as this type: as they are, or as the integers of `scale`. The parts of a complex sample
/// follow each other.
pub fn write_samples(
    mut writer: impl std::io::Write,
    signals: &[Signal],
    number_type: NumberType,
    scale: Option<IntegerScale>,
) -> FormatResult<()> {
    const BLOCK_LENGTH: usize = 1 << 16;
    for signal in signals {
        let volume = signal.shape.volume();
        for start in (0..volume).step_by(BLOCK_LENGTH) {
            let mut bytes = Vec::new();
            for position in start..volume.min(start + BLOCK_LENGTH) {
                for sample in (0..signal.parts()).map(|part| signal.samples[part * volume + position]) {
                    number_type.push(scale.map_or(sample, |scale| scale.nearest(sample)), &mut bytes);
                }
            }
            writer.write_all(&bytes)?;
        }
    }
    Ok(())
}
