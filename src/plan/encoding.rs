//! Fits `encode` into memory: the inputs are read in batches, and a large example is coded in tiles.

use dcsc_base::{Error, Message, Result, message};
use dcsc_core::model::{EXAMPLE_SAMPLES, ExampleSizes, ProblemSpec, Tiling, WeightLayout};
use dcsc_core::solver::encode::MAX_SIDE_BY_SIDE_SAMPLES;

use super::memory_model::{EXAMPLE_BYTES, LISTED_EXAMPLE_BYTES, MemoryModel, PROGRAM_BYTES, PlanTarget};
use super::tiles::{TileRequest, fit_tiles};
use super::{DataProbe, EncodeWorkload, MemoryPlan, Partition};
use crate::coders::MemoryUse;
use crate::memory::MemoryBudget;

/// No tile takes fewer bytes of the host's memory for each sample.
const MIN_TILE_BYTES: f64 = 40.0;
/// The bytes for each position of the transforms with which the duality gap is found, unless the penalty is plain ℓ1.
const CONJUGATE_BYTES: f64 = 64.0;
/// The tiles of a recording overlap by a few filter lengths only, so larger ones would take memory for no gain. A CPU
/// codes many tiles side by side, and takes the smaller size unless the margins would be over this fraction of a tile.
const RECORDING_TILE_SAMPLES: [usize; 2] = [1 << 17, 1 << 22];
const MAX_MARGIN_FRACTION: f64 = 0.04;
/// Examples with this many positions in all fill a large card.
pub const MAX_BATCH_POSITIONS: usize = 1 << 20;

impl EncodeWorkload {
    /// Refuses inputs that are too large even to be preprocessed, before any is read. `input_bytes` are those that
    /// the inputs take in memory or while they are read.
    pub fn check_inputs(
        &self,
        examples: ExampleSizes,
        channels: usize,
        input_bytes: f64,
        budget: MemoryBudget,
    ) -> Result<()> {
        let positions = if self.holds_all { examples.positions } else { examples.max_input_positions };
        // Preprocessing keeps a background and a gain in f64, and needs as much again while it computes them.
        let samples = (positions * channels) as f64;
        let with_coding = if self.holds_all { 400.0 } else { 48.0 } * samples + 2.0 * PROGRAM_BYTES;
        budget.check_early(input_bytes + 32.0 * samples, input_bytes + with_coding, self.advice())
    }

    fn advice(&self) -> Message {
        if self.holds_all {
            message!("leave out ", [target_objective], ", which holds all inputs at once")
        } else {
            "make the largest input smaller".into()
        }
    }
}

