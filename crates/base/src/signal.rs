//! A signal with its mask.

use std::ops::Range;

use ndarray::ArrayD;
use serde::{Deserialize, Serialize};

use crate::{Array, Depth, Error, IntegerScale, Result, Shape, Storage, parallel};

/// Smaller mask weights are set to 0, so that the square of every weight can be represented in f32.
const MIN_WEIGHT: f64 = 1e-6;

/// The kind of data in a signal, which decides the signal's default preprocessing.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Medium {
    /// A picture or a video.
    Picture,
    Sound {
        sample_rate: u32,
    },
    Array,
}

impl Medium {
    pub fn sample_rate(self) -> Option<f64> {
        if let Self::Sound { sample_rate } = self { Some(sample_rate.into()) } else { None }
    }
}

/// One example, such as a picture, a clip or a sound. A signal has J channels over one to three axes.
#[derive(Debug, Clone, PartialEq)]
pub struct Signal {
    #[doc(hidden)]
    pub name: String,
    #[doc(hidden)]
    pub medium: Medium,
    #[doc(hidden)]
    pub shape: Shape,
    /// The samples, with axes `c [t] [y] x`.
    #[doc(hidden)]
    pub samples: Vec<f64>,
    /// A weight for each sample. A sample whose weight is 0 is also 0.
    #[doc(hidden)]
    pub mask: Option<Vec<f64>>,
    /// A picture's opacity at each position.
    #[doc(hidden)]
    pub alpha: Option<Vec<f64>>,
    #[doc(hidden)]
    pub storage: Storage,
    /// For a part of a signal, the number that preprocessing takes from each channel of the whole signal: the median
    /// contrast or the mean. Empty for other signals.
    #[doc(hidden)]
    pub levels: Vec<f64>,
    /// Only under a fitted background.
    #[doc(hidden)]
    pub baseline: Option<Box<Baseline>>,
}

/// What the solver needs of b₀, a first estimate of the background that has been subtracted from the samples. The solver
/// fits only the correction δ = b − b₀, which keeps its precision under a strong background.
#[derive(Debug, Clone, PartialEq)]
pub struct Baseline {
    /// ∇ᵀ∇b₀ at each sample.
    pub curvature: Vec<f64>,
    /// ‖∇b₀‖².
    pub roughness: f64,
}

impl Signal {
    /// Creates a signal from an array with axes `c [t] [y] x`. Messages refer to the signal as `name`. For arrays with
    /// other axes, use `io::from_array`. NaN marks a missing sample.
    pub fn from_array(name: &str, array: impl Into<Array>) -> Result<Self> {
        let array: Array = array.into();
        let Some(shape) = array.shape().get(1..).and_then(Shape::new).filter(|_| array.shape()[0] > 0) else {
            let problem = format!(
                "the shape {:?} must be a number of channels followed by one to three sizes, all above 0",
                array.shape()
            );
            return Err(Error::data(name, problem));
        };
        let storage = Storage { depth: array.precision().into(), is_complex: array.is_complex(), ..Storage::default() };
        let mut signal =
            Self { storage, ..Self::new(name, Medium::Array, shape, Array::from(array.into_planes(0)).into_vec()) };
        signal.mask_nan();
        Ok(signal)
    }

    pub fn new(name: &str, medium: Medium, shape: Shape, samples: Vec<f64>) -> Self {
        Self {
            name: name.to_owned(),
            medium,
            shape,
            samples,
            mask: None,
            alpha: None,
            storage: Storage::default(),
            levels: Vec::new(),
            baseline: None,
        }
    }

    /// Gives each sample a weight w from 0 to 1, which makes the data term ½‖w·(x − Dz)‖². A weight of 0 marks a
    /// missing sample, whose value is discarded. `mask` must broadcast to the shape of the samples. A sample that is
    /// missing already stays so.
    pub fn with_mask(self, mask: impl Into<Array>) -> Result<Self> {
        let name = format!("the mask of {}", self.name);
        let mask = mask.into().into_real("a mask").map_err(|problem| Error::data(&name, problem))?;
        let shape = [&[self.true_channels()], self.shape.sizes()].concat();
        let problem = || format!("the mask's shape {:?} does not fit the signal's shape {shape:?}", mask.shape());
        let weights = mask.broadcast(&shape[..]).ok_or_else(|| Error::data(&name, problem()))?;
        let planes = weights.outer_iter().flat_map(|plane| std::iter::repeat_n(plane, self.parts()));
        let weights =
            planes.flatten().zip(self.weights()).map(|(&new, old)| if old > 0.0 { new } else { 0.0 }).collect();
        self.masked(weights).map_err(|problem| Error::data(&name, problem))
    }

