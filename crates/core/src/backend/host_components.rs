//! Fits the background and the outliers in host memory, for every CPU coder. `shaders/components` does the same on a GPU.
//!
//! With m = w²(x − δ − e − Dz), and g = W∇ᵀ∇b₀ for the baseline b₀, one step lowers the objective for fixed codes:
//!
//! ```text
//! fit_background    δ' = (I + W∇ᵀ∇)⁻¹ (δ + clip(m + w²e, γ) − g)
//! fit_outliers      u = m + w²(e + δ − δ'),    m' = clip(u, γ),    e' = (u − m')/w²
//! ```

use dcsc_base::{Shape, parallel};
use rayon::prelude::*;

use super::Real;
use super::smoother::Smoother;
use crate::model::{ComponentWeights, Components, Problem, group_by_shape, shapes};

#[derive(Clone, Copy, Default)]
struct Sample<T> {
    /// w·x.
    data: T,
    weight: T,
    /// g.
    pull: T,
    background: T,
    outlier: T,
}

/// Vectors of samples are laid out as in [`super::HostCoder`].
pub struct HostComponents<T: Real> {
    weights: ComponentWeights,
    is_complex: bool,
    channels: usize,
    shapes: Vec<Shape>,
    smoothers: Vec<(Shape, Smoother<T>)>,
    samples: Vec<Sample<T>>,
    /// δ' during a step.
    smoothed: Vec<T>,
    of_baselines: f64,
    /// ½W‖∇b‖² + γ‖e‖₁ after the last step.
    pub penalty: f64,
}

/// Limits the modulus of a real or complex value.
#[inline(always)]
fn clip<T: Real, const PARTS: usize>(value: [T; PARTS], bound: T) -> [T; PARTS] {
    if PARTS == 1 {
        return value.map(|value| num_traits::clamp(value, -bound, bound));
    }
    let modulus = modulus(value);
    if modulus > bound { value.map(|part| part * (bound / modulus)) } else { value }
}

#[inline(always)]
fn modulus<T: Real, const PARTS: usize>(value: [T; PARTS]) -> T {
    if PARTS == 1 {
        num_traits::Float::abs(value[0])
    } else {
        value.iter().fold(T::zero(), |sum, &part| sum + part * part).sqrt()
    }
}

impl<T: Real> HostComponents<T> {
    /// `None` if the model has no components. `data` is w·x, and `mask` is empty if there is none.
    pub fn new(problem: Problem<'_>, data: &[T], mask: &[T]) -> Option<Self> {
        let weights = Some(problem.spec.requirements.components).filter(|weights| weights.has_any())?;
        let channels = problem.spec.dictionary.channels;
        let shapes = shapes(problem.signals);
        let smoother = |(shape, _)| (shape, Smoother::new(shape, channels, 1.0, weights.background_weight));
        let sample = |index: usize| Sample {
            data: data[index],
            weight: *mask.get(index).unwrap_or(&T::one()),
            ..Sample::default()
        };
        let mut components = Self {
            weights,
            is_complex: problem.spec.blocks().is_complex(),
            channels,
            smoothers: group_by_shape(&shapes).into_iter().filter(|_| weights.has_background()).map(smoother).collect(),
            shapes,
            samples: parallel::collect(data.len(), sample),
            smoothed: vec![T::zero(); data.len()],
            of_baselines: problem.signals.iter().map(|signal| weights.of_baseline(signal)).sum(),
            penalty: 0.0,
        };
        let curvatures =
            problem.signals.iter().map(|signal| signal.baseline.as_ref().map_or(&[][..], |own| &own.curvature));
        components.set(curvatures, |sample, curvature| sample.pull = T::of(weights.background_weight * curvature));
        Some(components)
    }

