//! The weights W of β‖W·z‖₁, matched to the examples of a problem.

use std::ops::Range;
use std::sync::Arc;

use dcsc_base::parallel;

#[derive(Debug, Clone, Default)]
pub enum CodeWeights {
    #[default]
    Uniform,
    PerFilter(Arc<Vec<f32>>),
    /// One array for each signal, with axes (filter, position).
    PerCode(Vec<Arc<Vec<f32>>>),
}

/// The variant of [`CodeWeights`], without the values.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum WeightLayout {
    #[default]
    Uniform,
    PerFilter,
    PerCode,
}

impl CodeWeights {
    /// The weight of one code of a signal with `volume` positions.
    #[inline]
    pub fn at(&self, signal: usize, volume: usize, filter: usize, position: usize) -> f32 {
        match self {
            Self::Uniform => 1.0,
            Self::PerFilter(weights) => weights[filter],
            Self::PerCode(weights) => weights[signal][filter * volume + position],
        }
    }

    pub fn layout(&self) -> WeightLayout {
        match self {
            Self::Uniform => WeightLayout::Uniform,
            Self::PerFilter(_) => WeightLayout::PerFilter,
            Self::PerCode(_) => WeightLayout::PerCode,
        }
    }

    pub fn is_uniform(&self) -> bool {
        matches!(self, Self::Uniform)
    }

    pub fn min(&self) -> f64 {
        let min = |weights: &Arc<Vec<f32>>| f64::from(parallel::min(weights));
        match self {
            Self::Uniform => 1.0,
            Self::PerFilter(weights) => min(weights),
            Self::PerCode(weights) => weights.iter().map(min).fold(f64::INFINITY, f64::min),
        }
    }

    /// The same weights for both parts of complex codes, given the number of complex `filters`.
    pub fn for_both_parts(self, filters: usize) -> Self {
        let doubled = |weights: &Arc<Vec<f32>>| {
            Arc::new(
                weights.chunks_exact(weights.len() / filters).flat_map(|map| [map; 2]).flatten().copied().collect(),
            )
        };
        match self {
            Self::Uniform => Self::Uniform,
            Self::PerFilter(weights) => Self::PerFilter(doubled(&weights)),
            Self::PerCode(weights) => Self::PerCode(weights.iter().map(doubled).collect()),
        }
    }

    /// Appends the weights of later signals.
    pub fn append(&mut self, later: Self) {
        match (self, later) {
            (Self::PerCode(weights), Self::PerCode(later)) => weights.extend(later),
            (weights, later) => *weights = later,
        }
    }

    /// The weights of a range of the signals.
    pub fn of_signals(&self, signals: Range<usize>) -> Self {
        match self {
            Self::PerCode(weights) => Self::PerCode(weights[signals].to_vec()),
            same_for_all => same_for_all.clone(),
        }
    }
}
