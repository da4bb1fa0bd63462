//! What the components add to the dual problem. For m = −λ, outliers ask that |m| ≤ γ. A background asks that m has mean
//! zero, and costs ½(m − g)ᵀ(W∇ᵀ∇)⁺(m − g) − ½W‖∇b₀‖², with g = W∇ᵀ∇b₀.

use std::borrow::Cow;

use dcsc_base::Signal;

use crate::backend::smoother::{Smoother, eigenvalue};
use crate::model::{ComponentWeights, Dictionary, Penalty, dot, moduli};

/// ∇ᵀ∇ is singular, so it is shifted by this fraction of its smallest other eigenvalue.
const SHIFT: f64 = 1e-6;

/// A dual point in the form of a residual, so that m = w·`samples`.
pub struct FeasiblePoint<'a> {
    pub samples: Cow<'a, [f64]>,
    /// The largest multiple of the point that the outliers allow, up to 1.
    pub max_scale: f64,
    /// The largest change of m from that of the given point.
    max_change: f64,
    signal: &'a Signal,
    weights: ComponentWeights,
}

impl<'a> FeasiblePoint<'a> {
    pub fn near(point: &'a [f64], signal: &'a Signal, weights: ComponentWeights) -> Self {
        let mut near = Self { samples: point.into(), max_scale: 1.0, max_change: 0.0, signal, weights };
        if !weights.has_any() {
            return near;
        }
        let volume = signal.shape.volume();
        let sizes = |point: &[f64]| {
            let multipliers: Vec<f64> = point.iter().zip(signal.weights()).map(|(r, w)| w * r).collect();
            moduli(signal, &multipliers).collect::<Vec<_>>()
        };
        let before = sizes(point);
        for (index, plane) in near.samples.to_mut().chunks_exact_mut(volume).enumerate() {
            let weight = |at: usize| signal.weight(index * volume + at);
            let sizes = &before[index / signal.parts() * volume..];
            plane.iter_mut().zip(sizes).for_each(|(r, size)| *r *= (weights.bound() / size).min(1.0));
            let add =
                |[sum, total]: [f64; 2], (at, r): (usize, &f64)| [sum + weight(at) * r, total + weight(at).powi(2)];
            let [sum, total] = plane.iter().enumerate().fold([0.0; 2], add);
            if weights.has_background() && total > 0.0 {
                plane.iter_mut().enumerate().for_each(|(at, r)| *r -= weight(at) * sum / total);
            }
        }
        near.max_change = near.samples.iter().zip(point).map(|(new, old)| (new - old).abs()).fold(0.0, f64::max);
        near.max_scale = (weights.bound() / sizes(&near.samples).into_iter().fold(0.0, f64::max)).min(1.0);
        near
    }

    /// A bound on how far the norm of a block's correlations lies from that at the given point.
    pub fn max_change_of_correlation(&self, dictionary: &Dictionary, penalty: Penalty) -> f64 {
        let l1_norms = dictionary.filters().map(|filter| filter.iter().map(|tap| tap.abs()).sum::<f64>());
        self.max_change * l1_norms.fold(0.0, f64::max) * (penalty.blocks.size() as f64).sqrt()
    }

    /// The background's cost at this multiple of the point.
    pub fn conjugate(&self, scale: f64) -> f64 {
        if !self.weights.has_background() {
            return 0.0;
        }
        let Self { signal, weights: ComponentWeights { background_weight, .. }, .. } = *self;
        let volume = signal.shape.volume();
        let longest = signal.shape.extents().into_iter().fold(2, usize::max);
        let smoother = Smoother::new(signal.shape, 1, SHIFT * eigenvalue(1, longest), 1.0);
        let pull = |index: usize| signal.baseline.as_ref().map_or(0.0, |own| background_weight * own.curvature[index]);
        let of_plane = |first: usize| {
            let excess = |index: usize| scale * signal.weight(index) * self.samples[index] - pull(index);
            let mut plane: Vec<f64> = (first..first + volume).map(excess).collect();
            let mean = plane.iter().sum::<f64>() / volume as f64;
            plane.iter_mut().for_each(|value| *value -= mean);
            let mut solved = plane.clone();
            smoother.apply(&mut solved);
            dot(&plane, &solved)
        };
        let sum: f64 = (0..self.samples.len()).step_by(volume).map(of_plane).sum();
        0.5 * (1.0 + SHIFT) * sum / background_weight - self.weights.of_baseline(signal)
    }
}
