//! The error type of the library.

use std::fmt;
use std::path::Path;

use crate::{Message, message};

/// What went wrong, in one line that names the cause and, where there is one, the fix.
#[derive(Debug, Clone)]
pub enum Error {
    /// Options that are out of range or contradict each other.
    Usage(Message),
    /// A file or signal that cannot be written or used.
    Data { name: String, problem: Message },
    /// A file that is missing or damaged, or whose format is not supported.
    Unreadable { name: String, problem: Message },
    /// A device that is absent, too small for the job, or failed.
    Device(Message),
    /// A job that does not fit in the memory limit, even when it is split into batches or tiles.
    Memory(Message),
    /// A run needs more memory than was planned. Smaller parts of the job may still fit.
    Shortage(Shortage),
    /// The objective stopped being a finite number.
    Diverged,
    /// A restoration was interrupted before it had a result.
    Interrupted,
}

/// The result type of the library.
pub type Result<T> = std::result::Result<T, Error>;

/// What a run has run out of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shortage {
    /// A GPU refused to allocate a job's buffers. The device is still usable.
    DeviceMemory,
    /// A run has more nonzero codes than its plan has memory for.
    MemoryForCodes,
}

impl fmt::Display for Shortage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::DeviceMemory => "the GPU ran out of memory",
            Self::MemoryForCodes => "the codes are denser than was planned",
        })
    }
}

impl Error {
    /// A problem with the signal or dictionary called `name`.
    pub fn data(name: &str, problem: impl Into<Message>) -> Self {
        Self::Data { name: name.to_owned(), problem: problem.into().on_one_line() }
    }

    /// A problem with the file at `path`.
    pub fn file(path: &Path, problem: impl Into<Message>) -> Self {
        Self::data(&path.display().to_string(), problem)
    }

    pub fn unreadable(path: &Path, problem: impl Into<Message>) -> Self {
        Self::Unreadable { name: path.display().to_string(), problem: problem.into().on_one_line() }
    }

    pub fn shortage(&self) -> Option<Shortage> {
        if let Self::Shortage(shortage) = self { Some(*shortage) } else { None }
    }
}

impl From<Error> for Message {
    fn from(error: Error) -> Self {
        match error {
            Error::Usage(text) | Error::Device(text) | Error::Memory(text) => text,
            Error::Data { name, problem } => message!("{name}: ", (problem)),
            Error::Unreadable { name, problem } => message!("{name}: cannot be read: ", (problem)),
            Error::Shortage(Shortage::DeviceMemory) => message!(
                "the GPU is out of memory; close other programs that use it, or pass a smaller ",
                [max_memory],
                " or ",
                [device = "cpu"]
            ),
            Error::Shortage(Shortage::MemoryForCodes) => message!(
                "the codes have become too dense for the memory; raise ",
                [max_memory],
                ", or pass a larger ",
                [beta]
            ),
            Error::Diverged => {
                message!("the objective is no longer finite; try ", [precision = "f64"], ", a larger β, or no ", [rho])
            }
            Error::Interrupted => "the run was stopped before it had a result".into(),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        Message::from(self.clone()).fmt(formatter)
    }
}

impl std::error::Error for Error {}
