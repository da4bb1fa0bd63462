//! Fits the restoration of one input into memory, in tiles.

use dcsc_base::{Result, Shape, message};
use dcsc_core::model::{Border, ExampleSizes, ProblemSpec, Tiling};

use super::memory_model::{MemoryModel, PlanTarget};
use super::tiles::{TileRequest, fit_tiles};
use super::{DataProbe, Partition, RestoreWorkload};
use crate::coders::{DeviceSpec, LinearBytes, MemoryUse};
use crate::gpu::denoise::FilterPlan;

/// On the CPU, a tile has about this share of the samples, within these limits. A larger one would save little time.
const CPU_TILE_SHARE: usize = 4;
const CPU_TILE_SAMPLES: [usize; 2] = [2_400_000, 1 << 23];
/// The bytes for each sample of a tile that the passes of a restoration need besides the backend.
const WORKING_BYTES: f64 = 60.0;
/// The positions of a small tile, whose border is wide in proportion.
const SMALL_TILE: usize = 1 << 17;

pub fn partition(
    spec: &ProblemSpec,
    probe: &DataProbe,
    workload: RestoreWorkload,
    target: &PlanTarget<'_>,
) -> Result<Partition> {
    let shape = spec.examples.largest;
    let margins = workload.tile_margins;
    let channels = workload.channels.max(spec.dictionary.channels);
    let padded = |tile: Shape| Border::with_margins(tile, workload.padding).outer;
    let (max_samples, filter_bytes) = match target.device {
        DeviceSpec::Cpu { .. } => {
            ((channels * shape.volume() / CPU_TILE_SHARE).clamp(CPU_TILE_SAMPLES[0], CPU_TILE_SAMPLES[1]), 0)
        }
        DeviceSpec::Gpu { limits, .. } => {
            let for_filters = limits.largest_binding_bytes / FilterPlan::LARGEST_BYTES_PER_SAMPLE;
            // Half of the largest example is left for the border.
            (target.factory.max_example_samples(spec, target.device).min(for_filters) / 2, FilterPlan::BYTES_PER_SAMPLE)
        }
    };
    let max_positions = max_samples / channels;
    let largest_tile = Tiling::new(shape, margins, max_positions).window();
    let of_tile = ProblemSpec { examples: ExampleSizes::of_shapes(&[padded(largest_tile)]), ..spec.clone() };
    let MemoryModel { base, backend, codes, .. } = target.memory_model(&of_tile, probe.sparsity)?;

    let small_tile = Tiling::new(shape, margins, max_positions.min(SMALL_TILE)).window();
    let growth = padded(small_tile).volume() as f64 / small_tile.volume() as f64;
    let with_border = |bytes: LinearBytes| LinearBytes { per_position: growth * bytes.per_position, ..bytes };
    // A row of finished tiles is kept until the next row has been read.
    let tiles_in_a_row = (shape.volume() as f64 / largest_tile.volume() as f64).powf(1.0 - 1.0 / shape.axes() as f64);
    let finished = if largest_tile == shape { 0.0 } else { 8.0 * channels as f64 * tiles_in_a_row };
    let tile = MemoryUse {
        host: with_border(backend.host.plus(WORKING_BYTES * channels as f64 + codes)).plus(finished),
        device: with_border(backend.device.plus((filter_bytes * channels) as f64)),
    };
    let other_bytes = base + probe.held_bytes;
    let advice = message!("shrink the input with ", [max_side], " or ", [frames]);
    fit_tiles(TileRequest { batch_positions: 0, shape, margins, max_positions, other_bytes, tile, advice }, target)
}
