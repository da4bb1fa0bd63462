//! The penalty on the codes: its value, its proximal operator and its conjugate.
//!
//! `shaders/include/shrinkage.wgsl` has the same proximal operator for the GPU.

use num_traits::Float;
use serde::{Deserialize, Serialize};

use super::{Blob, BlobReader, Code, CodeWeights};

/// β‖W·z‖₁ + ½A‖z‖² + G Σₚ‖z(·, p)‖₂, optionally with z ≥ 0. The weights W are kept apart, in [`CodeWeights`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Penalty {
    pub beta: f64,
    /// A, the weight of the elastic net.
    pub l2_weight: f64,
    /// G, the weight of the norm over the filters at each position.
    pub group_weight: f64,
    /// The weight of the norm over the channels that are coded one by one, for each filter and position.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub joint_weight: f64,
    pub non_negative_codes: bool,
}

pub(super) fn is_zero(weight: &f64) -> bool {
    *weight == 0.0
}

/// One entry of Dᵀr, with the position and the ℓ1 weight of its code.
pub struct Correlation {
    pub position: usize,
    pub value: f64,
    pub weight: f64,
}

/// The result of [`Penalty::conjugate`].
pub struct Conjugate {
    /// The largest multiple of the correlations, up to 1, at which the conjugate is known to be finite.
    pub scale: f64,
    /// The conjugate at that multiple.
    pub value: f64,
}

impl Penalty {
    pub fn l1(beta: f64) -> Self {
        Self { beta, ..Self::default() }
    }

    /// The equivalent penalty for signals that were divided by `scale`.
    pub fn divided_by(self, scale: f64) -> Self {
        Self { beta: self.beta / scale, group_weight: self.group_weight / scale, ..self }
    }

    pub fn is_plain_l1(&self) -> bool {
        *self == Self::l1(self.beta)
    }

    /// Whether the penalty couples the codes at one position, so that no code can be solved for alone.
    pub fn has_groups(&self) -> bool {
        self.group_weight > 0.0
    }

    /// Whether the penalty of a sum of two codes of equal sign is the sum of their penalties.
    pub fn is_piecewise_linear(&self) -> bool {
        self.l2_weight == 0.0 && !self.has_groups()
    }

    /// The value for the codes of one signal with `volume` positions. `weights` are those of that signal alone.
    pub fn value(&self, codes: &[Code], volume: usize, weights: &CodeWeights) -> f64 {
        let mut sum = 0.0;
        for code in codes {
            let weight = f64::from(weights.at(0, volume, code.filter, code.position));
            sum += self.beta * weight * code.value.abs() + 0.5 * self.l2_weight * code.value.powi(2);
        }
        if !self.has_groups() {
            return sum;
        }
        let mut squares: Vec<(usize, f64)> = codes.iter().map(|code| (code.position, code.value.powi(2))).collect();
        squares.sort_by_key(|&(position, _)| position);
        let norm = |group: &[(usize, f64)]| group.iter().map(|(_, square)| square).sum::<f64>().sqrt();
        sum + self.group_weight * squares.chunk_by(|a, b| a.0 == b.0).map(norm).sum::<f64>()
    }

    /// The value, given −⟨θ, z⟩ and ‖z‖². The inner product counts each norm once and the squared term twice.
    pub fn value_from_sums(&self, multiplier: f64, energy: f64) -> f64 {
        multiplier - 0.5 * self.l2_weight * energy
    }

    /// −⟨θ, z⟩ for a penalty without groups, given ‖W·z‖₁ and ‖z‖².
    pub fn multiplier(&self, weighted_l1_norm: f64, energy: f64) -> f64 {
        self.beta * weighted_l1_norm + self.l2_weight * energy
    }

    /// z − prox(z + step·correlation), where prox is the proximal operator of `step` times the penalty, for one code with
    /// this ℓ1 `weight`. The result is exactly z if the code becomes zero. Groups are ignored.
    ///
    /// A sweep waits for the result, so the formula has as few operations as possible after the correlation.
    #[inline(always)]
    pub fn decrease(&self, z: f32, correlation: f32, step: f32, weight: f32) -> f32 {
        let damping = (1.0 + step * self.l2_weight as f32).recip();
        let centre = z * (1.0 - damping);
        let bound = damping * step * self.beta as f32 * weight;
        let pull = damping * step * correlation;
        let upper = (centre + bound) - pull;
        let lower = if self.non_negative_codes { f32::NEG_INFINITY } else { centre - bound } - pull;
        let clipped = if z < upper { z } else { upper };
        if clipped > lower { clipped } else { lower }
    }

    /// ADMM's form of the proximal operator: the shrinkage S, with θ = u − S(u) and z = −ρ·S(u).
    ///
    /// `bound` is β times the code's weight. With groups, multiply the result by [`Self::group_factor`].
    pub fn shrink<T: Float>(&self, u: T, bound: T, damping: T) -> T {
        (u - u.max(-bound).min(if self.non_negative_codes { T::infinity() } else { bound })) * damping
    }

    /// The `damping` of [`Self::shrink`].
    pub fn damping(&self, rho: f64) -> f64 {
        1.0 / (1.0 + rho * self.l2_weight)
    }

    /// The factor for all codes at one position, given the sum of squares of their [`Self::shrink`].
    pub fn group_factor(&self, energy: f64, rho: f64) -> f64 {
        (1.0 - self.group_weight * self.damping(rho) / energy.max(f64::MIN_POSITIVE).sqrt()).max(0.0)
    }

    /// The parameters of the shrinkage, in the order of `shaders/include/shrinkage.wgsl`.
    pub fn shader_params(&self, rho: f64) -> [f64; 5] {
        [self.beta, rho, self.damping(rho), self.non_negative_codes.into(), self.l2_weight]
    }

    /// The convex conjugate at a multiple of all `correlations` of one signal with `volume` positions.
    pub fn conjugate(&self, correlations: impl Iterator<Item = Correlation>, volume: usize) -> Conjugate {
        let mut scale = 1.0f64;
        let mut squared_excesses = vec![0.0; volume];
        correlations.for_each(|Correlation { position, value, weight }| {
            let bound = self.beta * weight;
            let excess = self.shrink(-value, bound, 1.0).abs();
            squared_excesses[position] += excess * excess;
            if excess > 0.0 {
                scale = scale.min(bound / (bound + excess));
            }
        });
        if self.l2_weight > 0.0 {
            let beyond_group = |squared: &f64| (squared.sqrt() - self.group_weight).max(0.0).powi(2);
            let value = squared_excesses.iter().map(beyond_group).sum::<f64>() / (2.0 * self.l2_weight);
            return Conjugate { scale: 1.0, value };
        }
        let largest = squared_excesses.into_iter().fold(f64::MIN_POSITIVE, f64::max).sqrt();
        Conjugate { scale: scale.max((self.group_weight / largest).min(1.0)), value: 0.0 }
    }

    pub fn offload(&self, blob: &mut Blob) {
        blob.put(&[self.beta, self.l2_weight, self.group_weight, self.non_negative_codes.into()]);
    }

    pub fn restore(reader: &mut BlobReader<'_>) -> Self {
        let values: &[f64] = reader.take();
        Self {
            beta: values[0],
            l2_weight: values[1],
            group_weight: values[2],
            joint_weight: 0.0,
            non_negative_codes: values[3] == 1.0,
        }
    }
}