pub(super) fn partition(
    spec: &ProblemSpec,
    probe: &DataProbe,
    workload: EncodeWorkload,
    target: &PlanTarget<'_>,
) -> Result<Partition> {
    let examples = spec.examples;
    let channels = spec.dictionary.channels;
    let shape = examples.largest;
    // A tile has the same window in each joined channel.
    let joined = spec.blocks().joined;
    let margins = workload.tile_margins;
    let max_positions = if workload.holds_all {
        usize::MAX
    } else {
        let in_memory = (target.machine.memory.limit / MIN_TILE_BYTES) as usize;
        let is_long_recording = shape.axes() == 1 && shape.volume() > examples.max_input_positions;
        let [least, most] = RECORDING_TILE_SAMPLES;
        let for_margins = (2 * margins[2] * channels * joined) as f64 / MAX_MARGIN_FRACTION;
        let useful = if target.is_cpu() { (for_margins as usize).clamp(least, most) } else { most };
        let in_memory = if is_long_recording { in_memory.min(useful) } else { in_memory };
        target.factory.max_example_samples(spec, target.device).min(in_memory / joined) / channels
    };
    let batch = (workload.batch_samples as usize / channels).max(examples.max_input_positions).min(examples.positions);
    let batch_examples = examples.count.min((workload.batch_samples as usize / EXAMPLE_SAMPLES).max(1));
    let batch_positions = if target.factory.codes_batches() { batch.min(MAX_BATCH_POSITIONS) / joined } else { 0 };
    let window = |max_positions: usize| Tiling::new(shape, margins, max_positions).window();
    let fit_up_to = |max_positions: usize, weights: WeightLayout| {
        let largest_tile = ExampleSizes::of_shapes(&[window(max_positions)]);
        let of_tile = ProblemSpec { examples: largest_tile, weights, ..spec.clone() };
        let MemoryModel { base, backend, signals, normalization, codes, .. } =
            target.memory_model(&of_tile, probe.sparsity)?;
        let other_backends = if workload.holds_all {
            let other_positions = examples.positions.saturating_sub(shape.volume());
            examples.count as f64 * backend.host.fixed + backend.host.per_position * other_positions as f64
        } else {
            0.0
        };
        let data = probe.held_bytes
            + other_backends
            + LISTED_EXAMPLE_BYTES * examples.count as f64
            + EXAMPLE_BYTES * batch_examples as f64
            + (signals + normalization + if workload.holds_all { codes } else { 0.0 }) * batch as f64
            + (signals * (joined * shape.volume()).min(examples.max_input_positions) as f64).max(probe.reading_bytes);
        let is_plain = spec.requirements.penalty.is_plain_l1()
            && !spec.requirements.components.has_any()
            && weights == WeightLayout::Uniform;
        let conjugate = if is_plain { 0.0 } else { CONJUGATE_BYTES };
        let tile = MemoryUse { host: backend.host.plus(6.0 * signals + 2.0 * codes + conjugate), ..backend };
        let tile = MemoryUse { host: tile.host.times(joined), device: tile.device.times(joined) };
        let advice = workload.advice();
        let request =
            TileRequest { shape, margins, max_positions, batch_positions, other_bytes: base + data, tile, advice };
        let mut partition = fit_tiles(request, target)?;
        let positions = window(partition.tile_positions).volume();
        let parts = partition.memory.tiles * examples.count / joined;
        let most = parts.min(MAX_SIDE_BY_SIDE_SAMPLES / (positions * joined * channels));
        let of_position = codes + if spec.requirements.components.has_any() { normalization } else { 0.0 };
        let waiting_codes = of_position * examples.positions.min(MAX_SIDE_BY_SIDE_SAMPLES / channels) as f64;
        let spare = target.machine.memory.usable() - partition.memory.host_bytes as f64 - waiting_codes;
        if target.is_cpu() && !workload.holds_all && most > 1 && spare >= 0.0 {
            let of_worker = tile.host.at(positions);
            partition.workers = most.min(target.machine.threads).min(1 + (spare / of_worker) as usize);
            partition.memory.host_bytes += (waiting_codes + (partition.workers - 1) as f64 * of_worker) as u64;
        }
        Ok(partition)
    };
    // A coder's fixed bytes are counted for the largest tile, so a smaller largest tile may still fit.
    let fit = |weights: WeightLayout| {
        let mut max_positions = max_positions;
        loop {
            let half = window(max_positions).volume() / 2;
            match fit_up_to(max_positions, weights) {
                Err(Error::Memory(_)) if !workload.holds_all && window(half) != window(max_positions) => {
                    max_positions = half
                }
                fitted => return fitted,
            }
        }
    };
    let mut partition = fit(spec.weights)?;
    if partition.memory.tiles > 1 && !spec.requirements.penalty.is_piecewise_linear() {
        // Under such a penalty, each tile gets a weight for each code.
        partition = fit(WeightLayout::PerCode)?;
    }
    let tiles = partition.memory.tiles;
    if tiles > 1 && workload.holds_all {
        let advice = workload.advice();
        return Err(Error::Memory(message!(
            "the largest input fits only in {tiles} tiles; raise ",
            [max_memory],
            ", or ",
            (advice)
        )));
    }
    let memory = MemoryPlan { batches: examples.positions.div_ceil(batch.max(shape.volume())), ..partition.memory };
    let positions = if workload.holds_all {
        examples.positions
    } else {
        partition.workers.max(1) * joined * partition.coded_positions()
    };
    let max_density = target.max_density(spec, probe.sparsity, positions, memory.host_bytes as f64);
    Ok(Partition { memory, max_density, ..partition })
}
