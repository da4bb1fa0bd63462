//! Signal-sized components beside Dz: a smooth background b, and sparse outliers e.

use std::borrow::Cow;

use dcsc_base::{Shape, Signal};
use serde::{Deserialize, Serialize};

use super::penalty::is_zero;
use super::{Blocks, dot};

/// What a sample has beyond this multiple of γ is a gross outlier.
const GROSS: f64 = 30.0;

/// The weights of ½W‖∇b‖² and γ‖e‖₁. A weight of 0 means that the model does not have that component.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ComponentWeights {
    /// W.
    #[serde(skip_serializing_if = "is_zero")]
    pub background_weight: f64,
    /// γ.
    #[serde(skip_serializing_if = "is_zero")]
    pub outlier_weight: f64,
}

/// The fitted components of one signal, with axes `c [t] [y] x`. Each is empty if the model does not have it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Components {
    /// δ, the background less the signal's [`dcsc_base::Baseline`].
    pub background: Vec<f64>,
    pub outliers: Vec<f64>,
}

impl ComponentWeights {
    pub fn has_background(self) -> bool {
        self.background_weight > 0.0
    }

    pub fn has_outliers(self) -> bool {
        self.outlier_weight > 0.0
    }

    pub fn has_any(self) -> bool {
        self.has_background() || self.has_outliers()
    }

    /// The equivalent weights for signals that were divided by `scale`.
    pub fn divided_by(self, scale: f64) -> Self {
        Self { outlier_weight: self.outlier_weight / scale, ..self }
    }

    /// The bound on the modulus of w²r.
    pub fn bound(self) -> f64 {
        if self.has_outliers() { self.outlier_weight } else { f64::INFINITY }
    }

    /// The distance over which a change of the background falls to a thousandth.
    pub fn reach(self) -> usize {
        (7.0 * self.background_weight.sqrt()).ceil() as usize
    }

    /// Components of zeros for this many samples.
    pub fn zeros(self, samples: usize) -> Components {
        let [background, outliers] =
            [self.has_background(), self.has_outliers()].map(|has| vec![0.0; samples * usize::from(has)]);
        Components { background, outliers }
    }

    /// ½W‖∇b₀‖², the penalty of a signal's baseline.
    pub fn of_baseline(self, signal: &Signal) -> f64 {
        signal.baseline.as_ref().map_or(0.0, |baseline| 0.5 * self.background_weight * baseline.roughness)
    }

    /// ½W‖∇(b₀ + δ)‖² + γ‖e‖₁.
    pub fn value(self, signal: &Signal, Components { background, outliers }: &Components) -> f64 {
        let cross = signal.baseline.as_ref().map_or(0.0, |baseline| dot(&baseline.curvature, background));
        let mut roughness = 0.0;
        for_each_difference(signal.shape, background.len(), [true; 3], |from, to| {
            roughness += (background[to] - background[from]).powi(2)
        });
        let l1_norm: f64 = moduli(signal, outliers).sum();
        self.of_baseline(signal) + self.background_weight * (cross + 0.5 * roughness) + self.outlier_weight * l1_norm
    }

    /// The data term and the outliers' penalty at zero codes: without what gross outliers add, and with it.
    pub fn costs_of_samples(self, signals: &[Signal]) -> [f64; 2] {
        let bound = self.bound();
        let huber = |size: f64| size.min(bound) * (size - 0.5 * size.min(bound));
        let sizes = signals.iter().flat_map(Signal::weighted).map(f64::abs);
        sizes.fold([0.0; 2], |[ordinary, all], size| [ordinary + huber(size.min(GROSS * bound)), all + huber(size)])
    }

    /// The signals with their samples limited to ±γ. Only that much of a sample pulls at the codes, so the defaults are
    /// chosen from these.
    pub fn clipped(self, signals: &[Signal]) -> Cow<'_, [Signal]> {
        let clip = |signal: &Signal| {
            let samples = signal.samples.iter().map(|sample| sample.clamp(-self.bound(), self.bound())).collect();
            Signal { mask: signal.mask.clone(), ..signal.with_samples(samples) }
        };
        if self.has_outliers() { signals.iter().map(clip).collect() } else { signals.into() }
    }
}

/// The modulus of each real or complex value, for `values` that are laid out like the signal's samples.
pub fn moduli<'a>(signal: &Signal, values: &'a [f64]) -> impl Iterator<Item = f64> + use<'a> {
    let volume = signal.shape.volume();
    values.chunks_exact(signal.parts() * volume).flat_map(move |channel| {
        let (re, im) = channel.split_at(volume);
        re.iter().enumerate().map(move |(at, re)| im.get(at).map_or(re.abs(), |im| (re * re + im * im).sqrt()))
    })
}

/// Calls `visit` with the two indices of each forward difference in planes of this shape, which have `length` values in
/// all. `wraps` says along which axes the last sample is followed by the first.
pub fn for_each_difference(shape: Shape, length: usize, wraps: [bool; 3], mut visit: impl FnMut(usize, usize)) {
    for (axis, wraps) in wraps.into_iter().enumerate().skip(3 - shape.axes()) {
        let stride: usize = shape.extents()[axis + 1..].iter().product();
        let last = (shape.extents()[axis] - 1) * stride;
        for start in (0..length).step_by(last + stride) {
            (start..start + last).for_each(|from| visit(from, from + stride));
            (start..start + stride * usize::from(wraps)).for_each(|to| visit(to + last, to));
        }
    }
}

impl Components {
    pub fn scaled(mut self, scale: f64) -> Self {
        self.background.iter_mut().chain(&mut self.outliers).for_each(|value| *value *= scale);
        self
    }

    /// δ + e at one sample.
    #[inline]
    pub fn at(&self, index: usize) -> f64 {
        self.background.get(index).unwrap_or(&0.0) + self.outliers.get(index).unwrap_or(&0.0)
    }

    /// Applies `change` to each of the two.
    pub fn map(&self, change: impl Fn(&[f64]) -> Vec<f64>) -> Self {
        Self { background: change(&self.background), outliers: change(&self.outliers) }
    }

    /// The host's components, from those of a backend's signals.
    pub fn join(all: Vec<Self>, blocks: Blocks) -> Vec<Self> {
        let (backgrounds, outliers) = all.into_iter().map(|own| (own.background, own.outliers)).unzip();
        let joined = blocks.join_samples(backgrounds).into_iter().zip(blocks.join_samples(outliers));
        joined.map(|(background, outliers)| Self { background, outliers }).collect()
    }
}
