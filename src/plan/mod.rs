//! Chooses a job's device and coder, and fits the job into memory.
//!
//! [`plan`] is a pure function. It opens no device and no file, so tests can give it any machine.

mod choice;
pub mod encoding;
mod learning;
mod memory_model;
mod memory_plan;
mod predicted_time;
mod request;
mod restoration;
#[cfg(test)]
mod tests;
mod tiles;

pub use choice::{GpuDemand, gpu_demand, is_faster_on_gpu};
pub use memory_plan::Partition;
pub use request::{DataProbe, EncodeWorkload, GpuResources, Machine, PlanRequest, RestoreWorkload, Workload};

use dcsc_base::{Result, Shortage};
use dcsc_core::model::{Coder, ProblemSpec};

use crate::coders::{CoderFactory, DeviceSpec, Processor};
use crate::gpu::{DeviceLimits, GpuKind, Speed};
use crate::memory::MemoryBudget;

pub use learning::rough_peak as rough_peak_of_learning;
pub use memory_plan::MemoryPlan;

/// After a GPU has run out of memory, the next plan takes at most this fraction of the memory that the last one wanted.
const RETRY_FRACTION: f64 = 0.6;

/// All that [`plan`] needs besides the problem. A job keeps it, in case it must be planned again.
#[derive(Debug, Clone, Copy)]
pub struct PlanInputs {
    pub probe: DataProbe,
    pub request: PlanRequest,
    pub machine: Machine,
}

impl PlanInputs {
    /// Takes account of what a run of learning with the `failed` partition has run out of, and plans again. Fails if no
    /// smaller partition fits.
    pub fn smaller_partition(
        &mut self,
        spec: &ProblemSpec,
        failed: &Partition,
        shortage: Shortage,
    ) -> Result<Partition> {
        match shortage {
            Shortage::DeviceMemory => {
                let free_bytes = RETRY_FRACTION * failed.memory.device_bytes as f64 / MemoryBudget::USABLE;
                self.machine.gpu = self.machine.gpu.map(|gpu| GpuResources { free_bytes, ..gpu });
            }
            Shortage::MemoryForCodes => {
                self.probe.sparsity.min_nonzeros = (2.0 * failed.max_density).min(spec.dictionary.filters as f64);
            }
        }
        plan(spec, &self.probe, &self.request, &self.machine).map(|plan| plan.partition)
    }
}

/// How a job will run.
#[derive(Clone, Copy)]
pub struct ExecutionPlan {
    pub device: DeviceSpec,
    pub factory: &'static dyn CoderFactory,
    pub partition: Partition,
    /// The coder to which `encode` may change during the run, with its own partition.
    pub fallback: Option<(&'static dyn CoderFactory, Partition)>,
}

/// Fails if the job cannot fit in memory in any way.
pub fn plan(spec: &ProblemSpec, probe: &DataProbe, request: &PlanRequest, machine: &Machine) -> Result<ExecutionPlan> {
    let device = choice::choose_device(spec, probe.sparsity, request, machine)?;
    let chosen = plan_for_coder(spec, probe, request, machine, device, request.coder)?;
    Ok(plan_with_fallback(spec, probe, request, machine, &chosen).unwrap_or(chosen))
}

fn plan_for_coder(
    spec: &ProblemSpec,
    probe: &DataProbe,
    request: &PlanRequest,
    machine: &Machine,
    device: DeviceSpec,
    coder: Coder,
) -> Result<ExecutionPlan> {
    let factory = choice::choose_coder(spec, probe.sparsity, coder, device.processor())?;
    let target = memory_model::PlanTarget { machine, device, factory };
    let partition = match request.workload {
        Workload::Learn { stream } => learning::partition(spec, probe, stream, &target),
        Workload::Encode(workload) => encoding::partition(spec, probe, workload, &target),
        Workload::Restore(workload) => restoration::partition(spec, probe, workload, &target),
    }?;
    Ok(ExecutionPlan { device, factory, partition, fallback: None })
}

/// On the CPU, `encode` with an automatic coder begins with the working set and may change to ADMM, if neither needs tiles.
fn plan_with_fallback(
    spec: &ProblemSpec,
    probe: &DataProbe,
    request: &PlanRequest,
    machine: &Machine,
    chosen: &ExecutionPlan,
) -> Option<ExecutionPlan> {
    // Under a limit on the iterations there may be no time to change, so the predicted coder must come first.
    let can_start = request.max_iterations.is_none() || chosen.factory.coder() == Coder::WorkingSet;
    if !(matches!(request.workload, Workload::Encode(_))
        && request.coder == Coder::Auto
        && chosen.device.processor() != Processor::Gpu
        && can_start)
    {
        return None;
    }
    let [first, second] = [Coder::WorkingSet, Coder::Admm].map(|coder| {
        plan_for_coder(spec, probe, request, machine, chosen.device, coder)
            .ok()
            .filter(|plan| plan.partition.memory.tiles == 1)
    });
    let (first, second) = (first?, second?);
    // A change needs a few scans first, and those alone may take longer than ADMM.
    let has_quick_scans =
        first.factory.cost(spec, probe.sparsity).dense < second.factory.cost(spec, probe.sparsity).total();
    has_quick_scans.then_some(ExecutionPlan { fallback: Some((second.factory, second.partition)), ..first })
}
