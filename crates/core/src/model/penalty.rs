//! The penalty on the codes: its value, its proximal operator and its conjugate.
//!
//! `shaders/include/shrinkage.wgsl` has the same proximal operator for the GPU.

use num_traits::Float;
use serde::{Deserialize, Serialize};

use super::{Blob, BlobReader, Blocks, Code, CodeWeights};

/// β‖W·z‖₁ + ½A‖z‖², plus multiples of the norms of joint blocks and of groups, optionally with z ≥ 0. The weights W are
/// kept apart, in [`CodeWeights`].
///
/// The norms are nested: a modulus lies in a joint block, and a block in the group of its position. So the proximal
/// operator shrinks each in turn, from the smallest on.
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
    /// How the solver's codes form blocks. It follows from the inputs, so a stored model does not have it.
    #[serde(skip)]
    #[doc(hidden)]
    pub blocks: Blocks,
}

pub(super) fn is_zero(weight: &f64) -> bool {
    *weight == 0.0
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
        let [beta, group_weight, joint_weight] =
            [self.beta, self.group_weight, self.joint_weight].map(|weight| weight / scale);
        Self { beta, group_weight, joint_weight, ..self }
    }

    pub fn is_plain_l1(&self) -> bool {
        *self == Self::l1(self.beta)
    }

    /// Whether the penalty couples the codes at one position, so that no code can be solved for alone.
    pub fn has_groups(&self) -> bool {
        self.group_weight > 0.0
    }

    /// Whether the codes must shrink in [`Blocks`].
    pub fn has_blocks(&self) -> bool {
        self.blocks.is_complex() || self.joint_weight > 0.0
    }

    /// Whether the codes of similar filters tend to be nonzero together.
    pub fn spreads_codes(&self) -> bool {
        self.l2_weight > 0.0 || self.has_groups()
    }

    /// Whether the penalty of a sum of two codes of equal sign is the sum of their penalties.
    pub fn is_piecewise_linear(&self) -> bool {
        !self.spreads_codes() && !self.has_blocks()
    }

    /// The value for the codes of one signal with `volume` positions. `weights` are those of that signal alone.
    pub fn value(&self, codes: &[Code], volume: usize, weights: &CodeWeights) -> f64 {
        let codes = self.blocks.moduli(codes);
        let mut sum = 0.0;
        for code in codes.iter() {
            let weight = f64::from(weights.at(0, volume, code.filter, code.position));
            sum += self.beta * weight * code.value.abs() + 0.5 * self.l2_weight * code.value.powi(2);
        }
        let norms = |weight: f64, key: &dyn Fn(&Code) -> usize| {
            let square = |code: &Code| (key(code), code.value.powi(2));
            let mut squares: Vec<(usize, f64)> = codes.iter().take_while(|_| weight > 0.0).map(square).collect();
            squares.sort_by_key(|&(key, _)| key);
            let norm = |group: &[(usize, f64)]| group.iter().map(|(_, square)| square).sum::<f64>().sqrt();
            weight * squares.chunk_by(|a, b| a.0 == b.0).map(norm).sum::<f64>()
        };
        sum + norms(self.joint_weight, &|code| self.blocks.filter_of(code.filter) * volume + code.position)
            + norms(self.group_weight, &|code| code.position)
    }

    /// The value, given −⟨θ, z⟩ and ‖z‖². The inner product counts each norm once and the squared term twice.
    pub fn value_from_sums(&self, multiplier: f64, energy: f64) -> f64 {
        multiplier - 0.5 * self.l2_weight * energy
    }

    /// −⟨θ, z⟩ for a penalty without groups, given ‖W·z‖₁ and ‖z‖².
    pub fn multiplier(&self, weighted_l1_norm: f64, energy: f64) -> f64 {
        self.beta * weighted_l1_norm + self.l2_weight * energy
    }

    /// Passes −θ·z of each of a block's `values` to `visit`, with its index. `weight` gives each channel's ℓ1 weight.
    #[inline(always)]
    pub fn multipliers_of_block(
        &self,
        values: &[f64],
        weight: impl Fn(usize) -> f64,
        mut visit: impl FnMut(usize, f64),
    ) {
        let inverse_norm = |values: &[f64]| values.iter().map(|z| z * z).sum::<f64>().sqrt().max(1e-150).recip();
        let common =
            self.l2_weight + if self.joint_weight > 0.0 { self.joint_weight * inverse_norm(values) } else { 0.0 };
        for (channel, parts) in values.chunks_exact(self.blocks.parts).enumerate() {
            let factor = common + self.beta * weight(channel) * inverse_norm(parts);
            parts.iter().enumerate().for_each(|(part, z)| visit(channel * parts.len() + part, factor * z * z));
        }
    }

    /// Applies the proximal operator of `step` times the ℓ1 and the joint term to a block, and multiplies the result by
    /// `damping`. `weight` gives each channel's ℓ1 weight.
    #[inline(always)]
    pub fn shrink_block<T: Float>(&self, values: &mut [T], step: T, damping: T, weight: impl Fn(usize) -> T) {
        let [beta, joint] = [self.beta, self.joint_weight].map(|weight| step * T::from(weight).expect("it is a float"));
        let factor =
            |bound: T, energy: T| (T::one() - bound / energy.sqrt().max(T::min_positive_value())).max(T::zero());
        let mut energy = T::zero();
        for (channel, parts) in values.chunks_exact_mut(self.blocks.parts).enumerate() {
            let bound = beta * weight(channel);
            if let [re, im] = parts {
                let factor = factor(bound, *re * *re + *im * *im);
                (*re, *im) = (factor * *re, factor * *im);
            } else {
                parts[0] = -self.shrink(-parts[0], bound, T::one());
            }
            energy = parts.iter().fold(energy, |sum, &part| sum + part * part);
        }
        let kept = if self.joint_weight > 0.0 { damping * factor(joint, energy) } else { damping };
        values.iter_mut().for_each(|value| *value = kept * *value);
    }

    /// z − prox(z + step·correlation), where prox is the proximal operator of `step` times the penalty, for one code with
    /// this ℓ1 `weight`. The result is exactly z if the code becomes zero. Groups and blocks are ignored.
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
    pub fn shader_params(&self, rho: f64) -> [f64; 6] {
        [self.beta, rho, self.damping(rho), self.non_negative_codes.into(), self.l2_weight, self.joint_weight]
    }

    /// The largest multiple of some correlations, up to 1, that is known to be feasible under uniform weights. `largest`
    /// is that of [`crate::backend::ResidentBackend::largest_of_residuals`].
    pub fn feasible_scale(&self, largest: f64) -> f64 {
        ((self.beta + self.joint_weight) / largest).min(1.0)
    }

    /// The convex conjugate at a multiple of Dᵀr, for one signal with `volume` positions and a dictionary of this many real
    /// `filters`. `correlate` gives the map of Dᵀr for one index of the codes.
    pub fn conjugate(
        &self,
        correlate: impl Fn(usize) -> Vec<f64>,
        filters: usize,
        volume: usize,
        weights: &CodeWeights,
    ) -> Conjugate {
        let beyond =
            |squared: f64, bound: f64| if bound > 0.0 { (squared.sqrt() - bound).max(0.0).powi(2) } else { squared };
        let mut l1_scale = 1.0f64;
        let mut largest_block = 0.0f64;
        // Both hold squared excesses over the bounds of the norms within.
        let mut of_groups = vec![0.0; volume];
        let mut of_blocks = vec![0.0; volume];
        for filter in 0..filters / self.blocks.parts {
            for index in self.blocks.members(filter).step_by(self.blocks.parts) {
                let mut map = correlate(index);
                if self.blocks.is_complex() {
                    map.iter_mut().zip(correlate(index + 1)).for_each(|(re, im)| *re = (*re * *re + im * im).sqrt());
                }
                for (position, (value, sum)) in map.into_iter().zip(&mut of_blocks).enumerate() {
                    let bound = self.beta * f64::from(weights.at(0, volume, index, position));
                    let excess = self.shrink(-value, bound, 1.0).abs();
                    *sum += excess * excess;
                    if excess > 0.0 {
                        l1_scale = l1_scale.min(bound / (bound + excess));
                    }
                }
            }
            for (sum, block) in of_groups.iter_mut().zip(&mut of_blocks) {
                largest_block = largest_block.max(*block);
                *sum += beyond(std::mem::take(block), self.joint_weight);
            }
        }
        if self.l2_weight > 0.0 {
            let value =
                of_groups.iter().map(|&sum| beyond(sum, self.group_weight)).sum::<f64>() / (2.0 * self.l2_weight);
            return Conjugate { scale: 1.0, value };
        }
        let within = |bound: f64, largest: f64| bound / largest.max(f64::MIN_POSITIVE).sqrt();
        let largest_group = of_groups.into_iter().fold(0.0, f64::max);
        let scale =
            l1_scale.max(within(self.joint_weight, largest_block)).max(within(self.group_weight, largest_group));
        Conjugate { scale: scale.min(1.0), value: 0.0 }
    }

    pub fn offload(&self, blob: &mut Blob) {
        blob.put(&[self.beta, self.l2_weight, self.group_weight, self.joint_weight, self.non_negative_codes.into()]);
        blob.put(&[self.blocks]);
    }

    pub fn restore(reader: &mut BlobReader<'_>) -> Self {
        let [beta, l2_weight, group_weight, joint_weight, sign]: [f64; 5] =
            bytemuck::cast_slice::<f64, _>(reader.take())[0];
        Self { beta, l2_weight, group_weight, joint_weight, non_negative_codes: sign == 1.0, blocks: reader.take()[0] }
    }
}
