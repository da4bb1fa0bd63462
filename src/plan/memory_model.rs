//! The bytes that each part of a job takes. The density of the codes is an estimate, and all else is counted.

use dcsc_base::{Bytes, Error, Message, Result, message};
use dcsc_core::backend::Sparsity;
use dcsc_core::model::{ComponentWeights, ProblemSpec, WeightLayout};

use super::{GpuResources, Machine};
use crate::coders::{CoderFactory, DeviceSpec, LinearBytes, MemoryUse};
use crate::memory::MemoryBudget;

const MIB: f64 = (1 << 20) as f64;
pub const PROGRAM_BYTES: f64 = 16.0 * MIB;
const THREAD_BYTES: f64 = MIB;
/// The driver of an open GPU, with its shader compiler and its staging buffers.
const DRIVER_BYTES: f64 = 240.0 * MIB;
/// The drivers that a search for a GPU loads, even if it finds none.
const GPU_SEARCH_BYTES: f64 = 72.0 * MIB;
/// The records of an example that is in memory, such as its name, its shape and its tiles.
pub const EXAMPLE_BYTES: f64 = 2000.0;
/// The records of an example that is not in memory.
pub const LISTED_EXAMPLE_BYTES: f64 = 80.0;
/// A nonzero code in the coder, and in the copies that are made when the codes are read or saved.
pub const NONZERO_BYTES: f64 = 128.0;

/// The device and the coder that a job is being fitted to.
pub struct PlanTarget<'a> {
    pub machine: &'a Machine,
    pub device: DeviceSpec,
    pub factory: &'static dyn CoderFactory,
}

#[derive(Debug, Clone, Copy)]
pub struct MemoryModel {
    /// The bytes of the process without a job.
    pub base: f64,
    pub backend: MemoryUse,
    // The fields below are bytes for each position.
    /// The signals and their masks, in f64.
    pub signals: f64,
    /// The background and the gain that preprocessing removed.
    pub normalization: f64,
    /// The codes, as they are read from a backend.
    pub codes: f64,
    /// A batch and its coder's state, while they are off the device.
    pub offloaded: f64,
}

impl PlanTarget<'_> {
    pub fn is_cpu(&self) -> bool {
        matches!(self.device, DeviceSpec::Cpu { .. })
    }

    pub fn memory_model(&self, spec: &ProblemSpec, sparsity: Sparsity) -> Result<MemoryModel> {
        let channels = spec.dictionary.channels as f64;
        let nonzeros = sparsity.planned_nonzeros(spec.dictionary.channels);
        let arrays = 1.0 + f64::from(spec.is_masked());
        let weights = if spec.weights == WeightLayout::PerCode { 4.0 * spec.dictionary.filters as f64 } else { 0.0 };
        let drivers = match self.device {
            DeviceSpec::Gpu { .. } => DRIVER_BYTES,
            DeviceSpec::Cpu { .. } if self.machine.has_loaded_drivers => GPU_SEARCH_BYTES,
            DeviceSpec::Cpu { .. } => 0.0,
        };
        let backend = self.factory.memory(spec, sparsity, self.device)?;
        let ComponentWeights { background_weight, outlier_weight } = spec.requirements.components;
        let [background, outliers] = [background_weight, outlier_weight].map(|weight| f64::from(weight > 0.0));
        // A CPU coder keeps seven floats for each sample, and any backend passes the components to the host in f64.
        let fitting =
            (7.0 * self.device.float_bytes() * f64::from(self.is_cpu()) + 24.0) * channels * background.max(outliers);
        Ok(MemoryModel {
            base: PROGRAM_BYTES
                + THREAD_BYTES * self.machine.threads as f64
                + drivers
                + LISTED_EXAMPLE_BYTES * spec.examples.count as f64,
            backend: MemoryUse { host: backend.host.plus(weights + fitting), ..backend },
            signals: 8.0 * channels * (arrays + background),
            normalization: 8.0 * channels * (2.0 + background + 2.0 * outliers),
            codes: 32.0 * nonzeros,
            offloaded: self.device.float_bytes() * channels * 2.0 * (arrays + background + outliers) + 24.0 * nonzeros,
        })
    }

    /// [`super::Partition::max_density`], if this many `positions` have their codes in memory together, and the plan
    /// has given out `allotted_bytes`.
    pub fn max_density(&self, spec: &ProblemSpec, sparsity: Sparsity, positions: usize, allotted_bytes: f64) -> f64 {
        let spare_nonzeros = self.machine.memory.spare(allotted_bytes) / NONZERO_BYTES;
        sparsity.planned_nonzeros(spec.dictionary.channels) + spare_nonzeros / positions as f64
    }

    /// The most positions, up to `wanted`, that each of this many `backends` can have in a GPU's memory.
    pub fn positions_on_device(&self, bytes: LinearBytes, backends: usize, wanted: usize) -> usize {
        // Memory that a GPU shares with the host has already been counted against the limit.
        let limit = |gpu: GpuResources| self.machine.memory.explicit_limit().filter(|_| !gpu.kind.shares_memory());
        let free_bytes =
            |gpu: GpuResources| limit(gpu).map_or(gpu.free_bytes, |limit| gpu.free_bytes.min(limit as f64));
        let available =
            MemoryBudget::USABLE * self.machine.gpu.filter(|_| !self.is_cpu()).map_or(f64::INFINITY, free_bytes);
        let backends = backends as f64;
        if backends * bytes.at(wanted) <= available { wanted } else { bytes.positions_within(available / backends) }
    }
}

/// The error for a job that needs `bytes` on a GPU that has less.
pub fn too_large_for_gpu(bytes: f64, advice: Message) -> Error {
    Error::Memory(message!(
        "this job needs at least ",
        (Bytes(bytes as u64).to_string()),
        " on the GPU, which has less; ",
        (advice)
    ))
}
