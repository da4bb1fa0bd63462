//! What the two sets of kernels each provide.

use super::algebra::Algebra;
use super::dispatch::{Buffers, Dispatch};
use super::executor::Executor;
use crate::backend::{CodingStep, FilterVector, Penalty, Problem, Purpose, SampleVector};
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code};

/// One signal's part of a `CoderState`.
pub struct SignalState<'a> {
    pub earlier: &'a [Code],
    pub lambda: &'a [f64],
    pub split: &'a [f64],
}

/// The code-sized half of the back end. Methods do what `Backend`'s of the same name do, and leave
/// what is known of the codes in [`Algebra::code_sums`].
pub trait Coder: Send {
    fn algebra(&self) -> &Algebra;
    fn buffers(&self) -> &Buffers;
    /// A dispatch of every kernel that it can run.
    fn pipeline_variants(&self) -> Vec<Dispatch>;
    fn restart(&mut self, executor: &mut Executor, problem: Problem<'_>);
    fn use_dictionary(&mut self, executor: &mut Executor);
    /// Takes the norms of Dᵀx.
    fn correlate_data(&mut self, executor: &mut Executor);
    fn improve_codes(&mut self, executor: &mut Executor, step: CodingStep);
    fn improve_codes_and_compare(&mut self, executor: &mut Executor, step: CodingStep);
    fn commit_codes(&mut self, executor: &mut Executor);
    fn find_mismatch(&mut self, executor: &mut Executor);
    /// Lists u, as if it were codes, wherever there is one. That is only beyond ±`least`.
    fn read_u(&self, executor: &mut Executor, least: f32, codes: &mut [Vec<Code>]) -> Result<()>;
    fn write_state(&mut self, executor: &mut Executor, signals: &[SignalState<'_>], step: CodingStep);
    /// That of the last iteration.
    fn read_lambda(&mut self, executor: &mut Executor, lambda: &mut [Vec<f64>]) -> Result<()>;
    /// The v of a mask's split.
    fn read_split(&self, executor: &mut Executor, split: &mut [Vec<f64>]) -> Result<()>;
    fn read_residual(&self, executor: &mut Executor, residuals: &mut [Vec<f64>]) -> Result<()>;
    fn convolve_codes(&mut self, executor: &mut Executor, filters: FilterVector, out: SampleVector);
    fn correlate_codes(&mut self, executor: &mut Executor, samples: SampleVector, out: FilterVector);
    /// Whether it has the two methods below.
    fn can_offload(&self) -> bool {
        false
    }
    fn offload(&self, _: &mut Executor, _: &mut Blob) -> Result<()> {
        unreachable!("it does not park")
    }
    /// Returns the penalty and the ρ of the codes.
    fn restore(&mut self, _: &mut Executor, _: BlobReader<'_>, _: Purpose) -> (Penalty, f64) {
        unreachable!("it does not park")
    }
}
