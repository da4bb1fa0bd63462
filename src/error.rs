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

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Shortage {
    #[error("the GPU ran out of memory")]
    DeviceMemory,
    #[error("the codes are denser than was planned")]
    MemoryForCodes,
}

const OUT_OF_DEVICE_MEMORY: &str =
    "the GPU is out of memory; close other programs that use it, or pass a smaller --max-memory or --device cpu";
const TOO_DENSE: &str = "the codes have become too dense for the memory; raise --max-memory, or pass a larger --beta";

impl Error {
    /// A GPU refused to allocate a job's buffers. The device is still usable, so smaller parts of the job may fit.
    pub(crate) fn out_of_device_memory() -> Self {
        Self::Device(OUT_OF_DEVICE_MEMORY.into())
    }

    /// A run has more nonzero codes than its plan has memory for.
    pub(crate) fn too_dense() -> Self {
        Self::Memory(TOO_DENSE.into())
    }

    /// What a job has run out of, if smaller parts of the job may still fit.
    pub(crate) fn shortage(&self) -> Option<Shortage> {
        match self {
            Self::Device(text) if text == OUT_OF_DEVICE_MEMORY => Some(Shortage::DeviceMemory),
            Self::Memory(text) if text == TOO_DENSE => Some(Shortage::MemoryForCodes),
            _ => None,
        }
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
