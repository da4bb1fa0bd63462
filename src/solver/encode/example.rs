//! One example of `encode`, with its result so far.

use crate::model::{CodeMaps, CodeWeights, Dictionary, Problem, ProblemSpec, Signal, SignalStats, norm};
use crate::solver::{Objective, divide_signals};

/// The sums from which a PSNR is computed.
#[derive(Debug, Clone, Copy, Default)]
pub struct SquaredError {
    /// Σ(w·error)², in the units of the input before preprocessing.
    pub sum: f64,
    /// Σw².
    pub weight: f64,
}

/// The signal is at the solver's scale. All results are at the input's scale.
pub struct Example {
    pub(super) signal: Signal,
    /// The number that the signal was divided by.
    pub(super) scale: f64,
    pub(super) weights: CodeWeights,
    pub maps: CodeMaps,
    pub objective: Objective,
    /// A lower bound on the optimum.
    pub lower_bound: f64,
    pub error: SquaredError,
}

impl Example {
    pub fn new(mut signal: Signal, maps: CodeMaps, weights: CodeWeights) -> Self {
        let stats = SignalStats::of(std::slice::from_ref(&signal));
        let objective = Objective { data_term: stats.half_energy, penalty: 0.0 };
        let scale = stats.scale();
        divide_signals(std::slice::from_mut(&mut signal), scale);
        Self { signal, scale, weights, maps, objective, lower_bound: 0.0, error: SquaredError::default() }
    }

    /// Undoes unfinished coding. Coding in tiles has subtracted its codes' reconstruction from the signal.
    pub(super) fn reset(&mut self, dictionary: &Dictionary) {
        let codes = std::mem::take(&mut self.maps.codes);
        if !codes.is_empty() {
            let reconstruction = dictionary.synthesize(self.maps.shape, &codes);
            self.signal.samples.iter_mut().zip(reconstruction).for_each(|(sample, dz)| *sample += dz / self.scale);
        }
        self.objective = Objective { data_term: self.signal.half_energy() * self.scale.powi(2), penalty: 0.0 };
    }

    pub(super) fn signals(&self) -> &[Signal] {
        std::slice::from_ref(&self.signal)
    }

    pub(super) fn problem<'a>(&'a self, spec: &'a ProblemSpec) -> Problem<'a> {
        Problem { spec, signals: self.signals(), weights: &self.weights }
    }

    /// The residual of all-zero codes.
    pub(super) fn initial_residual(&self) -> Vec<f64> {
        self.signal.weighted().collect()
    }

    /// Sets `error` from the residual w·(x − Dz).
    pub(super) fn set_error(&mut self, residual: &[f64]) {
        let border = self.maps.border;
        let mut errors = border.crop(residual);
        self.maps.normalization.apply_gain(&mut errors);
        let weight = self.signal.mask.as_ref().map_or(errors.len() as f64, |mask| norm(&border.crop(mask)).powi(2));
        self.error = SquaredError { sum: (self.scale * norm(&errors)).powi(2), weight };
    }
}
