//! The steps that the solver asks of a backend.
//!
//! The traits are cut at whole steps, so that a backend can fuse the work inside a step. A method that returns nothing
//! may only queue its work. If the device fails, the next method that returns a `Result` reports the failure.

use std::any::Any;

use dcsc_base::{Result, Shape};
use rayon::prelude::*;

use super::{
    CodeChange, CodeMove, CodeStats, CodingStep, Coefficient, ExampleSums, FilterVector, FilterWeight, NormConstraint,
    SampleVector, Scalar, ScheduleParams, Vector,
};
use crate::model::{Blob, BlobReader, Code, CoderState, Components, Penalty, Problem, merge_duplicate_codes};

/// Arithmetic on the vectors and scalars that a backend holds.
pub trait VectorOps {
    /// `values` has axes `k c [t] [y] x`.
    fn write_filters(&mut self, vector: FilterVector, values: &[f64]);
    fn read_filters(&mut self, vector: FilterVector) -> Result<Vec<f64>>;
    /// y ← keep·y + add·x, for two different vectors of one kind. A `keep` of 0 ignores y.
    fn axpby(&mut self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient);
    /// out ← Σ⟨x, y⟩ over all signals. `pairs` holds at most one pair of each kind of vector.
    fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar);
    fn read_scalar(&mut self, scalar: Scalar) -> Result<f64>;
    /// Sets the values of [`FilterWeight::Given`].
    fn set_weights(&mut self, weights: &[f64]);
    /// yₖ ← keep·yₖ + add·weightₖ·xₖ, for two different vectors. A `keep` of 0 ignores y.
    fn axpby_per_filter(&mut self, y: FilterVector, keep: f64, x: FilterVector, add: f64, weight: FilterWeight);
    fn normalize(&mut self, vector: FilterVector, constraint: NormConstraint);
    /// The norm that each filter had before the last [`Self::normalize`].
    fn read_norms(&mut self) -> Result<Vec<f64>>;
    /// Sets a tap of y to zero unless that tap is positive in at least one of the two `conditions`.
    fn zero_unless_positive(&mut self, y: FilterVector, conditions: [FilterVector; 2]);
    /// Subtracts from each channel of each filter its mean over [`FilterVector::Support`].
    fn subtract_mean(&mut self, y: FilterVector);

    /// y ← x.
    fn copy(&mut self, y: Vector, x: Vector) {
        self.axpby(y, 0.0.into(), x, 1.0.into());
    }
}

/// The steps of learning and coding. Every backend can take them, wherever its signals are.
pub trait Backend: VectorOps + Send {
    fn schedule_params(&self) -> ScheduleParams;
    /// Makes the present [`FilterVector::Dictionary`] the dictionary for all later coding. If ADMM has run, its last
    /// iteration must have had α = 1.
    fn use_dictionary(&mut self);
    /// As [`Self::use_dictionary`], and moves the codes of each filter. `last` and `steps_taken` are as in
    /// [`ResidentBackend::write_state`].
    fn use_dictionary_and_move_codes(&mut self, moves: &[CodeMove], last: CodingStep, steps_taken: usize)
    -> Result<()>;
    /// ‖Dᵀx‖∞, a β at which all codes are zero. Call it before any coding.
    fn largest_correlation(&mut self) -> Result<f64>;

    fn improve_codes(&mut self, step: CodingStep);
    /// As [`Self::improve_codes`], and measures the last iteration. The paper schedule stops on this measurement.
    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<CodeChange>;
    /// Makes the present codes the Z of all methods below, and sets [`SampleVector::Residual`].
    fn commit_codes(&mut self);

    fn code_stats(&mut self) -> Result<CodeStats>;
    /// ½‖λ + w²(x − Dz)‖², which is 0 at the optimum. Call it straight after [`Self::commit_codes`]. It overwrites
    /// [`SampleVector::Product`].
    fn measure_mismatch(&mut self) -> Result<f64>;
    /// Up to `count` filter-sized patches of the residual, the strongest first.
    fn residual_patches(&mut self, count: usize) -> Result<Vec<Vec<f64>>>;
    /// out ← Z Sᵀ filters.
    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector);
    /// out ← S Zᵀ samples, summed over all signals.
    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector);
}

