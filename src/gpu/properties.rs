//! What planning needs to know about a kind of GPU and its speed.

use serde::{Deserialize, Serialize};

/// The kinds of GPU, which differ in where their memory is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GpuKind {
    Discrete,
    Integrated,
    /// A GPU that is emulated on the CPU.
    Software,
}

impl GpuKind {
    /// Whether the GPU's memory is the host's.
    pub fn shares_memory(self) -> bool {
        self != Self::Discrete
    }
}

/// The measured speeds of an adapter and of the CPU beside it. A rate is units of `WorkEstimate` in a second.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Speed {
    /// The time to load the driver, to open the device, to compile the shaders and to close the driver.
    pub start_seconds: f64,
    /// The time of an iteration of learning, however small the problem is.
    pub iteration_seconds: f64,
    pub rate: f64,
    /// The rate of one thread of the CPU.
    pub thread_rate: f64,
}

impl Speed {
    /// The CPU's rate with this many threads, as a multiple of the rate of one.
    pub fn of_threads(threads: usize) -> f64 {
        (threads as f64).powf(0.85)
    }
}
