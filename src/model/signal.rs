use ndarray::ArrayD;
use serde::{Deserialize, Serialize};

use super::{Array, Precision, Shape, SignalStats};
use crate::error::{Error, Result};

/// A smaller weight counts as 0, so that its square is a number in f32.
const MIN_WEIGHT: f64 = 1e-6;

/// Where a signal came from, which decides its default preprocessing.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Medium {
    /// A picture or a video.
    Picture,
    Sound {
        sample_rate: u32,
    },
    Array,
}

/// The type of a file's samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Depth {
    /// Integers, which were scaled when they were read.
    Bits(u8),
    Float32,
    #[default]
    Float64,
}

impl From<Precision> for Depth {
    fn from(precision: Precision) -> Self {
        if precision == Precision::F64 { Self::Float64 } else { Self::Float32 }
    }
}

impl Depth {
    /// The floats that a result needs.
    pub fn precision(self) -> Precision {
        if self == Self::Float64 { Precision::F64 } else { Precision::F32 }
    }
}

/// How a signal was stored, so that a result can be stored alike.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct Storage {
    pub depth: Depth,
    /// Whether a picture's integers ran from below zero.
    #[serde(default)]
    pub signed: bool,
    /// An array's own order of axes.
    pub axes: Option<String>,
    /// Frames, and the seconds that they last.
    pub frame_rate: Option<(u32, u32)>,
    /// SHA-256 of the file, by which no result is ever written over it unasked.
    pub digest: Option<String>,
}

/// One example: J channels over one to three axes.
#[derive(Debug, Clone, PartialEq)]
pub struct Signal {
    pub(crate) name: String,
    pub(crate) medium: Medium,
    pub(crate) shape: Shape,
    /// Axes `c [t] [y] x`.
    pub(crate) samples: Vec<f64>,
    /// A weight for each sample. Where it is 0, so is the sample.
    pub(crate) mask: Option<Vec<f64>>,
    /// A picture's opacity at each position.
    pub(crate) alpha: Option<Vec<f64>>,
    pub(crate) storage: Storage,
    /// For a crop, the median contrast of each channel of the whole. Else nothing.
    pub(crate) contrasts: Vec<f64>,
}

impl Signal {
    /// From an array with axes `c [t] [y] x`. Messages call it `name`. [`crate::io::from_array`] takes any other axes.
    pub fn from_array(name: &str, array: impl Into<Array>) -> Result<Self> {
        let array: Array = array.into();
        let Some(shape) = array.shape().get(1..).and_then(Shape::new).filter(|_| array.shape()[0] > 0) else {
            let problem = format!("its shape {:?} must be channels and one to three sizes, all above 0", array.shape());
            return Err(Error::data(name, problem));
        };
        let storage = Storage { depth: array.precision().into(), ..Storage::default() };
        Ok(Self { storage, ..Self::new(name, Medium::Array, shape, array.into_vec()) })
    }

    pub(crate) fn new(name: &str, medium: Medium, shape: Shape, samples: Vec<f64>) -> Self {
        Self {
            name: name.to_owned(),
            medium,
            shape,
            samples,
            mask: None,
            alpha: None,
            storage: Storage::default(),
            contrasts: Vec::new(),
        }
    }

    /// Gives each sample a weight w from 0 to 1, which makes the data term ½‖w·(x − Dz)‖². So 0 means
    /// missing, and whatever such a sample held is forgotten. `mask` must broadcast to the samples.
    pub fn with_mask(self, mask: impl Into<Array>) -> Result<Self> {
        let Array(mask, _) = mask.into();
        let shape = [&[self.channels()], self.shape.sizes()].concat();
        let name = format!("the mask of {}", self.name);
        let problem = || format!("its shape {:?} does not fit the samples' {shape:?}", mask.shape());
        let weights = mask.broadcast(&shape[..]).ok_or_else(|| Error::data(&name, problem()))?;
        self.masked(weights.iter().copied().collect()).map_err(|problem| Error::data(&name, problem))
    }

    /// The caller names the mask in the error.
    pub(crate) fn masked(mut self, mut weights: Vec<f64>) -> std::result::Result<Self, String> {
        if let Some(weight) = weights.iter().find(|weight| !(0.0..=1.0).contains(*weight)) {
            return Err(format!("it holds the weight {weight}; scale the weights to run from 0 (missing) to 1"));
        }
        for (weight, sample) in weights.iter_mut().zip(&mut self.samples).filter(|(weight, _)| **weight < MIN_WEIGHT) {
            *weight = 0.0;
            *sample = 0.0;
        }
        if weights.iter().all(|&weight| weight == 0.0) {
            return Err(format!("it is all zero, so nothing of {} is left; 0 means missing, and 1 present", self.name));
        }
        self.mask = weights.iter().any(|&weight| weight < 1.0).then_some(weights);
        Ok(self)
    }

