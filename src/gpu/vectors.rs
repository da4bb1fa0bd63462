//! The solver's vectors and sums on the device, which every GPU backend handles in the same way.

use dcsc_base::Result;
use dcsc_core::backend::{CodeStats, SCALARS, SampleVector, Scalar};

use super::algebra::{Algebra, CODE_SUMS};
use super::dispatch::BufferId;
use super::executor::Executor;
use super::filter_step::FilterStep;

/// The host's copy of the struct `QuadSums` of `quad_sums.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct CodeSums {
    pub multipliers: [f32; 4],
    pub energy: [f32; 4],
    pub dual_energy: f32,
    pub change: f32,
    pub largest: f32,
    pub nonzeros: f32,
}

/// What one wait for the device tells about the committed codes.
pub struct Measurement {
    pub stats: CodeStats,
    /// The first word of each extra buffer that was asked for.
    pub extra_words: Vec<u32>,
}

/// A backend whose vectors are those of an [`Algebra`].
pub trait GpuVectors {
    fn algebra_and_executor(&mut self) -> (&Algebra, &mut Executor);

    fn run_filter_step(&mut self, step: FilterStep) {
        let (algebra, executor) = self.algebra_and_executor();
        executor.run([algebra.filter_step(step)]);
    }

    fn read_code_sums(&mut self) -> Result<Vec<CodeSums>> {
        let (algebra, executor) = self.algebra_and_executor();
        Ok(bytemuck::cast_slice(&executor.read(&[(algebra.code_sums, CODE_SUMS * algebra.quads)])?).to_vec())
    }

    fn measure(&mut self, extra: &[BufferId]) -> Result<Measurement> {
        let (algebra, executor) = self.algebra_and_executor();
        let residual = SampleVector::Residual.into();
        executor.run(algebra.dot(&[(residual, residual)], Scalar::Energy));
        let mut parts = vec![(algebra.scalars, SCALARS), (algebra.code_sums, CODE_SUMS * algebra.quads)];
        parts.extend(extra.iter().map(|&buffer| (buffer, 1)));
        let mut words = executor.read_words(&parts)?;
        let extra_words = words.split_off(words.len() - extra.len());
        let sums: &[CodeSums] = bytemuck::cast_slice(&words[SCALARS..]);
        let per_filter = |of: fn(&CodeSums) -> [f32; 4]| {
            sums.iter().flat_map(of).take(algebra.dictionary.filters).map(f64::from).collect()
        };
        let stats = CodeStats {
            data_term: 0.5 * f64::from(f32::from_bits(words[Scalar::Energy as usize])),
            multipliers: per_filter(|sums| sums.multipliers),
            energy: per_filter(|sums| sums.energy),
            dual_energy: sums.iter().map(|sums| f64::from(sums.dual_energy)).sum(),
            component_penalty: 0.0,
            nonzeros: sums.iter().map(|sums| f64::from(sums.nonzeros)).sum(),
        };
        Ok(Measurement { stats, extra_words })
    }
}

/// The index of each tap of each filter, in a buffer with axes (quad, tap, filter of the quad).
pub fn packed_indices(algebra: &Algebra) -> impl Iterator<Item = usize> + use<> {
    let taps = algebra.taps;
    (0..algebra.dictionary.filters)
        .flat_map(move |filter| (0..taps).map(move |tap| (filter / 4 * taps + tap) * 4 + filter % 4))
}

/// Implements `VectorOps` for a type that has [`GpuVectors`]. Rust allows no blanket implementation of another crate's trait.
macro_rules! impl_vector_ops {
    ($backend:ty) => {
        const _: () = {
            use dcsc_base::Result;
            use dcsc_core::backend::{
                Coefficient, FilterVector, FilterWeight, NormConstraint, SCALARS, Scalar, Vector, VectorOps,
            };
            use $crate::gpu::filter_step::FilterStep;
            use $crate::gpu::vectors::packed_indices;

            impl VectorOps for $backend {
                fn write_filters(&mut self, vector: FilterVector, values: &[f64]) {
                    let (algebra, executor) = self.algebra_and_executor();
                    let mut packed = vec![0.0; 4 * algebra.quads * algebra.taps];
                    packed_indices(algebra).zip(values).for_each(|(index, &value)| packed[index] = value as f32);
                    executor.write(algebra.filters[vector as usize], &packed);
                }

                fn read_filters(&mut self, vector: FilterVector) -> Result<Vec<f64>> {
                    let (algebra, executor) = self.algebra_and_executor();
                    let packed =
                        executor.read(&[(algebra.filters[vector as usize], 4 * algebra.quads * algebra.taps)])?;
                    Ok(packed_indices(algebra).map(|index| packed[index].into()).collect())
                }

                fn axpby(&mut self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) {
                    let (algebra, executor) = self.algebra_and_executor();
                    executor.run(algebra.axpby(y, keep, x, add));
                }

                fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar) {
                    let (algebra, executor) = self.algebra_and_executor();
                    executor.run(algebra.dot(pairs, out));
                }

                fn read_scalar(&mut self, scalar: Scalar) -> Result<f64> {
                    let (algebra, executor) = self.algebra_and_executor();
                    Ok(executor.read(&[(algebra.scalars, SCALARS)])?[scalar as usize].into())
                }

                fn set_weights(&mut self, weights: &[f64]) {
                    let (algebra, executor) = self.algebra_and_executor();
                    let mut packed: Vec<f32> = weights.iter().map(|&weight| weight as f32).collect();
                    packed.resize(weights.len().next_multiple_of(4), 0.0);
                    executor.write(algebra.weights, &packed);
                }

                fn axpby_per_filter(
                    &mut self,
                    y: FilterVector,
                    keep: f64,
                    x: FilterVector,
                    add: f64,
                    weight: FilterWeight,
                ) {
                    self.run_filter_step(FilterStep::Axpby {
                        y,
                        keep: keep.into(),
                        x,
                        add: add.into(),
                        weight: Some(weight),
                    });
                }

                fn normalize(&mut self, vector: FilterVector, norm: NormConstraint) {
                    let min_norm = if norm == NormConstraint::Unit { 0.0 } else { 1.0 };
                    self.run_filter_step(FilterStep::Normalize { y: vector, min_norm });
                }

                fn read_norms(&mut self) -> Result<Vec<f64>> {
                    let (algebra, executor) = self.algebra_and_executor();
                    Ok(executor
                        .read(&[(algebra.norms, algebra.dictionary.filters)])?
                        .into_iter()
                        .map(f64::from)
                        .collect())
                }

                fn zero_unless_positive(&mut self, y: FilterVector, conditions: [FilterVector; 2]) {
                    self.run_filter_step(FilterStep::ZeroUnlessPositive { y, conditions });
                }

                fn subtract_mean(&mut self, y: FilterVector) {
                    let channels = self.algebra_and_executor().0.dictionary.channels;
                    (0..channels).for_each(|channel| self.run_filter_step(FilterStep::SubtractMean { y, channel }));
                }
            }
        };
    };
}
pub(super) use impl_vector_ops;
