//! One example of `encode`, with its result so far.

use super::{TileSource, TileWindow};
use crate::error::Result;
use crate::model::{
    Border, CodeMaps, CodeTotals, CodeWeights, Problem, ProblemSpec, Region, Signal, SignalStats, norm,
};
use crate::solver::{Objective, divide_signals};

/// The sums from which a PSNR is computed.
#[derive(Debug, Clone, Copy, Default)]
pub struct SquaredError {
    /// Σ(w·error)², in the units of the input before preprocessing.
    pub sum: f64,
    /// Σw².
    pub weight: f64,
}

/// Sums over coded examples, at the input's scale.
#[derive(Debug, Clone, Copy, Default)]
pub struct CodingResult {
    pub totals: CodeTotals,
    pub data_term: f64,
    /// A lower bound on the optimum. Coding in tiles gives none.
    pub lower_bound: f64,
    pub error: SquaredError,
}

impl CodingResult {
    pub fn add(&mut self, other: Self) {
        self.totals.add_totals(other.totals);
        self.data_term += other.data_term;
        self.lower_bound += other.lower_bound;
        self.error.sum += other.error.sum;
        self.error.weight += other.error.weight;
    }
}

/// The signal is at the solver's scale. All results are at the input's scale.
pub struct Example {
    pub(super) signal: Signal,
    /// The number that the signal was divided by.
    pub(super) scale: f64,
    pub(super) weights: CodeWeights,
    pub(super) maps: CodeMaps,
    pub(super) objective: Objective,
    pub(super) lower_bound: f64,
    error: SquaredError,
}

impl Example {
    pub fn new(mut signal: Signal, maps: CodeMaps, weights: CodeWeights) -> Self {
        let stats = SignalStats::of(std::slice::from_ref(&signal));
        let objective = Objective { data_term: stats.half_energy, penalty: 0.0 };
        let scale = stats.scale();
        divide_signals(std::slice::from_mut(&mut signal), scale);
        Self { signal, scale, weights, maps, objective, lower_bound: 0.0, error: SquaredError::default() }
    }

    /// Moves the codes and the normalization out of a finished example.
    pub fn take_maps(&mut self) -> CodeMaps {
        let empty = CodeMaps::zeros(self.maps.shape);
        std::mem::replace(&mut self.maps, empty)
    }

    /// Undoes unfinished coding.
    pub(super) fn reset(&mut self) {
        self.maps.codes = Vec::new();
        self.objective = Objective { data_term: self.signal.half_energy() * self.scale.powi(2), penalty: 0.0 };
    }

    /// The result, unless the example was coded in tiles.
    pub(super) fn result(&self) -> CodingResult {
        let mut totals = CodeTotals::default();
        totals.add(&self.maps.codes, self.maps.shape.volume(), self.objective.penalty);
        CodingResult { totals, data_term: self.objective.data_term, lower_bound: self.lower_bound, error: self.error }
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

impl TileSource for Example {
    fn name(&self) -> &str {
        &self.maps.name
    }

    fn border(&self) -> Border {
        self.maps.border
    }

    fn weights(&self) -> &CodeWeights {
        &self.weights
    }

    fn window(&self, region: Region) -> Result<TileWindow> {
        let mut signal = region.of(&self.signal);
        signal.samples.iter_mut().for_each(|sample| *sample *= self.scale);
        let border = self.maps.border;
        let inner_indices = (0..region.shape.volume())
            .map(|position| border.inner_index(region.whole_coordinates(region.shape.position(position))));
        let planes = self.maps.normalization.gain.chunks_exact(border.inner.volume());
        let gain = planes.flat_map(|plane| inner_indices.clone().map(|index| index.map_or(0.0, |index| plane[index])));
        Ok(TileWindow { signal, gain: gain.collect() })
    }
}