    /// Like [`Self::with_mask`], but takes one weight for each sample. The caller adds the mask's name to the error
    /// message.
    pub fn masked(mut self, mut weights: Vec<f64>) -> std::result::Result<Self, String> {
        if let Some(weight) = weights.iter().find(|weight| !(0.0..=1.0).contains(*weight)) {
            let weight = super::short_number(*weight);
            return Err(format!("the mask holds the weight {weight}; scale the weights to run from 0 (missing) to 1"));
        }
        self.tie_parts(&mut weights);
        for (weight, sample) in weights.iter_mut().zip(&mut self.samples).filter(|(weight, _)| **weight < MIN_WEIGHT) {
            *weight = 0.0;
            *sample = 0.0;
        }
        if weights.iter().all(|&weight| weight == 0.0) {
            return Err(format!(
                "the mask is all zero, so nothing of {} is left; 0 means missing, and 1 means present",
                self.name
            ));
        }
        self.mask = weights.iter().any(|&weight| weight < 1.0).then_some(weights);
        Ok(self)
    }

    /// Gives both parts of each complex sample the smaller of their weights.
    fn tie_parts(&self, weights: &mut [f64]) {
        let volume = self.shape.volume();
        for channel in weights.chunks_exact_mut(2 * volume).filter(|_| self.storage.is_complex) {
            let (real, imaginary) = channel.split_at_mut(volume);
            real.iter_mut().zip(&*imaginary).for_each(|(weight, other)| *weight = weight.min(*other));
            imaginary.copy_from_slice(real);
        }
    }

    /// Returns the samples as an array with axes `c [t] [y] x`.
    pub fn to_array(&self) -> Array {
        let shape = [&[self.channels()], self.shape.sizes()].concat();
        let samples =
            ArrayD::from_shape_vec(shape, self.samples.clone()).expect("the shape matches the number of samples");
        Array::from_planes(samples, 0, self.storage.is_complex, self.storage.depth.precision())
    }

    /// Returns the axis letters of the array from which the signal was read, or `None` if no axis order was recorded.
    pub fn axes(&self) -> Option<&str> {
        self.storage.axes.as_deref()
    }

    /// Returns the name by which messages refer to the signal.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the shape of one channel.
    #[inline]
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Returns the number of real channels. A complex channel counts as two: its real part, and its imaginary part.
    #[inline]
    pub fn channels(&self) -> usize {
        self.samples.len() / self.shape.volume()
    }

    /// Returns the number of channels, J, whether they are real or complex.
    pub fn true_channels(&self) -> usize {
        self.channels() / self.parts()
    }

    /// Returns whether the samples are complex.
    pub fn is_complex(&self) -> bool {
        self.storage.is_complex
    }

    /// The planes of one channel: 2 for complex samples, and otherwise 1.
    #[inline]
    pub fn parts(&self) -> usize {
        1 + usize::from(self.storage.is_complex)
    }

