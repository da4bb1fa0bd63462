//! The objective, the time and the traffic between ranks during a run of learning.

use std::time::Instant;

use dcsc_core::solver::stopping::Record;

use crate::ranks::Ranks;

/// The bytes that this rank had sent by some iteration.
#[derive(Clone, Copy)]
struct TrafficSample {
    iteration: usize,
    bytes: u64,
}

pub struct History {
    pub records: Vec<Record>,
    /// The seconds before the checkpoint that the run resumed from.
    pub earlier_seconds: f64,
    start_time: Instant,
    ranks: Ranks,
    /// The traffic at the first and at the last record of this process.
    traffic: Option<[TrafficSample; 2]>,
}

impl History {
    /// `records` are those of a resumed run, or empty.
    pub fn new(records: Vec<Record>, start_time: Instant, ranks: &Ranks) -> Self {
        let earlier_seconds = records.last().map_or(0.0, |last| last.seconds);
        Self { records, earlier_seconds, start_time, ranks: ranks.clone(), traffic: None }
    }

    /// The time by the first rank's clock, so that all ranks stop together.
    pub fn seconds(&self) -> f64 {
        let seconds = self.earlier_seconds + self.start_time.elapsed().as_secs_f64();
        self.ranks.sums([if self.ranks.is_first() { seconds } else { 0.0 }])[0]
    }

    pub fn push(&mut self, iteration: usize, objective: f64) {
        let now = TrafficSample { iteration, bytes: self.ranks.sent_bytes() };
        self.traffic.get_or_insert([now; 2])[1] = now;
        self.records.push(Record { iteration, seconds: self.seconds(), objective });
    }

    pub fn last(&self) -> Record {
        *self.records.last().expect("every run has a record")
    }

    pub fn set_last_objective(&mut self, objective: f64) {
        self.records.last_mut().expect("every run has a record").objective = objective;
    }

    /// The bytes that this rank sends in one iteration, if there are other ranks.
    pub fn bytes_per_iteration(&self) -> Option<u64> {
        let [first, last] = self.traffic.filter(|_| self.ranks.count() > 1)?;
        (last.bytes - first.bytes).checked_div((last.iteration - first.iteration) as u64)
    }
}
