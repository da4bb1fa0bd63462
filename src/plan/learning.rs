//! Fits `learn` into memory: with all examples on the device, or else in streamed batches.

use dcsc_base::{Message, Result, message};
use dcsc_core::model::{ExampleSizes, ProblemSpec, Schedule};

use super::memory_model::{EXAMPLE_BYTES, MemoryModel, PROGRAM_BYTES, PlanTarget, too_large_for_gpu};
use super::{DataProbe, MemoryPlan, Partition};
use crate::streaming::DEVICE_SLOTS;

/// The fraction of the remaining memory that goes to the batches on the device, unless the smallest batches need more.
const FRACTION_FOR_BATCHES: f64 = 0.5;
/// A larger batch than this many positions only falls out of the CPU's caches.
const MAX_CPU_BATCH: usize = 1 << 20;
/// The patch norms of an example, from which the default β is chosen, with their copies for the medians.
const PATCH_LEVEL_BYTES: f64 = 80.0;

/// Enough bytes for most jobs that take this many to read their inputs, and whose largest example has this many samples.
pub fn rough_peak(reading_bytes: f64, samples: usize) -> f64 {
    2.0 * PROGRAM_BYTES + reading_bytes + 300.0 * samples as f64
}

/// How to learn from less. A crop must be larger than the filters.
fn advice(spec: &ProblemSpec) -> Message {
    let filter_size = spec.dictionary.filter_size;
    let crop = filter_size.with_extents(filter_size.extents().map(|taps| 4 * taps.max(8)));
    message!("learn from less with ", [crop = crop], ", or with fewer ", [filters])
}

pub fn partition(
    spec: &ProblemSpec,
    probe: &DataProbe,
    stream: Option<usize>,
    target: &PlanTarget<'_>,
) -> Result<Partition> {
    let MemoryModel { base, backend, signals, normalization, codes, offloaded } =
        target.memory_model(spec, probe.sparsity)?;
    let budget = target.machine.memory;
    let examples = spec.examples;
    let positions = examples.positions;
    let largest = examples.largest.volume();
    let signals = signals + EXAMPLE_BYTES * examples.count as f64 / positions.max(1) as f64;
    let base = base + probe.held_bytes + PATCH_LEVEL_BYTES * examples.count as f64;
    let loading = |positions: usize| {
        let in_memory = positions + 2 * examples.max_input_positions.min(positions);
        probe.reading_bytes + (signals + normalization) * in_memory as f64
    };

    // Writing a checkpoint takes two more copies of the codes, and λ.
    let solving = backend.host.plus(signals + 2.0 * normalization + 3.0 * codes).at(positions);
    let solving =
        solving + if spec.learns_in_batches() { (offloaded + signals + normalization) * positions as f64 } else { 0.0 };
    let resident = base + loading(positions).max(solving);
    let fits_device = target.positions_on_device(backend.device, 1, positions) == positions;
    let is_paper = spec.requirements.schedule == Schedule::Paper;
    let can_stream = !is_paper && examples.count > 1;
    if fits_device && (!can_stream || (stream.is_none() && resident <= budget.usable())) {
        budget.check(
            resident,
            if is_paper { message!("leave out ", [schedule = "paper"], ", or ", (advice(spec))) } else { advice(spec) },
        )?;
        let partition = Partition::undivided(MemoryPlan::new(budget, resident, backend.device.at(positions)));
        return Ok(Partition {
            max_density: target.max_density(spec, probe.sparsity, positions, resident),
            ..partition
        });
    }

    let slots = DEVICE_SLOTS as f64;
    let slot = backend.host.plus(2.0 * signals + offloaded + codes);
    let streaming = |batch: usize| (slots * slot.at(batch)).max(loading(batch + examples.max_input_positions));
    budget.check((base + streaming(largest)).min(if fits_device { resident } else { f64::MAX }), advice(spec))?;
    let wanted = match stream {
        Some(count) => count.saturating_mul(largest).min(positions),
        None => slot
            .positions_within(FRACTION_FOR_BATCHES * (budget.usable() - base) / slots)
            .min(if target.is_cpu() { MAX_CPU_BATCH } else { usize::MAX })
            .min(positions.div_ceil(DEVICE_SLOTS)),
    };
    let mut batch = target.positions_on_device(backend.device, DEVICE_SLOTS, wanted.max(largest));
    if batch < largest || !can_stream {
        let needed = if can_stream { slots * backend.device.at(largest) } else { backend.device.at(positions) };
        return Err(too_large_for_gpu(needed, message!("pass ", [device = "cpu"], ", or ", (advice(spec)))));
    }
    while stream.is_none() && batch > largest && base + streaming(batch) > budget.usable() {
        batch = largest.max(batch / 2);
    }
    if examples.has_one_shape && stream.is_none() {
        batch = largest * even_batch_size(examples, batch / largest);
    }
    budget.check(base + streaming(batch), message!("pass a smaller ", [stream]))?;

    let working = base + streaming(batch);
    let left = budget.usable() - working;
    let all_offloaded = offloaded * positions as f64;
    // Denser codes grow both on the device and off it, so the two share the memory that the plan does not need.
    let spill_memory = left.min(0.5 * (left + all_offloaded));
    let host_bytes = working + spill_memory.min(all_offloaded);
    let memory = MemoryPlan {
        disk_bytes: (all_offloaded - spill_memory).max(0.0) as u64,
        batches: positions.div_ceil(batch),
        ..MemoryPlan::new(budget, host_bytes, slots * backend.device.at(batch))
    };
    Ok(Partition {
        batch_positions: Some(batch),
        spill_memory_bytes: spill_memory as usize,
        max_density: target.max_density(spec, probe.sparsity, DEVICE_SLOTS * batch, working + spill_memory),
        ..Partition::undivided(memory)
    })
}

/// A number of examples from `max_size`/2 to `max_size`. A divisor of all examples is best, because equal batches share
/// one backend. An even number is next best, because a GPU takes examples in pairs.
fn even_batch_size(examples: ExampleSizes, max_size: usize) -> usize {
    let waste = |size: &usize| (!examples.count.is_multiple_of(*size), size % 2 == 1, max_size - size);
    (max_size.div_ceil(2)..=max_size).min_by_key(waste).unwrap_or(1)
}
