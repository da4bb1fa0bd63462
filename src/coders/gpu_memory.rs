//! Predicts a GPU coder's memory from the buffers that the coder would create.

use dcsc_base::{Error, Result, Shape};
use dcsc_core::model::ProblemSpec;

use super::{Device, DeviceSpec, LinearBytes, MemoryUse};
use crate::gpu::dispatch::Buffers;
use crate::gpu::{Context, DeviceLimits};

/// The device memory is extrapolated from the layouts for one example and for this many.
const SAMPLED_EXAMPLES: usize = 9;
/// Drivers round the size of a buffer up to about this many bytes.
const BUFFER_ALIGNMENT: usize = 256;

/// The largest array of an example has at most this many bytes for each sample.
const BINDING_BYTES_PER_SAMPLE: usize = 32;

/// The most samples of an example that must lie in one binding, together with those that are joined to it.
pub fn max_whole_samples(spec: &ProblemSpec, limits: DeviceLimits) -> usize {
    limits.largest_binding_bytes / BINDING_BYTES_PER_SAMPLE / spec.blocks().joined
}

pub fn not_a_gpu() -> Error {
    Error::Device("the GPU's coder cannot run on the CPU".into())
}

pub fn context_of(device: &Device) -> Result<&Context> {
    device.gpu_context().ok_or_else(not_a_gpu)
}

pub fn total_bytes(buffers: &Buffers) -> f64 {
    buffers.0.iter().map(|buffer| buffer.bytes.next_multiple_of(BUFFER_ALIGNMENT)).sum::<usize>() as f64
}

/// `bytes_for` gives the [`total_bytes`] for examples of the given shapes. `transfers` are the host's bytes for each
/// position while data move to or from the device.
pub fn memory_use(
    spec: &ProblemSpec,
    device: DeviceSpec,
    transfers: f64,
    bytes_for: impl Fn(&[Shape], DeviceLimits) -> Result<f64>,
) -> Result<MemoryUse> {
    let DeviceSpec::Gpu { limits, shares_memory } = device else { return Err(not_a_gpu()) };
    let largest = spec.examples.largest;
    // Joined examples come only in whole sets.
    let joined = spec.blocks().joined;
    let volume = (joined * largest.volume()) as f64;
    let of_one = bytes_for(&vec![largest; joined], limits)?;
    let on_device = match (spec.examples.count / joined).min(SAMPLED_EXAMPLES) {
        count @ 2.. if spec.examples.has_one_shape => {
            let per_example =
                (bytes_for(&vec![largest; joined * count], limits)? - of_one).max(0.0) / (count - 1) as f64;
            LinearBytes { fixed: (of_one - per_example).max(0.0), per_position: per_example / volume }
        }
        _ => LinearBytes { fixed: 0.0, per_position: of_one / volume },
    };
    let shared = if shares_memory { on_device } else { LinearBytes::default() };
    let fixed = shared.fixed + 200.0 * (spec.dictionary.filters * spec.dictionary.taps()) as f64;
    Ok(MemoryUse { host: LinearBytes { fixed, ..shared.plus(transfers) }, device: on_device })
}
