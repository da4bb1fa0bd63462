//! The flags that choose the device and the number of threads.

use clap::Args;

use super::{DeclaredFlags, parse_count};
use crate::options::declaration::heading::DEVICE;
use crate::{DeviceOptions, Error, Result};

const MAX_THREADS: usize = 4096;

#[derive(Args)]
pub struct DeviceFlags {
    #[command(flatten)]
    declared: DeclaredFlags<DeviceOptions>,
    /// The number of CPU threads [default: all that the process may use]
    #[arg(long, value_name = "N", value_parser = parse_count, help_heading = DEVICE)]
    threads: Option<usize>,
}

impl DeviceFlags {
    /// Starts the global thread pool, and returns the options.
    pub fn apply(&self) -> Result<DeviceOptions> {
        self.apply_with_threads(None)
    }

    /// As [`Self::apply`], with another default for `--threads`.
    pub fn apply_with_threads(&self, default: Option<usize>) -> Result<DeviceOptions> {
        let threads = self.threads.or(default).unwrap_or(0).min(MAX_THREADS);
        // The main thread joins the pool, so a short step of the solver does not have to wake another thread.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread().build_global();
        pool.map_err(|error| Error::Usage(format!("threads cannot be started: {error}; pass a smaller --threads")))?;
        Ok(self.declared.options.clone())
    }
}

/// The arguments of `verify` and `bench`.
#[derive(Args)]
pub struct DeviceTestArgs {
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub device: DeviceFlags,
}
