//! The level of one channel's noise, and the transform that gives it one σ everywhere.

use dcsc_base::Shape;
use rayon::prelude::*;

use super::level_map::LevelMap;
use super::shot::Shot;

#[derive(Debug, Clone)]
pub enum Level {
    /// The same σ everywhere.
    Constant(f64),
    Shot(Shot),
    Map(LevelMap),
}

impl Level {
    /// Replaces each sample by `map` of it and of its σ. That σ is 0 for shot noise.
    fn map(&self, shape: Shape, plane: &mut [f64], map: &(dyn Fn(f64, f64) -> f64 + Sync)) {
        let constant = match self {
            Self::Map(levels) => {
                return plane.par_chunks_exact_mut(shape.extents()[2]).enumerate().for_each(|(row, samples)| {
                    samples.iter_mut().zip(levels.row(row)).for_each(|(sample, sigma)| *sample = map(*sample, sigma));
                });
            }
            Self::Constant(sigma) => *sigma,
            Self::Shot(_) => 0.0,
        };
        dcsc_base::parallel::for_each_chunk(plane, |chunk, _| {
            chunk.iter_mut().for_each(|sample| *sample = map(*sample, constant))
        });
    }

    /// Gives the noise the standard deviation `sigma`, or with `undoes` takes that transform back.
    pub fn transform(&self, shape: Shape, plane: &mut [f64], sigma: f64, undoes: bool) {
        let centre = if let Self::Map(levels) = self { levels.centre } else { 0.0 };
        match (self, undoes) {
            (Self::Constant(own), _) if *own == sigma => {}
            (Self::Shot(shot), false) => self.map(shape, plane, &|sample, _| sigma * shot.stabilize(sample)),
            (Self::Shot(shot), true) => self.map(shape, plane, &|sample, _| shot.undo(sample / sigma)),
            (_, false) => self.map(shape, plane, &|sample, own| centre + (sample - centre) * sigma / own),
            (_, true) => self.map(shape, plane, &|sample, own| centre + (sample - centre) * own / sigma),
        }
    }

    /// Replaces an estimate of each sample by the variance of its noise.
    pub fn variances(&self, shape: Shape, plane: &mut [f64]) {
        match self {
            Self::Shot(shot) => self.map(shape, plane, &|mean, _| shot.variance(mean)),
            _ => self.map(shape, plane, &|_, sigma| sigma * sigma),
        }
    }

    /// The lowest and the highest σ, or the size of one photon.
    pub fn range(&self) -> [f64; 2] {
        match self {
            Self::Constant(value) | Self::Shot(Shot { gain: value, .. }) => [*value; 2],
            Self::Map(levels) => [f64::min, f64::max].map(|pick| levels.sigmas.iter().copied().fold(f64::NAN, pick)),
        }
    }
}
