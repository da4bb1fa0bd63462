//! The registry of coders: what each one supports and costs, and how it is built on a device.

mod cpu_admm;
mod cpu_working_set;
mod device;
mod factory;
mod gpu_admm;
mod gpu_memory;
mod gpu_working_set;
#[cfg(test)]
mod tests;

pub use device::{Device, DeviceInfo, DeviceSpec, Processor};
pub use factory::{BackendBuilder, CoderFactory, LinearBytes, MemoryUse};
#[cfg(test)]
pub use {gpu_memory::total_bytes, gpu_working_set::GpuWorkingSetFactory};

use dcsc_base::{Error, Result, message};
use dcsc_core::model::{Coder, Requirements};

/// Where two coders are predicted to cost the same, the earlier one is chosen.
pub const CODERS: &[&dyn CoderFactory] = &[
    &cpu_admm::AdmmFactory,
    &cpu_working_set::WorkingSetFactory,
    &gpu_admm::GpuAdmmFactory,
    &gpu_working_set::GpuWorkingSetFactory,
];

/// The coders that `choice` allows, and that meet the requirements on this processor. Fails if there is none.
pub fn usable_coders(
    choice: Coder,
    requirements: &Requirements,
    processor: Processor,
) -> Result<Vec<&'static dyn CoderFactory>> {
    let is_chosen = |factory: &&dyn CoderFactory| {
        factory.is_for_gpu() == (processor == Processor::Gpu) && [Coder::Auto, factory.coder()].contains(&choice)
    };
    let (usable, others): (Vec<_>, Vec<_>) = (CODERS.iter().copied().filter(is_chosen))
        .partition(|factory| factory.conflict(requirements, processor).is_none());
    match others.first().and_then(|factory| factory.conflict(requirements, processor)) {
        Some(setting) if usable.is_empty() => {
            Err(Error::Usage(message!([coder = choice], " does not work with ", (setting), "; change one of them")))
        }
        _ => Ok(usable),
    }
}
