//! The time and the work of each kernel of a backend. Only benchmarks and tests record them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

/// The totals over all runs of one kernel.
#[derive(Debug, Clone, Copy, Default)]
pub struct KernelCost {
    pub runs: usize,
    pub seconds: f64,
    pub bytes: usize,
    pub multiplies: usize,
}

#[derive(Clone, Default)]
pub struct Profile(Arc<Mutex<BTreeMap<&'static str, KernelCost>>>);

impl Profile {
    pub fn add(&self, kernel: &'static str, seconds: f64, bytes: usize, multiplies: usize) {
        let mut costs = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let cost = costs.entry(kernel).or_default();
        cost.runs += 1;
        cost.seconds += seconds;
        cost.bytes += bytes;
        cost.multiplies += multiplies;
    }

    /// Returns the totals so far, and resets them.
    pub fn take(&self) -> BTreeMap<&'static str, KernelCost> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// The bytes that a device can copy, and the multiply-adds that it can do, in one second.
#[derive(Debug, Clone, Copy, Default)]
pub struct Roofline {
    pub bytes: f64,
    pub multiplies: f64,
}
