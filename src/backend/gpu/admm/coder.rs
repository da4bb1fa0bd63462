//! The traits that each set of ADMM's kernels implements.

use crate::backend::gpu::algebra::Algebra;
use crate::backend::gpu::dispatch::{Buffers, Dispatch};
use crate::backend::gpu::executor::Executor;
use crate::backend::{CodingStep, FilterVector, Purpose, SampleVector};
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code, Problem};

/// One signal's part of a `CoderState`.
pub struct SignalState<'a> {
    pub earlier: &'a [Code],
    pub lambda: &'a [f64],
    pub split: &'a [f64],
}

/// The part of `GpuAdmm` that works on the codes.
///
/// A method does the same as the `Backend` method of the same name, and leaves the sums over the codes in
/// [`Algebra::code_sums`].
pub trait AdmmKernels: Send {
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
    fn read_codes(&mut self, executor: &mut Executor) -> Result<Vec<Vec<Code>>>;
    fn write_state(&mut self, executor: &mut Executor, signals: &[SignalState<'_>], step: CodingStep);
    /// Reads the λ of the last iteration.
    fn read_lambda(&mut self, executor: &mut Executor, lambda: &mut [Vec<f64>]) -> Result<()>;
    /// Reads the variable v of the mask's ADMM split.
    fn read_split(&self, executor: &mut Executor, split: &mut [Vec<f64>]) -> Result<()>;
    fn read_residual(&self, executor: &mut Executor, residuals: &mut [Vec<f64>]) -> Result<()>;
    fn convolve_codes(&mut self, executor: &mut Executor, filters: FilterVector, out: SampleVector);
    fn correlate_codes(&mut self, executor: &mut Executor, samples: SampleVector, out: FilterVector);

    /// Tells a coder whose work depends on it how many codes are nonzero.
    fn set_nonzeros(&mut self, _: usize) {}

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
    fn offload(&mut self, executor: &mut Executor, blob: &mut Blob) -> Result<()>;
    fn restore(&mut self, executor: &mut Executor, contents: BlobReader<'_>, purpose: Purpose);
}
