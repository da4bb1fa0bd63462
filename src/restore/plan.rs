//! How large the tiles of a restoration may be.

use super::task::Task;
use super::tiled::margins;
use crate::backend::{CodeWeights, Method, Problem};
use crate::device::Device;
use crate::error::Result;
use crate::job::{Extent, Footprint, MAX_ON_A_GPU, MemoryPlan, Room, SolveOptions};
use crate::model::Tiling;

/// A larger tile saves nothing, whatever the memory.
const MAX_SAMPLES: usize = 1 << 23;
/// For each sample of a tile: the bytes of the arrays that the passes keep beside the coder's.
const WORKING: f64 = 150.0;

/// The most positions of a tile of this task, beside `held` bytes. `problem` has the dictionary's sizes.
pub fn tiles(
    task: &Task,
    problem: Problem<'_>,
    (room, held): (Room, f64),
    ran_on: (&Device, Method),
    options: &SolveOptions,
) -> Result<(usize, MemoryPlan)> {
    let shape = task.signal.shape;
    let channels = task.signal.channels().max(problem.channels);
    let margins = margins(problem.filter_size);
    let most = if matches!(ran_on.0, Device::Cpu(_)) { MAX_SAMPLES } else { MAX_ON_A_GPU / 2 } / channels;
    let window = Tiling::new(shape, margins, most).window();
    let padded = task.border(window, problem.filter_size, options.boundary).outer;
    let weights = &if task.sigma.is_some() { CodeWeights::PerCode(Vec::new()) } else { CodeWeights::Uniform };
    let mut footprint = Footprint::new(
        Problem { weights, ..problem },
        &Extent::of_one(padded, task.is_masked(options.boundary)),
        task.relative_beta(),
        ran_on,
        options,
    )?;
    // Small tiles have relatively wide borders.
    let smallest = Tiling::new(shape, margins, most.min(1 << 17)).window();
    let growth =
        task.border(smallest, problem.filter_size, options.boundary).outer.volume() as f64 / smallest.volume() as f64;
    footprint.host = footprint.host.plus(WORKING * channels as f64 + footprint.codes);
    footprint.host.each = growth * footprint.host.each;
    footprint.device.each = growth * footprint.device.each;
    // A row of finished tiles waits until the next has been read.
    let waiting = if window == shape {
        0.0
    } else {
        8.0 * channels as f64 * (shape.volume() as f64 / window.volume() as f64).powf(1.0 - 1.0 / shape.axes() as f64)
    };
    room.for_tiles(
        (ran_on.0, &footprint),
        (shape, margins, most),
        (held, waiting),
        "shrink the input with --max-side or --frames",
    )
}
