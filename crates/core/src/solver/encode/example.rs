//! One example of `encode`, with its result so far.

use std::ops::Range;

use dcsc_base::{Precision, Result, Signal, parallel};

use super::{TileSource, TileWindow};
use crate::model::{
    Blocks, Border, Code, CodeMaps, CodeTotals, CodeWeights, ComponentWeights, Components, Dictionary, Penalty,
    Problem, ProblemSpec, Region, SignalStats, UsageSums, add_scaled, norm,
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
    pub(super) components: Components,
    component_weights: ComponentWeights,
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
    pub fn new(mut signal: Signal, maps: CodeMaps, weights: CodeWeights, component_weights: ComponentWeights) -> Self {
        let stats = SignalStats::of(std::slice::from_ref(&signal));
        let objective = Objective { data_term: stats.half_energy, penalty: component_weights.of_baseline(&signal) };
        let scale = stats.scale();
        divide_signals(std::slice::from_mut(&mut signal), scale);
        Self {
            signal,
            scale,
            weights,
            maps,
            components: Components::default(),
            component_weights,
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

    /// w·(x − δ − e) at the solver's scale.
    #[inline]
    fn coded_sample(&self, index: usize) -> f64 {
        self.signal.weight(index) * (self.signal.samples[index] - self.components.at(index) / self.scale)
    }

    /// The penalties of the present codes and components.
    pub(super) fn penalty(&self, penalty: Penalty) -> f64 {
        let components = self.components.clone().scaled(self.scale.recip());
        penalty.value(&self.maps.codes, self.maps.shape.volume(), &self.weights)
            + self.component_weights.divided_by(self.scale).value(&self.signal, &components) * self.scale.powi(2)
    }

    /// Refits the codes by least squares, and returns the residual w·(x − Dz) at the solver's scale.
    pub(super) fn debias(
        &mut self,
        dictionary: &Dictionary,
        penalty: Penalty,
        precision: Precision,
        must_stop: &dyn Fn() -> bool,
    ) -> Vec<f64> {
        let mut codes = scaled_codes(std::mem::take(&mut self.maps.codes), self.scale.recip());
        let mut residual = parallel::collect(self.signal.samples.len(), |index| self.coded_sample(index));
        self.matrix(dictionary).refit(&mut codes, &residual, penalty.non_negative_codes, precision, must_stop);
        add_scaled(&mut residual, -1.0, &self.matrix(dictionary).synthesize(&codes));
        self.maps.codes = scaled_codes(codes, self.scale);
        let penalty = self.penalty(penalty);
        self.objective = Objective { data_term: 0.5 * (self.scale * norm(&residual)).powi(2), penalty };
        residual
    }

    /// Sets the error and the usage of the filters from the residual w·(x − Dz) of the present codes.
    pub(super) fn measure(&mut self, dictionary: &Dictionary, blocks: Blocks, mut residual: Vec<f64>) {
        self.set_error(&residual);
        parallel::for_each_chunk(&mut residual, |chunk, indices| {
            chunk.iter_mut().zip(indices).for_each(|(r, index)| *r = self.scale * (self.coded_sample(index) + *r));
        });
        let correlations = self.matrix(dictionary).correlate(&self.maps.codes, residual);
        self.usage = UsageSums::default();
        self.usage.count(&self.maps.codes, blocks);
        self.usage.add_energy(&self.maps.codes, blocks, correlations);
    }

    /// ‖w·(x − δ − e)‖².
    pub fn energy(&self) -> f64 {
        let squares = |indices: Range<usize>| indices.map(|index| self.coded_sample(index).powi(2)).sum();
        parallel::sum(self.signal.samples.len(), &squares) * self.scale.powi(2)
    }

    /// Moves the codes and the normalization, with the components, out of a finished example.
    pub fn take_maps(&mut self) -> CodeMaps {
        self.start = Vec::new();
        self.maps.normalization.add_components(&std::mem::take(&mut self.components), self.maps.border);
        let empty = CodeMaps::zeros(self.maps.shape);
        std::mem::replace(&mut self.maps, empty)
    }

    /// Undoes unfinished coding.
    pub(super) fn reset(&mut self) {
        self.maps.codes = Vec::new();
        self.components = Components::default();
        let penalty = self.component_weights.of_baseline(&self.signal);
        self.objective = Objective { data_term: self.signal.half_energy(), penalty }.scaled(self.scale);
    }

    /// The result, unless the example was coded in tiles.
    pub fn result(&mut self, blocks: Blocks) -> CodingResult {
        let mut totals = CodeTotals::default();
        totals.add(&self.maps.codes, blocks, self.maps.shape.volume(), self.objective.penalty);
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

    /// Sets `error` from the residual w·(x − δ − e − Dz). `decode` leaves the outliers out, so they count as errors.
    pub(super) fn set_error(&mut self, residual: &[f64]) {
        let outliers = &self.components.outliers;
        let with_outlier = |index: usize| residual[index] + self.signal.weight(index) * outliers[index] / self.scale;
        let with_outliers = parallel::collect(outliers.len(), with_outlier);
        let residual = if outliers.is_empty() { residual } else { &with_outliers };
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

    fn channels(&self) -> usize {
        self.signal.channels()
    }

    fn weights(&self) -> &CodeWeights {
        &self.weights
    }

    fn window(&self, region: Region) -> Result<TileWindow> {
        let mut signal = region.of(&self.signal);
        divide_signals(std::slice::from_mut(&mut signal), self.scale.recip());
        let border = self.maps.border;
        let inner_indices = (0..region.shape.volume())
            .map(|position| border.inner_index(region.whole_coordinates(region.shape.position(position))));
        let planes = self.maps.normalization.gain.chunks_exact(border.inner.volume());
        let gain = planes.flat_map(|plane| inner_indices.clone().map(|index| index.map_or(0.0, |index| plane[index])));
        Ok(TileWindow { signal, gain: gain.collect() })
    }

    fn roughness(&self) -> f64 {
        self.signal.baseline.as_ref().map_or(0.0, |baseline| baseline.roughness * self.scale.powi(2))
    }

    fn components(&self, region: Region) -> Result<Components> {
        Ok(self.components.map(|values| region.cut(values)))
    }

    fn set_components(&mut self, region: Region, part: &Components) -> Result<()> {
        let Components { background, outliers } = &mut self.components;
        for (all, part) in [(background, &part.background), (outliers, &part.outliers)] {
            all.resize(part.len() / region.shape.volume() * region.whole.volume(), 0.0);
            region.paste(part, all);
        }
        Ok(())
    }
}
