//! Predicts how long a job takes on the CPU and on a GPU, so that the plan can compare them.

use dcsc_core::backend::Sparsity;
use dcsc_core::model::ProblemSpec;

use super::encoding::MAX_BATCH_POSITIONS;
use super::{PlanRequest, Workload};
use crate::coders::CoderFactory;
use crate::gpu::Speed;

/// A thread's units of work in a second, on a machine that has not been measured.
pub const USUAL_THREAD_RATE: f64 = 6e10;
const USUAL_ITERATIONS: usize = 100;
/// A whole run of `encode` takes about as long as this fraction of a run of learning.
const CODING_FRACTION: f64 = 0.25;

/// The iterations of one solve, in iterations of learning.
fn iterations(request: &PlanRequest) -> f64 {
    let fraction = if matches!(request.workload, Workload::Encode(_)) { CODING_FRACTION } else { 1.0 };
    fraction * request.max_iterations.map_or(USUAL_ITERATIONS, |limit| limit.min(USUAL_ITERATIONS)) as f64
}

/// The work of one iteration on all examples. For `encode`, the `spec` describes the solve of one example.
fn work(spec: &ProblemSpec, sparsity: Sparsity, request: &PlanRequest, coder: &dyn CoderFactory) -> f64 {
    let solves = spec.examples.positions as f64 / spec.total_positions as f64;
    coder.cost(spec, sparsity).total() * if matches!(request.workload, Workload::Encode(_)) { solves } else { 1.0 }
}

pub fn on_cpu(
    spec: &ProblemSpec,
    sparsity: Sparsity,
    request: &PlanRequest,
    coder: &dyn CoderFactory,
    rate: f64,
) -> f64 {
    iterations(request) * work(spec, sparsity, request, coder) / rate
}

pub fn on_gpu(
    spec: &ProblemSpec,
    sparsity: Sparsity,
    request: &PlanRequest,
    coder: &dyn CoderFactory,
    speed: Speed,
) -> f64 {
    let examples = spec.examples;
    let solves = match request.workload {
        Workload::Encode(_) if coder.codes_batches() && examples.has_one_shape => {
            examples.positions.div_ceil(MAX_BATCH_POSITIONS).min(examples.count)
        }
        Workload::Encode(_) => examples.count,
        _ => 1,
    };
    let iteration = solves as f64 * speed.iteration_seconds + work(spec, sparsity, request, coder) / speed.rate;
    speed.start_seconds + iterations(request) * iteration
}
