//! Predicts how long a job takes on the CPU and on each kind of GPU, so that `--device auto` can compare them.
//!
//! Rates are units of [`WorkEstimate`] in a second. The CPU's rate is fitted to timings. No hardware GPU has been timed,
//! so the GPUs' figures are assumptions: each rate is about a quarter of a typical peak rate of multiply-adds.

use super::{PlanRequest, Workload};
use crate::backend::{GpuKind, WorkEstimate};
use crate::model::ProblemSpec;

const THREAD_RATE: f64 = 4e10;
/// The CPU's rate grows with this power of the number of threads.
const THREAD_EXPONENT: f64 = 0.85;
/// The time to load the driver and to compile the shaders.
const GPU_START_SECONDS: f64 = 1.5;
/// The time to launch the dispatches of one iteration, however small they are.
const GPU_ITERATION_SECONDS: f64 = 1e-3;
const USUAL_ITERATIONS: usize = 100;

fn gpu_rate(kind: GpuKind) -> f64 {
    match kind {
        GpuKind::Discrete => 2e12,
        GpuKind::AppleSilicon => 5e11,
        GpuKind::Integrated => 1.5e11,
        GpuKind::Software => THREAD_RATE / 10.0,
    }
}

/// The iterations of the whole job. `encode` solves each example alone, and a [`WorkEstimate`] is that of one example.
fn iterations(spec: &ProblemSpec, request: &PlanRequest) -> f64 {
    let solves = if matches!(request.workload, Workload::Encode(_)) { spec.examples.count } else { 1 };
    solves as f64 * request.max_iterations.map_or(USUAL_ITERATIONS, |limit| limit.min(USUAL_ITERATIONS)) as f64
}

pub fn on_cpu(spec: &ProblemSpec, request: &PlanRequest, work: WorkEstimate, threads: usize) -> f64 {
    iterations(spec, request) * work.total() / (THREAD_RATE * (threads as f64).powf(THREAD_EXPONENT))
}

pub fn on_gpu(spec: &ProblemSpec, request: &PlanRequest, work: WorkEstimate, kind: GpuKind) -> f64 {
    GPU_START_SECONDS + iterations(spec, request) * (GPU_ITERATION_SECONDS + work.total() / gpu_rate(kind))
}