    /// The samples, with axes `c [t] [y] x`.
    pub fn to_array(&self) -> Array {
        let shape = [&[self.channels()], self.shape.sizes()].concat();
        let samples = ArrayD::from_shape_vec(shape, self.samples.clone()).expect("the shape is the samples' own");
        Array(samples, self.storage.depth.precision())
    }

    /// The letters of the axes of the array that it was read from, if it was.
    pub fn axes(&self) -> Option<&str> {
        self.storage.axes.as_deref()
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn channels(&self) -> usize {
        self.samples.len() / self.shape.volume()
    }

    pub(crate) fn planes(&self) -> std::slice::ChunksExact<'_, f64> {
        self.samples.chunks_exact(self.shape.volume())
    }

    pub(crate) fn looks_grey(&self) -> bool {
        let repeats = |planes: &Vec<f64>| self.shape.all_equal(planes);
        self.medium == Medium::Picture && repeats(&self.samples) && self.mask.iter().all(repeats)
    }

    /// Without the mask.
    pub(crate) fn with_samples(&self, samples: Vec<f64>) -> Self {
        Self { storage: self.storage.clone(), ..Self::new(&self.name, self.medium, self.shape, samples) }
    }

    /// These channels, each with its mask.
    pub(crate) fn select(&self, channels: &[usize]) -> Self {
        let volume = self.shape.volume();
        let select =
            |all: &Vec<f64>| channels.iter().flat_map(|channel| &all[channel * volume..][..volume]).copied().collect();
        let contrasts = channels.iter().filter_map(|&channel| self.contrasts.get(channel).copied()).collect();
        Self { mask: self.mask.as_ref().map(select), contrasts, ..self.with_samples(select(&self.samples)) }
    }

    /// w, which is 1 without a mask.
    pub(crate) fn weights(&self) -> impl Iterator<Item = f64> {
        (0..self.samples.len()).map(|at| self.mask.as_ref().map_or(1.0, |mask| mask[at]))
    }

    /// w·x.
    pub(crate) fn weighted(&self) -> impl Iterator<Item = f64> {
        self.samples.iter().zip(self.weights()).map(|(sample, weight)| sample * weight)
    }

    /// The least and the largest of the samples that are not missing.
    pub(crate) fn range(&self) -> (f64, f64) {
        let present = self.samples.iter().zip(self.weights()).filter(|(_, weight)| *weight > 0.0);
        present.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), (&x, _)| (x.min(least), x.max(most)))
    }

    /// What a sample of 1 was in the file.
    pub(crate) fn unit(&self) -> f64 {
        match (self.medium, self.storage.depth) {
            (Medium::Picture, Depth::Bits(bits)) => f64::from(bits).exp2() - 1.0,
            (Medium::Sound { .. }, Depth::Bits(bits)) => f64::from(bits).exp2() / 2.0,
            _ => 1.0,
        }
    }

    pub(crate) fn sample_rate(&self) -> Option<u32> {
        match self.medium {
            Medium::Sound { sample_rate } => Some(sample_rate),
            _ => None,
        }
    }

    /// What a filter of this size sees from a code at `position`, with axes `c [t] [y] x`.
    pub(crate) fn patch(&self, size: Shape, position: usize) -> Vec<f64> {
        let footprint: Vec<usize> = self.shape.footprint(size, position).collect();
        self.planes().flat_map(|plane| footprint.iter().map(|&index| plane[index])).collect()
    }

    /// ½‖w·x‖², the objective of zero codes.
    pub(crate) fn half_energy(&self) -> f64 {
        0.5 * self.weighted().map(|sample| sample * sample).sum::<f64>()
    }

    /// The root mean square of w·x over all signals, but for the missing samples.
    pub(crate) fn rms(signals: &[Signal]) -> f64 {
        SignalStats::of(signals).rms()
    }

    /// What its arrays take.
    pub(crate) fn bytes(&self) -> usize {
        8 * [Some(&self.samples), self.mask.as_ref(), self.alpha.as_ref()]
            .into_iter()
            .flatten()
            .map(Vec::len)
            .sum::<usize>()
    }
}
