//! The work of the CPU's coders, in the units of [`WorkEstimate`].
//!
//! The constants are fitted to timings with 1 to 128 channels, filters of 8 to 32,768 taps, and sparse to dense codes.

use dcsc_base::Shape;

use super::tile_colours::min_spans;
use super::{Sparsity, WorkEstimate, sweep_schedule};
use crate::model::DictionaryShape;

/// The work of each step, for one position.
#[derive(Debug, Clone, Copy)]
pub struct CpuWork(pub DictionaryShape);

impl CpuWork {
    fn scan(self) -> f64 {
        let rows = self.0.taps() / self.0.filter_size.extents()[2];
        self.0.filters as f64 * (150.0 + 8.0 * rows as f64)
    }

    fn sweep(self, nonzeros_per_position: f64) -> f64 {
        nonzeros_per_position * (350.0 + 7.0 * self.0.taps() as f64)
    }

    fn admm_iteration(self) -> f64 {
        let [filters, channels] = [self.0.filters, self.0.channels].map(|count| count as f64);
        filters * (700.0 + 150.0 * channels) + 280.0 * channels * channels
    }

    /// The Cholesky factors for one dictionary and one ρ.
    fn admm_factors(self) -> f64 {
        let [filters, channels] = [self.0.filters, self.0.channels].map(|count| count as f64);
        27.0 * channels * channels * (filters + channels / 3.0)
    }

    /// An iteration of learning has half a scan, four sweeps, and five matvecs that each take half a sweep.
    pub fn learning_by_working_set(self, shape: Shape, positions: usize, sparsity: Sparsity) -> WorkEstimate {
        // A filter that nearly fills an axis leaves only narrow tiles, and the scan of each transforms the whole axis.
        let repeats = |(size, taps): (usize, usize)| min_spans(size.max(taps), taps - 1).max(2) as f64 - 1.0;
        let scans = 0.5 * shape.extents().into_iter().zip(self.0.filter_size.extents()).map(repeats).product::<f64>();
        let nonzeros = (sparsity.nonzeros_per_sample() * self.0.channels as f64).min(self.0.filters as f64);
        let sweeps = if sweep_schedule::crawls(self.0, sparsity) { f64::INFINITY } else { 6.5 * self.sweep(nonzeros) };
        WorkEstimate { dense: positions as f64 * scans * self.scan(), sparse: positions as f64 * sweeps }
    }

    /// An iteration of learning takes as long as eight of coding, and ADMM needs twice as many as the working set.
    pub fn learning_by_admm(self, positions: usize) -> WorkEstimate {
        WorkEstimate {
            dense: positions as f64 * 2.0 * (8.0 * self.admm_iteration() + self.admm_factors()),
            sparse: 0.0,
        }
    }

    /// One sweep with a fixed dictionary, with its share of the scans.
    pub fn coding_sweep(self, nonzeros_per_position: f64) -> f64 {
        self.sweep(nonzeros_per_position) + self.scan() / sweep_schedule::SCHEDULE_PARAMS.min_encode_iterations as f64
    }

    /// The iterations that ADMM needs at the default tolerance. They grow quickly as the codes become as many as the
    /// samples.
    pub fn admm_coding_iterations(self, nonzeros_per_position: f64) -> f64 {
        let channels = self.0.channels as f64;
        (130.0 + 200.0 * (nonzeros_per_position / channels).min(1.0).powi(8)) / channels.powf(0.25)
    }

    /// A run of ADMM with a fixed dictionary, in which ρ changes about seven times.
    pub fn coding_by_admm(self, iterations: f64) -> f64 {
        iterations * self.admm_iteration() + 7.0 * self.admm_factors()
    }
}
