//! The error type of the library.

use std::fmt::Display;
use std::path::Path;

/// What went wrong, in one line that names the cause and, where there is one, the fix.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Options that are out of range or contradict each other.
    #[error("{0}")]
    Usage(String),
    /// A file or signal that cannot be read, written or used.
    #[error("{name}: {problem}")]
    #[non_exhaustive]
    Data { name: String, problem: String },
    /// A device that is absent, too small for the job, or failed.
    #[error("{0}")]
    Device(String),
    /// A job that does not fit in the memory limit, even when it is split into batches or tiles.
    #[error("{0}")]
    Memory(String),
    /// The objective stopped being a finite number.
    #[error("the objective is no longer finite; try --device cpu --precision f64, a larger β, or no --rho")]
    Diverged,
    /// A restoration was interrupted before it had a result.
    #[error("the run was stopped before it had a result")]
    Interrupted,
}

/// The result type of the library.
pub type Result<T> = std::result::Result<T, Error>;

const OUT_OF_DEVICE_MEMORY: &str =
    "the GPU is out of memory; close other programs that use it, or pass a smaller --max-memory or --device cpu";

impl Error {
    /// A GPU refused to allocate a job's buffers. The device is still usable, so smaller parts of the job may fit.
    pub(crate) fn out_of_device_memory() -> Self {
        Self::Device(OUT_OF_DEVICE_MEMORY.into())
    }

    pub(crate) fn is_out_of_device_memory(&self) -> bool {
        matches!(self, Self::Device(text) if text == OUT_OF_DEVICE_MEMORY)
    }

    /// A problem with the signal or dictionary called `name`.
    pub(crate) fn data(name: &str, problem: impl Display) -> Self {
        let problem = problem.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
        Self::Data { name: name.to_owned(), problem }
    }

    /// A problem with the file at `path`.
    pub(crate) fn file(path: &Path, problem: impl Display) -> Self {
        Self::data(&path.display().to_string(), problem)
    }
}
