//! The memory that a job is planned to use, as reports show it.

use std::fmt;

use dcsc_base::{Bytes, Message};
use serde::Serialize;

use crate::memory::MemoryBudget;

/// The memory that a run uses, in bytes. The part for the codes is an estimate.
#[derive(Debug, Clone, Copy, Default, Serialize)]
#[non_exhaustive]
pub struct MemoryPlan {
    /// The memory that the run may use.
    pub limit_bytes: u64,
    /// The peak in host memory. It includes `device_bytes` if the GPU shares the host's memory.
    pub host_bytes: u64,
    pub device_bytes: u64,
    /// The temporary file for batches that do not fit in memory.
    pub disk_bytes: u64,
    /// The number of batches into which the inputs are divided.
    pub batches: usize,
    /// The number of tiles of the largest input.
    pub tiles: usize,
}

impl MemoryPlan {
    /// A plan with one batch and one tile.
    pub(super) fn new(budget: MemoryBudget, host_bytes: f64, device_bytes: f64) -> Self {
        Self {
            limit_bytes: budget.limit as u64,
            host_bytes: host_bytes as u64,
            device_bytes: device_bytes as u64,
            disk_bytes: 0,
            batches: 1,
            tiles: 1,
        }
    }
}

impl fmt::Display for MemoryPlan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "about {} of memory, of {} allowed", Bytes(self.host_bytes), Bytes(self.limit_bytes))?;
        for (bytes, location) in [(self.device_bytes, "the GPU"), (self.disk_bytes, "disk")] {
            if bytes > 0 {
                write!(formatter, "; {} on {location}", Bytes(bytes))?;
            }
        }
        for (count, parts) in [(self.batches, "batches"), (self.tiles, "tiles")] {
            if count > 1 {
                write!(formatter, "; in {count} {parts}")?;
            }
        }
        Ok(())
    }
}

/// How a job is divided to fit in memory.
#[derive(Debug, Clone, Copy)]
pub struct Partition {
    /// For learning that streams, and for coding several examples in the same steps: the most positions of one batch.
    pub batch_positions: Option<usize>,
    /// For learning: the bytes of batches that may wait in memory. Further batches go to disk.
    pub spill_memory_bytes: usize,
    /// For coding and restoration: the most positions of one tile.
    pub tile_positions: usize,
    /// For coding: [`dcsc_core::solver::encode::EncoderSettings::workers`].
    pub workers: usize,
    /// The most nonzero codes for each position that fit in memory.
    pub max_density: f64,
    pub memory: MemoryPlan,
}

impl Partition {
    /// The most positions that are coded at a time.
    pub fn coded_positions(&self) -> usize {
        self.batch_positions.unwrap_or(self.tile_positions)
    }

    pub fn undivided(memory: MemoryPlan) -> Self {
        Self {
            batch_positions: None,
            spill_memory_bytes: usize::MAX,
            tile_positions: usize::MAX,
            workers: 0,
            max_density: f64::INFINITY,
            memory,
        }
    }
}

impl From<MemoryPlan> for Message {
    fn from(plan: MemoryPlan) -> Self {
        plan.to_string().into()
    }
}
