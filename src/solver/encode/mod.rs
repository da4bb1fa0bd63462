//! Coding with a fixed dictionary. The `Encoder` takes examples through a device, whole or in tiles.

mod coding_state;
mod example;
mod loaded;
mod optimality;
mod run;
mod switch;
mod tally;
mod tiled;
mod whole;

pub use coding_state::CodingState;
pub use example::{CodingResult, Example};
use loaded::BackendKey;
pub use loaded::solved_positions;
pub use optimality::mean_violation;
pub use run::CodingRun;
pub use switch::Fallback;
use tally::WarningTally;
pub use tiled::{TileSource, TileWindow, tile_margins};

use super::SolverSettings;
use super::stopping::{StopCriteria, StopWindow};
use crate::backend::{BackendBuilder, ResidentBackend};
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::model::{CodesOutput, Dictionary, Penalty, Requirements, Signal};

/// The objective's change over the stopping window must be within this fraction of the tolerance. With smooth filters
/// the error may fall as slowly as 1/iterations, and then the remaining error is twice the gain of the last third.
pub const FRACTION_OF_TOLERANCE: f64 = 0.4;
pub const STOP_WINDOW: StopWindow = StopWindow { min_iterations: 10, fraction: 1.0 / 3.0 };
/// The kinds of warning, as [`WarningTally`] takes them.
const ZERO_CODES: &str = "only zero codes";
const SMALL_BETA: &str = "a very small β";
const POOR_RESULT: &str = "a poor result";

pub struct EncoderSettings<'a> {
    /// The penalty's β is ignored: each call of the encoder gives its own.
    pub requirements: Requirements,
    pub rho: Option<f64>,
    /// Examples with more positions than this are coded in tiles.
    pub max_tile_positions: usize,
    /// The most positions of examples that share a backend. It is 0 if the coder takes one example at a time.
    pub max_batch_positions: usize,
    /// Whether the tiles may shrink when memory runs out. Examples that stop together cannot have tiles.
    pub allows_tiles: bool,
    /// The most nonzero codes that fit in memory at a time.
    pub max_nonzeros: f64,
    pub fallback: Option<Fallback>,
    /// Whether to check the optimality of the codes, and to compute each result's `lower_bound` and `error`.
    pub computes_quality: bool,
    /// Whether to refit the nonzero codes by least squares.
    pub debias: bool,
    pub is_interrupted: &'a dyn Fn() -> bool,
}

pub struct Encoder<'a> {
    builder: BackendBuilder,
    dictionary: &'a Dictionary,
    /// The root mean square of the filters' norms.
    filter_norm: f64,
    pub settings: EncoderSettings<'a>,
    /// The last backend that was used. The next example with the same key reuses it.
    idle: Option<(BackendKey, Box<dyn ResidentBackend>)>,
    /// The most tiles that an example has had.
    pub max_tiles: usize,
    /// Whether every result so far has had a lower bound.
    pub has_all_bounds: bool,
    /// Whether any example has changed to the [`Fallback`].
    pub has_switched: bool,
    warnings: WarningTally,
}

impl<'a> Encoder<'a> {
    pub fn new(builder: BackendBuilder, dictionary: &'a Dictionary, settings: EncoderSettings<'a>) -> Self {
        Self {
            builder,
            dictionary,
            filter_norm: dictionary.filter_norm(),
            settings,
            idle: None,
            max_tiles: 1,
            has_all_bounds: true,
            has_switched: false,
            warnings: WarningTally::default(),
        }
    }

    /// Codes a batch of [`Self::batch_length`] examples, or any examples that stop together at a target, and returns the
    /// result of each. A single example may be cut into tiles, and its codes then go to `output` as runs. All other codes
    /// are left in the examples' maps. If memory runs out, only the first example of a batch is coded, and later batches
    /// are smaller.
    pub fn code(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        criteria: StopCriteria,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<(CodingRun, Vec<CodingResult>)> {
        let shape = examples[0].maps.shape;
        while self.tiling(shape).count() == 1 {
            let earlier_warnings = self.warnings.clone();
            let error = match self.code_whole(examples, beta, criteria, false, observer) {
                Ok(run) => return Ok((run, examples.iter_mut().map(Example::result).collect())),
                Err(error) => error,
            };
            self.warnings = earlier_warnings;
            examples.iter_mut().for_each(Example::reset);
            if examples.len() > 1 && criteria.target.is_none() && error.shortage().is_some() {
                self.settings.max_batch_positions = examples.len() / 2 * shape.volume();
                return self.code(&mut examples[..1], beta, criteria, output, observer);
            }
            self.shrink_tiles(shape, error, observer)?;
        }
        self.code_in_tiles(&examples[0], beta, criteria, output, observer).map(|(run, result)| (run, vec![result]))
    }

    /// One warning of each kind that the examples have had.
    pub fn into_warnings(self) -> impl Iterator<Item = Event> {
        self.warnings.into_warnings()
    }

    /// Forgets the warnings about codes that will not be returned.
    pub fn clear_warnings(&mut self) {
        self.warnings = WarningTally::default();
    }

    /// Refits the codes of a finished example by least squares.
    pub fn debias(&self, example: &mut Example, beta: f64) {
        let residual = example.debias(self.dictionary, self.penalty(beta));
        example.measure(self.dictionary, residual);
    }

    fn penalty(&self, beta: f64) -> Penalty {
        Penalty { beta, ..self.settings.requirements.penalty }
    }

    fn solver_settings(&self, example: &Example, beta: f64) -> SolverSettings {
        let penalty = self.penalty(beta).divided_by(example.scale);
        let code_scale = Signal::rms(example.signals()) / (penalty.beta * self.filter_norm);
        SolverSettings { penalty, schedule: self.settings.requirements.schedule, rho: self.settings.rho, code_scale }
    }

    /// ‖Dᵀx‖∞ over some examples that fit on the device whole, at the input's scale.
    fn largest_correlation_of_whole(&mut self, examples: &mut [Example]) -> Result<f64> {
        let mut loaded = self.load(examples, 0..examples.len(), None)?;
        let largest = loaded.largest_correlations(None)?.into_iter().fold(0.0, f64::max) * examples[0].scale;
        self.idle = Some((BackendKey::of(examples), loaded.backend));
        Ok(largest)
    }

    /// ‖Dᵀx‖∞ over all examples, at the input's scale.
    pub fn largest_correlation_of_all(&mut self, mut examples: &mut [Example], observer: Observer<'_>) -> Result<f64> {
        let mut largest: f64 = 0.0;
        while !examples.is_empty() {
            let batch = examples.split_off_mut(..self.batch_length(examples)).expect("the batch is among the examples");
            // If a batch does not fit, its examples go one by one, and report any other error.
            if let Some(Ok(of_batch)) = (batch.len() > 1).then(|| self.largest_correlation_of_whole(batch)) {
                largest = largest.max(of_batch);
                continue;
            }
            for example in batch {
                largest = largest.max(self.largest_correlation(example, observer)?);
            }
        }
        Ok(largest)
    }
}
