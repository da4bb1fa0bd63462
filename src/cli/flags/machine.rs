//! Where a run computes, and in how much memory.

use clap::Args;

use super::{choice, count};
use crate::{DeviceKind, DeviceOptions, Error, Precision, Result, parse_bytes};

const MAX_THREADS: usize = 4096;

#[derive(Args)]
#[command(next_help_heading = "Device")]
pub struct DeviceFlags {
    /// Where to compute. `auto` never takes a software adapter; `vulkan` does if there is no other
    #[arg(long, value_parser = choice::<DeviceKind>(), default_value = "auto")]
    device: DeviceKind,
    /// An index from `dcsc-gpu devices`, or part of a name
    #[arg(long, value_name = "INDEX|NAME")]
    adapter: Option<String>,
    /// CPU threads [default: all that the process may use]
    #[arg(long, value_name = "N", value_parser = count)]
    threads: Option<usize>,
    /// f64 is for the CPU
    #[arg(long, value_parser = choice::<Precision>(), default_value = "f32")]
    precision: Precision,
}

impl DeviceFlags {
    /// Also sizes the process's thread pool.
    pub fn apply(&self) -> Result<DeviceOptions> {
        // With this thread in the pool, the solver's short steps need not wake another and wait for it.
        let threads = self.threads.unwrap_or(0).min(MAX_THREADS);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread().build_global();
        pool.map_err(|error| Error::Usage(format!("threads cannot be started: {error}; pass a smaller --threads")))?;
        Ok(DeviceOptions { kind: self.device, adapter: self.adapter.clone(), precision: self.precision })
    }
}

// All that `verify` and `bench` take.
#[derive(Args)]
pub struct CheckFlags {
    /// Print one JSON object on stdout
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub device: DeviceFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Memory")]
pub struct MemoryFlags {
    /// The most memory to take, as 500M or 2G, and likewise on a GPU [default: what is free]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    pub max_memory: Option<u64>,
    /// Print the memory plan and an estimate of the time, and write nothing
    #[arg(long)]
    pub dry_run: bool,
}
