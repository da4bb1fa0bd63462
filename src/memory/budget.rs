//! The memory that one job may use.

use dcsc_base::{Bytes, Error, Message, Result, message};

use super::available;

/// No job takes fewer bytes for each sample than this, unless it streams.
const MIN_BYTES_PER_SAMPLE: f64 = 100.0;
/// No coder takes an example whole with fewer bytes for each sample than this.
const MIN_BYTES_PER_WHOLE_SAMPLE: f64 = 128.0;
/// A refusal advises this multiple of the memory that was missing, because batches, crops and parallel reads grow with the
/// limit.
const ADVICE_FACTOR: f64 = 1.5;

#[derive(Debug, Clone, Copy)]
pub struct MemoryBudget {
    /// In bytes.
    pub limit: f64,
    /// Whether the limit was given. Otherwise it is the free memory.
    pub is_explicit: bool,
    /// Enough bytes for the stages of the job that no check has covered yet. A refusal advises at least this much.
    pub enough: f64,
}

impl MemoryBudget {
    /// The fraction of a limit that a plan may use. The rest is for memory that the allocator keeps.
    pub const USABLE: f64 = 0.88;

    /// Without `max_memory`, the free memory is divided among this many `processes` on the machine.
    pub fn new(max_memory: Option<u64>, processes: usize) -> Self {
        let limit = max_memory.unwrap_or_else(|| available() / processes as u64);
        Self { limit: limit as f64, is_explicit: max_memory.is_some(), enough: 0.0 }
    }

    /// The budget for a job whose inputs already took `held_bytes` when the free memory was measured.
    pub fn including(self, held_bytes: f64) -> Self {
        if self.is_explicit { self } else { Self { limit: self.limit + held_bytes, ..self } }
    }

    pub fn explicit_limit(self) -> Option<u64> {
        self.is_explicit.then_some(self.limit as u64)
    }

    pub fn usable(self) -> f64 {
        Self::USABLE * self.limit
    }

    /// Any job with more samples than this must stream.
    pub fn max_resident_samples(self) -> f64 {
        self.limit / MIN_BYTES_PER_SAMPLE
    }

    /// An input with more samples than this is read in pieces.
    pub fn max_held_samples(self) -> usize {
        (self.limit / MIN_BYTES_PER_WHOLE_SAMPLE) as usize
    }

    /// The bytes beyond a plan's `allotted_bytes` that denser codes may take. Half of the reserve is left to the allocator.
    pub fn spare(self, allotted_bytes: f64) -> f64 {
        0.5 * (self.usable() + self.limit) - allotted_bytes
    }

    /// Refuses a job that needs more `bytes` than the budget allows. `advice` names what would help besides more memory.
    pub fn check(self, bytes: f64, advice: impl Into<Message>) -> Result<()> {
        self.check_early(bytes, bytes, advice)
    }

    /// As [`Self::check`], for the `bytes` of a first stage. The refusal advises enough memory for the job's `peak`.
    pub fn check_early(self, bytes: f64, peak: f64, advice: impl Into<Message>) -> Result<()> {
        if bytes <= self.usable() { Ok(()) } else { Err(self.refusal(bytes, peak, advice)) }
    }

    pub fn refusal(self, bytes: f64, peak: f64, advice: impl Into<Message>) -> Error {
        let limit = Bytes(self.limit as u64);
        let [needed, enough] = [bytes, ADVICE_FACTOR * peak.max(self.enough)]
            .map(|bytes| (bytes / Self::USABLE / (1 << 20) as f64).ceil());
        let (cause, fix) = match self.is_explicit {
            true => (message!([max_memory], " is {limit}"), message!("pass ", [max_memory = format!("{enough}M")])),
            false => (message!("only {limit} is free"), "free some memory".into()),
        };
        Error::Memory(message!(
            "this job needs at least {needed} MiB of memory, but ",
            (cause),
            "; ",
            (fix),
            ", or ",
            (advice)
        ))
    }
}