/// A backend whose signals are all on one device, so that they can be replaced and their codes read at once.
pub trait ResidentBackend: Backend + Any {
    /// Takes signals of the shapes that the backend was built for, and sets the codes to zero.
    fn load(&mut self, problem: Problem<'_>);
    /// The nonzero codes of each signal, sorted by filter and position.
    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>>;
    /// [`SampleVector::Residual`] of each signal, with axes `c [t] [y] x`.
    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>>;
    /// The coder's state after a step of learning. ADMM on a GPU leaves [`CoderState::earlier`] empty.
    fn read_state(&mut self) -> Result<CoderState>;
    /// Continues from these codes of the dictionary in use, as if `step` had been the last of `steps_taken` steps. ADMM
    /// sets u ← Dᵀλ − earlier/ρ, as an iteration with α = 1 does.
    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps_taken: usize);
    /// The components of each signal. The result is empty if the model has none.
    fn read_components(&mut self) -> Result<Vec<Components>>;
    /// Call it after loading, and before the codes are written.
    fn write_components(&mut self, components: &[Components]);
    /// For each set of joined signals, the largest |Dᵀ(w·r)| of the committed residual. Under a joint penalty it is β plus
    /// the largest norm of a block's excesses over β. `None` if the coder has no quick way to find it.
    fn largest_of_residuals(&mut self, penalty: Penalty) -> Result<Option<Vec<f64>>>;
    /// A faster way to move the state than [`Self::read_state`] and [`Self::write_state`], if the coder has one.
    fn as_offload(&mut self) -> Option<&mut dyn Offload>;
    /// The backend as a batch of separate problems, if [`BackendSource::codes_batches`].
    fn as_example_batch(&mut self) -> Option<&mut dyn ExampleBatch> {
        None
    }

    /// Implements [`Backend::use_dictionary_and_move_codes`] for signals of these shapes.
    fn move_codes_on_host(
        &mut self,
        shapes: &[Shape],
        moves: &[CodeMove],
        last: CodingStep,
        steps_taken: usize,
    ) -> Result<()> {
        let mut codes = self.read_codes()?;
        codes.par_iter_mut().zip(shapes).for_each(|(codes, shape)| {
            let mut turned = Vec::new();
            for code in codes.iter_mut() {
                let CodeMove { filter, offset, factor, imaginary_factor } = moves[code.filter];
                let position = shape.moved(code.position, offset);
                if imaginary_factor != 0.0 {
                    // A product with i makes a real part imaginary, and an imaginary part real with the other sign.
                    let sign = if filter % 2 == 0 { 1.0 } else { -1.0 };
                    turned.push(Code::new(filter ^ 1, position, sign * imaginary_factor * code.value));
                }
                *code = Code { filter, position, value: factor * code.value };
            }
            codes.append(&mut turned);
            merge_duplicate_codes(codes);
        });
        // A working set's λ follows from its codes.
        let duals = if self.schedule_params().uses_rho { self.read_state()? } else { CoderState::default() };
        let state = CoderState { earlier: codes, ..duals };
        self.use_dictionary();
        self.write_state(&state.earlier, &state, last, steps_taken);
        // The second call makes the coder compute its residual again.
        self.use_dictionary();
        Ok(())
    }

    /// Implements [`Backend::improve_codes_and_compare`] by reading the codes before and after the last iteration.
    fn improve_codes_and_compare_on_host(&mut self, step: CodingStep) -> Result<CodeChange> {
        // A step of no iterations would replace the penalty and the ρ that ADMM's present u belongs to.
        if step.iterations > 1 {
            self.improve_codes(CodingStep { iterations: step.iterations - 1, ..step });
        }
        let before = self.read_codes()?;
        self.improve_codes(CodingStep { iterations: 1, ..step });
        Ok(CodeChange::between(&before, &self.read_codes()?))
    }
}

/// Makes the backends of one coder on one device.
pub trait BackendSource: Sync {
    /// Whether each backend is an [`ExampleBatch`].
    fn codes_batches(&self) -> bool;
    /// A backend that has loaded `problem`.
    fn build(&self, problem: Problem<'_>) -> Result<Box<dyn ResidentBackend>>;
}

/// A backend that codes several examples in the same steps, each as if it were alone. Joined signals are one example.
pub trait ExampleBatch {
    /// Makes coding steps leave some examples as they are.
    fn pause(&mut self, is_paused: &[bool]);
    /// ‖Dᵀx‖∞ of each example.
    ///
    /// Just after loading, the caller may give the penalty of the first coding step. That step then needs no scan of its own.
    fn largest_correlations(&mut self, first_penalty: Option<Penalty>) -> Result<Vec<f64>>;
    /// Measures the present codes. Their residual can then be read or searched.
    fn measure_examples(&mut self) -> Result<Vec<ExampleSums>>;
}

/// What restored codes will be used for. Coding needs more of the state than the matvecs do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    Matvecs,
    Coding,
}

/// Moves a coder's state off its device and back, in the coder's own sparse form.
pub trait Offload {
    /// Call it after a step of learning.
    fn offload(&mut self, blob: &mut Blob) -> Result<()>;
    /// The backend must have loaded the same signals. For [`Purpose::Coding`] it must also use the same dictionary.
    fn restore(&mut self, reader: BlobReader<'_>, purpose: Purpose);
}