    #[inline]
    pub fn planes(&self) -> std::slice::ChunksExact<'_, f64> {
        self.samples.chunks_exact(self.shape.volume())
    }

    /// Whether the signal can be shown in grey or in colour.
    pub fn fits_picture(&self) -> bool {
        self.shape.axes() > 1 && [1, 3].contains(&self.channels())
    }

    pub fn looks_grey(&self) -> bool {
        let has_equal_planes = |planes: &Vec<f64>| self.shape.planes_are_equal(planes);
        self.medium == Medium::Picture && has_equal_planes(&self.samples) && self.mask.iter().all(has_equal_planes)
    }

    /// A signal with the same name, shape and format, but with these samples and no mask.
    pub fn with_samples(&self, samples: Vec<f64>) -> Self {
        Self { storage: self.storage.clone(), ..Self::new(&self.name, self.medium, self.shape, samples) }
    }

    /// A signal with the same mask, whose masked samples w·x are `weighted`.
    pub fn with_weighted_samples(&self, weighted: &[f64]) -> Self {
        let sample = |index: usize| if self.weight(index) > 0.0 { weighted[index] / self.weight(index) } else { 0.0 };
        Self { mask: self.mask.clone(), ..self.with_samples(parallel::collect(weighted.len(), sample)) }
    }

    /// A signal that has only these channels, each with its mask.
    pub fn select(&self, channels: &[usize]) -> Self {
        let volume = self.shape.volume();
        let select =
            |all: &Vec<f64>| channels.iter().flat_map(|channel| &all[channel * volume..][..volume]).copied().collect();
        let levels = channels.iter().filter_map(|&channel| self.levels.get(channel).copied()).collect();
        Self { mask: self.mask.as_ref().map(select), levels, ..self.with_samples(select(&self.samples)) }
    }

    /// The mask weight w of a sample, which is 1 if there is no mask.
    #[inline]
    pub fn weight(&self, index: usize) -> f64 {
        self.mask.as_ref().map_or(1.0, |mask| mask[index])
    }

    pub fn weights(&self) -> impl Iterator<Item = f64> {
        (0..self.samples.len()).map(|index| self.weight(index))
    }

    #[inline]
    pub fn weighted_at(&self, index: usize) -> f64 {
        self.weight(index) * self.samples[index]
    }

    /// The masked samples w·x.
    pub fn weighted(&self) -> impl Iterator<Item = f64> {
        (0..self.samples.len()).map(|index| self.weighted_at(index))
    }

    /// The minimum and the maximum of the samples that are not missing.
    pub fn range(&self) -> (f64, f64) {
        let none = (f64::INFINITY, f64::NEG_INFINITY);
        let widen = |(min, max): (f64, f64), (low, high): (f64, f64)| {
            (if low < min { low } else { min }, if high > max { high } else { max })
        };
        let of_chunk = |indices: Range<usize>| {
            let present = indices.filter(|&index| self.weight(index) > 0.0);
            present.map(|index| (self.samples[index], self.samples[index])).fold(none, widen)
        };
        parallel::of_chunks(self.samples.len(), &of_chunk).fold(none, widen)
    }

    /// The value in the file that corresponds to a sample of 1, such as 255 for an 8-bit picture.
    pub fn full_scale(&self) -> f64 {
        match (self.medium, self.storage.depth) {
            (Medium::Picture, Depth::Bits(bits)) => f64::from(bits).exp2() - 1.0,
            (Medium::Sound { .. }, Depth::Bits(bits)) => f64::from(bits).exp2() / 2.0,
            _ => 1.0,
        }
    }

    /// `None` if the signal was not read from integers.
    pub fn integer_scale(&self) -> Option<IntegerScale> {
        let (Depth::Bits(bits) | Depth::Counts(bits)) = self.storage.depth else { return None };
        let count = f64::from(bits).exp2();
        let is_sound = matches!(self.medium, Medium::Sound { .. });
        let min = if self.storage.signed || is_sound { -count / 2.0 } else { 0.0 };
        let [step, zero] = match self.storage.depth {
            Depth::Counts(_) => self.storage.calibration.unwrap_or([1.0, 0.0]),
            _ => [1.0, if is_sound { 0.0 } else { -min }].map(|level| level / self.full_scale()),
        };
        Some(IntegerScale { step, zero, min, max: min + count - 1.0 })
    }

    /// Makes `io::write_signals` store 32-bit floats, which are neither rounded nor clipped. A picture that was
    /// read from integers returns to the units of its file, such as 0 to 255. Sound stays scaled to [−1, 1].
    pub fn into_float32(mut self) -> Self {
        if let (Medium::Picture, Depth::Bits(_)) = (self.medium, self.storage.depth) {
            let scale = self.full_scale();
            let lowest = if self.storage.signed { -(scale + 1.0) / 2.0 } else { 0.0 };
            self.samples.iter_mut().for_each(|sample| *sample = lowest + scale * *sample);
        }
        self.storage.depth = Depth::Float32;
        self.storage.signed = false;
        self.storage.calibration = None;
        self
    }

    /// The samples, with NaN for each missing one.
    pub fn samples_or_nan(&self) -> impl Iterator<Item = f64> + Clone {
        let is_missing = |index: usize| self.mask.as_ref().is_some_and(|mask| mask[index] == 0.0);
        self.samples.iter().enumerate().map(move |(index, &sample)| if is_missing(index) { f64::NAN } else { sample })
    }

    /// Gives weight 0 to each NaN.
    pub fn mask_nan(&mut self) {
        if parallel::position(&self.samples, |sample| sample.is_nan()).is_some() {
            let weight = |(sample, weight): (&f64, f64)| if sample.is_nan() { 0.0 } else { weight };
            let mut mask: Vec<f64> = self.samples.iter().zip(self.weights()).map(weight).collect();
            self.tie_parts(&mut mask);
            self.samples
                .iter_mut()
                .zip(&mask)
                .filter(|(_, weight)| **weight == 0.0)
                .for_each(|(sample, _)| *sample = 0.0);
            self.mask = Some(mask);
        }
    }

    /// The sample rate in hertz.
    pub fn sample_rate(&self) -> Option<f64> {
        self.medium.sample_rate().or(self.storage.sample_rate)
    }

    /// The samples under a filter of this size whose code is at `position`, with axes `c [t] [y] x`.
    pub fn patch(&self, size: Shape, position: usize) -> Vec<f64> {
        let footprint: Vec<usize> = self.shape.footprint(size, position).collect();
        self.planes().flat_map(|plane| footprint.iter().map(|&index| plane[index])).collect()
    }

    /// ½‖w·x‖², which is the objective when all codes are zero.
    pub fn half_energy(&self) -> f64 {
        0.5 * parallel::sum(self.samples.len(), &|indices| indices.map(|index| self.weighted_at(index).powi(2)).sum())
    }

    /// The memory used by the samples, the mask and the opacity, in bytes.
    pub fn bytes(&self) -> usize {
        8 * [Some(&self.samples), self.mask.as_ref(), self.alpha.as_ref()]
            .into_iter()
            .flatten()
            .map(Vec::len)
            .sum::<usize>()
    }
}