    /// Passes each sample to `set` with its value. `planes` has each signal's values with axes `c [t] [y] x`, or none.
    fn set<'a>(&mut self, planes: impl Iterator<Item = &'a [f64]>, set: impl Fn(&mut Sample<T>, f64)) {
        let mut rest = &mut self.samples[..];
        for (planes, volume) in planes.zip(self.shapes.iter().map(Shape::volume)) {
            let own = rest.split_off_mut(..self.channels * volume).expect("there are samples for each signal");
            for (channel, plane) in planes.chunks_exact(volume).enumerate() {
                own[channel..]
                    .iter_mut()
                    .step_by(self.channels)
                    .zip(plane)
                    .for_each(|(sample, &value)| set(sample, value));
            }
        }
    }

    pub fn read(&self) -> Vec<Components> {
        let mut rest = &self.samples[..];
        let of_signal = |shape: &Shape| {
            let own = rest.split_off(..self.channels * shape.volume()).expect("there are samples for each signal");
            let planes = |exists: bool, value: fn(&Sample<T>) -> T| {
                let plane =
                    |channel: usize| own[channel..].iter().step_by(self.channels).map(|sample| value(sample).into());
                (0..self.channels * usize::from(exists)).flat_map(plane).collect()
            };
            Components {
                background: planes(self.weights.has_background(), |sample| sample.background),
                outliers: planes(self.weights.has_outliers(), |sample| sample.outlier),
            }
        };
        self.shapes.iter().map(of_signal).collect()
    }

    pub fn write(&mut self, components: &[Components]) {
        self.set(components.iter().map(|own| &own.background[..]), |sample, value| sample.background = T::of(value));
        self.set(components.iter().map(|own| &own.outliers[..]), |sample, value| sample.outlier = T::of(value));
    }

    /// Writes w·(x − δ − e), or with `is_squared` that times w.
    pub fn write_data(&self, out: &mut [T], is_squared: bool) {
        parallel::zip(out, &self.samples, |out, Sample { data, weight, background, outlier, .. }| {
            *out = (data - weight * (background + outlier)) * if is_squared { weight } else { T::one() }
        });
    }

    /// Takes one step, and updates m with it.
    pub fn fit(&mut self, multipliers: &mut [T]) {
        if self.is_complex { self.fit_parts::<2>(multipliers) } else { self.fit_parts::<1>(multipliers) }
    }

    fn fit_parts<const PARTS: usize>(&mut self, multipliers: &mut [T]) {
        let bound = T::of(self.weights.bound());
        let unclipped = |samples: &[Sample<T>; PARTS], m: &[T; PARTS]| -> [T; PARTS] {
            std::array::from_fn(|part| m[part] + samples[part].weight.powi(2) * samples[part].outlier)
        };
        if self.weights.has_background() {
            parallel::for_each_chunk(&mut self.smoothed, |out, range| {
                let inputs = self.samples[range.clone()].as_chunks().0.iter().zip(multipliers[range].as_chunks().0);
                for (out, (samples, m)) in out.as_chunks_mut::<PARTS>().0.iter_mut().zip(inputs) {
                    let clipped = clip(unclipped(samples, m), bound);
                    *out = std::array::from_fn(|part| samples[part].background + (clipped[part] - samples[part].pull));
                }
            });
            self.smooth();
        }
        let of_chunk = |samples: &mut [Sample<T>], multipliers: &mut [T], smoothed: &[T]| {
            let [mut of_background, mut l1_norm] = [0.0; 2];
            let inputs = multipliers.as_chunks_mut().0.iter_mut().zip(smoothed.as_chunks::<PARTS>().0);
            for (samples, (m, smoothed)) in samples.as_chunks_mut().0.iter_mut().zip(inputs) {
                let before = unclipped(samples, m);
                let square = samples[0].weight.powi(2);
                let moves: [T; PARTS] = std::array::from_fn(|part| samples[part].background - smoothed[part]);
                let after: [T; PARTS] = std::array::from_fn(|part| before[part] + square * moves[part]);
                *m = clip(after, bound);
                let inverse = if square > T::zero() { square.recip() } else { T::zero() };
                let outliers: [T; PARTS] = std::array::from_fn(|part| (after[part] - m[part]) * inverse);
                l1_norm += modulus(outliers).into();
                for (part, clipped) in clip(before, bound).into_iter().enumerate() {
                    // The system that δ' solves gives W∇ᵀ∇δ', so its penalty needs no neighbours.
                    of_background += (smoothed[part] * (samples[part].pull + clipped + moves[part])).into();
                    samples[part].background = smoothed[part];
                    samples[part].outlier = outliers[part];
                }
            }
            0.5 * of_background + self.weights.outlier_weight * l1_norm
        };
        let chunks = self.samples.par_chunks_mut(parallel::CHUNK).zip(multipliers.par_chunks_mut(parallel::CHUNK));
        let sums: Vec<f64> = chunks
            .zip(self.smoothed.par_chunks(parallel::CHUNK))
            .map(|((samples, m), smoothed)| of_chunk(samples, m, smoothed))
            .collect();
        self.penalty = self.of_baselines + sums.iter().sum::<f64>();
    }

    fn smooth(&mut self) {
        let mut rest = &mut self.smoothed[..];
        let own =
            |shape: &Shape| rest.split_off_mut(..self.channels * shape.volume()).expect("each signal has samples");
        let signals: Vec<&mut [T]> = self.shapes.iter().map(own).collect();
        signals.into_par_iter().zip(&self.shapes).for_each(|(values, shape)| {
            self.smoothers.iter().find(|(own, _)| own == shape).expect("each shape has a smoother").1.apply(values)
        });
    }
}
