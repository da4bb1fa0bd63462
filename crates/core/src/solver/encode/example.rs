//! One example of `encode`, with its result so far.

use dcsc_base::{Result, Signal, parallel};

use super::{TileSource, TileWindow};
use crate::model::{
    Border, Code, CodeMaps, CodeTotals, CodeWeights, Dictionary, Penalty, Problem, ProblemSpec, Region, SignalStats,
    UsageSums, add_scaled, norm,
};
use crate::solver::least_squares::MaskedDictionary;
use crate::solver::{Objective, divide_signals, scaled_codes};

/// The sums from which a PSNR is computed.
#[derive(Debug, Clone, Copy, Default)]
pub struct SquaredError {
    /// Σ(w·error)², in the units of the input before preprocessing.
    pub sum: f64,
    /// Σw².
    pub weight: f64,
}

/// Sums over coded examples, at the input's scale.
#[derive(Debug, Clone, Default)]
pub struct CodingResult {
    pub totals: CodeTotals,
    pub data_term: f64,
    /// A lower bound on the optimum. Coding in tiles gives none.
    pub lower_bound: f64,
    pub error: SquaredError,
    /// ‖w·x‖².
    pub energy: f64,
    pub usage: UsageSums,
}

impl CodingResult {
    pub fn add(&mut self, other: Self) {
        self.totals.add_totals(other.totals);
        self.data_term += other.data_term;
        self.lower_bound += other.lower_bound;
        self.energy += other.energy;
        self.usage.add(other.usage);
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
    usage: UsageSums,
    /// The codes to start from.
    pub(super) start: Vec<Code>,
    /// Whether `start` may already be the result for this β.
    pub(super) may_be_solved: bool,
}

impl Example {
    pub fn new(mut signal: Signal, maps: CodeMaps, weights: CodeWeights) -> Self {
        let stats = SignalStats::of(std::slice::from_ref(&signal));
        let objective = Objective { data_term: stats.half_energy, penalty: 0.0 };
        let scale = stats.scale();
        divide_signals(std::slice::from_mut(&mut signal), scale);
        Self {
            signal,
            scale,
            weights,
            maps,
            objective,
            lower_bound: 0.0,
            error: SquaredError::default(),
            usage: UsageSums::default(),
            start: Vec::new(),
            may_be_solved: false,
        }
    }

    /// Divides the signal by another power of two.
    pub(super) fn rescale(&mut self, scale: f64) {
        divide_signals(std::slice::from_mut(&mut self.signal), scale / self.scale);
        self.scale = scale;
    }

    /// Leaves a signal without samples behind.
    pub(super) fn take_signal(&mut self) -> Signal {
        let empty = Signal::new("", self.signal.medium, self.signal.shape, Vec::new());
        std::mem::replace(&mut self.signal, empty)
    }

    /// Makes coding start from these codes.
    pub fn start_from(&mut self, codes: Vec<Code>) {
        self.start = codes;
        self.may_be_solved = true;
    }

    /// Makes the codes of a finished example the start for another β.
    pub fn restart(&mut self) {
        self.start = std::mem::take(&mut self.maps.codes);
        self.may_be_solved = false;
        self.reset();
    }

    pub(super) fn matrix<'a>(&'a self, dictionary: &'a Dictionary) -> MaskedDictionary<'a> {
        MaskedDictionary { dictionary, shape: self.signal.shape, mask: self.signal.mask.as_deref() }
    }

    /// Refits the codes by least squares, and returns the residual w·(x − Dz) at the solver's scale.
    pub(super) fn debias(
        &mut self,
        dictionary: &Dictionary,
        penalty: Penalty,
        must_stop: &dyn Fn() -> bool,
    ) -> Vec<f64> {
        let mut codes = scaled_codes(std::mem::take(&mut self.maps.codes), self.scale.recip());
        let mut residual = self.initial_residual();
        self.matrix(dictionary).refit(&mut codes, &residual, penalty.non_negative_codes, must_stop);
        add_scaled(&mut residual, -1.0, &self.matrix(dictionary).synthesize(&codes));
        self.maps.codes = scaled_codes(codes, self.scale);
        let penalty = penalty.value(&self.maps.codes, self.maps.shape.volume(), &self.weights);
        self.objective = Objective { data_term: 0.5 * (self.scale * norm(&residual)).powi(2), penalty };
        residual
    }

    /// Sets the error and the usage of the filters from the residual w·(x − Dz) of the present codes.
    pub(super) fn measure(&mut self, dictionary: &Dictionary, mut residual: Vec<f64>) {
        self.set_error(&residual);
        parallel::for_each_chunk(&mut residual, |chunk, indices| {
            chunk
                .iter_mut()
                .zip(indices)
                .for_each(|(r, index)| *r = self.scale * (self.signal.weighted_at(index) + *r));
        });
        let correlations = self.matrix(dictionary).correlate(&self.maps.codes, residual);
        self.usage = UsageSums::default();
        self.usage.count(&self.maps.codes);
        self.usage.add_energy(&self.maps.codes, correlations);
    }

    /// ‖w·x‖².
    pub fn energy(&self) -> f64 {
        2.0 * self.signal.half_energy() * self.scale.powi(2)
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
    pub fn result(&mut self) -> CodingResult {
        self.start = Vec::new();
        let mut totals = CodeTotals::default();
        totals.add(&self.maps.codes, self.maps.shape.volume(), self.objective.penalty);
        CodingResult {
            totals,
            data_term: self.objective.data_term,
            lower_bound: self.lower_bound,
            error: self.error,
            energy: self.energy(),
            usage: std::mem::take(&mut self.usage),
        }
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
        let cropped = (border.inner != border.outer).then(|| border.crop(residual));
        let errors = cropped.as_deref().unwrap_or(residual);
        let gain = &self.maps.normalization.gain;
        let square = |index: usize| (errors[index] * gain.get(index).unwrap_or(&1.0)).powi(2);
        let sum = self.scale.powi(2) * parallel::sum(errors.len(), &|indices| indices.map(square).sum());
        let weight = self.signal.mask.as_ref().map_or(errors.len() as f64, |mask| norm(&border.crop(mask)).powi(2));
        self.error = SquaredError { sum, weight };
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
