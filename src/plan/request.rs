//! What a plan is made from: the job, a probe of its data and the machine.

use dcsc_core::backend::Sparsity;
use dcsc_core::model::Coder;

use super::{DeviceLimits, GpuKind, MemoryBudget, Processor, Speed};

/// What the planner knows about the data, from the files' headers and the first batch.
#[derive(Debug, Clone, Copy)]
pub struct DataProbe {
    pub sparsity: Sparsity,
    /// The bytes of the inputs that stay in memory during the whole job.
    pub held_bytes: f64,
    /// The bytes that reading files takes at its peak.
    pub reading_bytes: f64,
}

/// The kind of job.
#[derive(Debug, Clone, Copy)]
pub enum Workload {
    /// `stream` forces batches of that many examples.
    Learn {
        stream: Option<usize>,
    },
    Encode(EncodeWorkload),
    Restore(RestoreWorkload),
}

/// What the user asked for.
#[derive(Debug, Clone, Copy)]
pub struct PlanRequest {
    pub workload: Workload,
    pub coder: Coder,
    /// `None` lets the planner choose between a hardware GPU and the CPU in f32.
    pub processor: Option<Processor>,
    pub max_iterations: Option<usize>,
}

#[derive(Debug, Clone, Copy)]
pub struct GpuResources {
    pub limits: DeviceLimits,
    pub kind: GpuKind,
    /// The memory that the GPU's driver grants. It is infinite until it has been measured or has run out.
    pub free_bytes: f64,
    pub speed: Option<Speed>,
}

/// The resources that a job may use.
#[derive(Debug, Clone, Copy)]
pub struct Machine {
    pub threads: usize,
    pub memory: MemoryBudget,
    pub gpu: Option<GpuResources>,
    /// Whether the plan has searched for a GPU, which loads the drivers.
    pub has_loaded_drivers: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct EncodeWorkload {
    /// The samples that are read at a time, unless one input has more.
    pub batch_samples: f64,
    /// Whether all examples are coded together, as a target objective requires.
    pub holds_all: bool,
    pub tile_margins: [usize; 3],
}

#[derive(Debug, Clone, Copy)]
pub struct RestoreWorkload {
    /// The input's channels. A dictionary of one channel takes them one by one.
    pub channels: usize,
    /// The margins by which tiles overlap.
    pub tile_margins: [usize; 3],
    /// The border that is added around each tile.
    pub padding: [usize; 3],
}
