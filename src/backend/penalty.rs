//! What the objective charges for the codes, and the shrinkage S that follows from it: θ = u − S(u)
//! and z = −ρ·S(u). `shaders/include/shrinkage.wgsl` and the working set's `shrink` are its twins.

use std::ops::Range;
use std::sync::Arc;

use num_traits::Float;

use crate::model::{Blob, BlobReader, Code};

/// β‖W·z‖₁ + ½A‖z‖² + G Σₚ‖z(·, p)‖₂, but for the weights W.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Penalty {
    pub beta: f64,
    /// A and G.
    pub l2: f64,
    pub group: f64,
    pub non_negative: bool,
}

impl Penalty {
    pub fn l1(beta: f64) -> Self {
        Self { beta, ..Self::default() }
    }

    /// For signals that were divided by `scale`.
    pub fn over(self, scale: f64) -> Self {
        Self { beta: self.beta / scale, group: self.group / scale, ..self }
    }

    pub fn offload(&self, blob: &mut Blob) {
        blob.put(&[self.beta, self.l2, self.group, self.non_negative.into()]);
    }

    pub fn restore(contents: &mut BlobReader<'_>) -> Self {
        let values: &[f64] = contents.take();
        Self { beta: values[0], l2: values[1], group: values[2], non_negative: values[3] == 1.0 }
    }

    /// Its value in f64, for the codes of the one signal that `weights` is for.
    pub fn of(&self, codes: &[Code], volume: usize, weights: &CodeWeights) -> f64 {
        let mut sum = 0.0;
        let mut energies = vec![0.0; if self.group > 0.0 { volume } else { 0 }];
        for code in codes {
            let weight = f64::from(weights.at(0, volume, code.filter, code.position));
            sum += self.beta * weight * code.value.abs() + 0.5 * self.l2 * code.value.powi(2);
            energies.get_mut(code.position).into_iter().for_each(|energy| *energy += code.value.powi(2));
        }
        sum + self.group * energies.into_iter().map(f64::sqrt).sum::<f64>()
    }

    /// S(u), but for [`Self::of_group`]. `bound` is β times this code's weight.
    pub fn shrink<T: Float>(&self, u: T, bound: T, damping: T) -> T {
        (u - u.max(-bound).min(if self.non_negative { T::infinity() } else { bound })) * damping
    }

    pub fn damping(&self, rho: f64) -> f64 {
        1.0 / (1.0 + rho * self.l2)
    }

    /// What is left of the codes at one position, given the sum of their [`Self::shrink`] squared.
    pub fn of_group(&self, energy: f64, rho: f64) -> f64 {
        (1.0 - self.group * self.damping(rho) / energy.max(f64::MIN_POSITIVE).sqrt()).max(0.0)
    }
}

/// The W of a [`Penalty`].
#[derive(Debug, Clone, Default)]
pub enum CodeWeights {
    #[default]
    Uniform,
    PerFilter(Arc<[f32]>),
    /// For each signal, with axes (filter, position).
    PerCode(Vec<Arc<[f32]>>),
}

impl CodeWeights {
    /// For a signal of `volume` positions.
    #[inline]
    pub fn at(&self, signal: usize, volume: usize, filter: usize, position: usize) -> f32 {
        match self {
            Self::Uniform => 1.0,
            Self::PerFilter(weights) => weights[filter],
            Self::PerCode(weights) => weights[signal][filter * volume + position],
        }
    }

    pub fn is_uniform(&self) -> bool {
        matches!(self, Self::Uniform)
    }

    pub fn least(&self) -> f64 {
        let least = |weights: &Arc<[f32]>| f64::from(weights.iter().copied().fold(f32::INFINITY, f32::min));
        match self {
            Self::Uniform => 1.0,
            Self::PerFilter(weights) => least(weights),
            Self::PerCode(weights) => weights.iter().map(least).fold(f64::INFINITY, f64::min),
        }
    }

    /// Adds the weights of signals that come after its own.
    pub fn append(&mut self, later: Self) {
        match (self, later) {
            (Self::PerCode(own), Self::PerCode(later)) => own.extend(later),
            (own, later) => *own = later,
        }
    }

    /// For a problem of these signals alone.
    pub fn of_signals(&self, signals: Range<usize>) -> Self {
        match self {
            Self::PerCode(weights) => Self::PerCode(weights[signals].to_vec()),
            same_for_all => same_for_all.clone(),
        }
    }
}
