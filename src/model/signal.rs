use ndarray::{ArrayD, ArrayViewD, Axis};

use super::Shape;

/// Where a signal came from, which decides its default preprocessing.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Medium {
    /// A picture or a video.
    Picture,
    Sound {
        sample_rate: u32,
    },
    Array,
}

/// One example: J channels over one to three axes.
#[derive(Debug, Clone, PartialEq)]
pub struct Signal {
    pub(crate) name: String,
    pub(crate) medium: Medium,
    pub(crate) shape: Shape,
    /// Axes `c [t] [y] x`.
    pub(crate) samples: Vec<f64>,
}

impl Signal {
    /// From an array with axes `c [t] [y] x`. `None` if it is empty or has other than 2 to 4 axes.
    pub fn from_array(name: &str, array: ArrayViewD<'_, f64>) -> Option<Self> {
        let shape = Shape::new(array.shape().get(1..)?)?;
        (array.len_of(Axis(0)) > 0).then(|| Self {
            name: name.to_owned(),
            medium: Medium::Array,
            shape,
            samples: array.iter().copied().collect(),
        })
    }

    /// The samples, with axes `c [t] [y] x`.
    pub fn to_array(&self) -> ArrayD<f64> {
        let shape = [&[self.channels()], self.shape.sizes()].concat();
        ArrayD::from_shape_vec(shape, self.samples.clone()).expect("the shape is the samples' own")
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

    pub(crate) fn with_samples(&self, samples: Vec<f64>) -> Self {
        Self { name: self.name.clone(), medium: self.medium, shape: self.shape, samples }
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

    /// The root mean square over all samples of all signals.
    pub(crate) fn rms(signals: &[Signal]) -> f64 {
        let samples = || signals.iter().flat_map(|signal| &signal.samples);
        (samples().map(|sample| sample * sample).sum::<f64>() / samples().count() as f64).sqrt()
    }
}
