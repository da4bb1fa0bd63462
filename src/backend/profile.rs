//! Where a back end's time goes, kernel by kernel. Only benchmarks and tests ask for it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

/// The totals over all runs of one kernel.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cost {
    pub runs: usize,
    pub seconds: f64,
    pub bytes: usize,
    pub multiplies: usize,
}

#[derive(Clone, Default)]
pub struct Profile(Arc<Mutex<BTreeMap<&'static str, Cost>>>);

impl Profile {
    pub fn add(&self, kernel: &'static str, seconds: f64, bytes: usize, multiplies: usize) {
        let mut costs = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let cost = costs.entry(kernel).or_default();
        cost.runs = cost.runs + 1;
        cost.seconds = cost.seconds + seconds;
        cost.bytes = cost.bytes + bytes;
        cost.multiplies = cost.multiplies + multiplies;
    }

    /// What has been added since the last time.
    pub fn take(&self) -> BTreeMap<&'static str, Cost> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// The most that a device can do in a second.
#[derive(Debug, Clone, Copy, Default)]
pub struct Roofline {
    pub bytes: f64,
    pub multiplies: f64,
}
