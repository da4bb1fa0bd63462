//! The traits that a GPU coder implements.

use super::algebra::Algebra;
use super::dispatch::{Buffers, Dispatch};
use super::executor::Executor;
use crate::backend::{CodingStep, FilterVector, Purpose, SampleVector};
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code, Penalty, Problem};

/// One signal's part of a `CoderState`.
pub struct SignalState<'a> {
    pub earlier: &'a [Code],
    pub lambda: &'a [f64],
    pub split: &'a [f64],
}

/// The part of the GPU backend that works on the codes.
///
/// A method does the same as the `Backend` method of the same name, and leaves the sums over the codes in
/// [`Algebra::code_sums`].
pub trait GpuCoder: Send {
    fn algebra(&self) -> &Algebra;
    fn buffers(&self) -> &Buffers;
    /// Returns one dispatch of every kernel that the coder can run, so that all are compiled at the start.
    fn pipeline_variants(&self) -> Vec<Dispatch>;
    fn load(&mut self, executor: &mut Executor, problem: Problem<'_>);
    fn use_dictionary(&mut self, executor: &mut Executor);
    /// Computes the norms of Dᵀx.
    fn correlate_data(&mut self, executor: &mut Executor);
    fn improve_codes(&mut self, executor: &mut Executor, step: CodingStep);
    fn commit_codes(&mut self, executor: &mut Executor);
    fn find_mismatch(&mut self, executor: &mut Executor);
    /// Appends u to `codes` at every nonzero code. A coder may also append other values of u with |u| > `threshold`.
    /// Before any coding, nothing is appended.
    fn read_u(&self, executor: &mut Executor, threshold: f32, codes: &mut [Vec<Code>]) -> Result<()>;
    fn write_state(&mut self, executor: &mut Executor, signals: &[SignalState<'_>], step: CodingStep);
    /// Reads the λ of the last iteration.
    fn read_lambda(&mut self, executor: &mut Executor, lambda: &mut [Vec<f64>]) -> Result<()>;
    /// Reads the variable v of the mask's ADMM split.
    fn read_split(&self, executor: &mut Executor, split: &mut [Vec<f64>]) -> Result<()>;
    fn read_residual(&self, executor: &mut Executor, residuals: &mut [Vec<f64>]) -> Result<()>;
    fn convolve_codes(&mut self, executor: &mut Executor, filters: FilterVector, out: SampleVector);
    fn correlate_codes(&mut self, executor: &mut Executor, samples: SampleVector, out: FilterVector);

    /// Returns the coder if it can measure the change of the codes on the device. Otherwise the host measures it.
    fn as_comparing(&mut self) -> Option<&mut dyn GpuCompare> {
        None
    }

    /// Returns the coder if it has a sparse form of its state, which is faster to move than a `CoderState`.
    fn as_offload(&mut self) -> Option<&mut dyn GpuOffload> {
        None
    }
}

/// A coder that measures the change of the codes on the device.
pub trait GpuCompare {
    /// Improves the codes, and leaves ‖Δz‖² and ‖z‖² of the last iteration in [`Algebra::code_sums`].
    fn improve_codes_and_compare(&mut self, executor: &mut Executor, step: CodingStep);
}

/// A coder that can move its state to the host and back, in a sparse form.
pub trait GpuOffload {
    fn offload(&self, executor: &mut Executor, blob: &mut Blob) -> Result<()>;
    /// Returns the penalty and the ρ that the restored codes belong to.
    fn restore(&mut self, executor: &mut Executor, contents: BlobReader<'_>, purpose: Purpose) -> (Penalty, f64);
}
