//! Turns codes into events: one position and one amplitude for each occurrence of a filter.
//!
//! The ℓ1 penalty spreads an occurrence over neighbouring codes and similar filters, shrinks it, and admits peaks of the
//! noise. The codes are therefore only candidates, from which stepwise least squares selects. The noise is measured in
//! what the events leave, so selecting and measuring alternate.

mod atoms;
mod candidates;
mod correlations;
mod levels;
mod rules;
mod selection;

use std::collections::HashMap;

use dcsc_base::{Complex, Result, Shape};
use rayon::prelude::*;

use self::atoms::Atoms;
pub use self::atoms::Filters;
use self::candidates::{Candidate, candidates, independent_parts};
use self::rules::{Fitted, Levels, Rules};
use self::selection::Selection;
use crate::model::{Code, ComplexCode, Model, Readings, Region, Tile, merge_duplicate_codes};

const MAX_PASSES: usize = 12;
/// The noise has settled when a pass raises it by no more than this factor, on average over the filters.
const SETTLED: f64 = 1.02;

pub struct Found {
    /// The value is the least-squares factor of the filter in the preprocessed signal.
    pub code: ComplexCode,
    /// The value's modulus over its standard error. NaN if the noise is not known.
    pub score: f64,
}

/// All that is known about one example, apart from its codes.
pub struct Search<'a> {
    pub filters: &'a Filters,
    pub model: &'a Model,
    pub is_debiased: bool,
    pub shape: Shape,
    pub readings: &'a Readings,
}

impl Search<'_> {
    /// `codes_in` returns the codes that lie in a tile's window, at their positions in the example. `progress` gets the
    /// fraction of the work that is done.
    pub fn run(
        &self,
        tiles: &[Tile],
        codes_in: &mut dyn FnMut(Region) -> Result<Vec<Code>>,
        progress: &mut dyn FnMut(f64),
    ) -> Result<Vec<Found>> {
        let Self { filters, model, is_debiased, shape, readings } = *self;
        let atoms = Atoms { filters, shape, holes: &readings.holes };
        let weight =
            |filter: usize| if model.has_weight_maps { 0.0 } else { *model.l1_weights.get(filter).unwrap_or(&1.0) };
        let thresholds: Vec<f64> = (0..filters.norms.len()).map(|filter| model.penalty.beta * weight(filter)).collect();
        // At the optimum, Dᵀr = βW·sign(z) + A·z for each nonzero code. After a refit, Dᵀr = 0.
        let shrinkage = |filter: usize, modulus: f64| match is_debiased {
            true => 0.0,
            false => thresholds[filter] + model.penalty.l2_weight * modulus,
        };
        let known = self.known_correlations();
        let is_non_negative = model.penalty.non_negative_codes;
        let mut of_tile = Vec::new();
        let mut passes = 0.0;
        let mut select = |levels: &Levels, is_last: bool| -> Result<Vec<Fitted>> {
            let rules = Rules { levels, thresholds: &thresholds, is_non_negative };
            let mut events = Vec::new();
            for tile in tiles {
                if passes == 0.0 || tiles.len() > 1 {
                    let mut codes = codes_in(tile.window)?;
                    merge_duplicate_codes(&mut codes);
                    let all = candidates(atoms, ComplexCode::join(&codes, filters.parts), &known, &shrinkage);
                    of_tile = independent_parts(atoms, all);
                }
                let of_part = |part: &Vec<Candidate>| {
                    let mut selection = Selection::new(atoms, part, &rules);
                    if is_last {
                        selection.improve();
                    }
                    selection.into_events()
                };
                let of_parts: Vec<_> = of_tile.par_iter().map(of_part).collect();
                let is_in_core = |event: &Fitted| tile.core.local_index(shape.index(event.atom.at)).is_some();
                events.extend(of_parts.into_iter().flatten().filter(is_in_core));
                // The number of passes is not known, but each tends to be quicker than the one before.
                passes += (tiles.len() as f64).recip();
                progress(1.0 - 0.6f64.powf(passes));
            }
            Ok(events)
        };
        let mut levels = Levels::new(atoms, &readings.probes);
        for _ in 0..MAX_PASSES {
            let next = levels.updated(atoms, &readings.probes, &select(&levels, false)?);
            let [before, after] = [&levels, &next].map(|levels| levels.noise.iter().sum::<f64>());
            levels = next;
            if after <= SETTLED * before {
                break;
            }
        }
        let events = select(&levels, true)?;
        let found = |Fitted { atom, value, gain, .. }| Found {
            code: ComplexCode::new(atom.filter, shape.index(atom.at), value / atom.norm),
            score: if readings.probes.is_empty() { f64::NAN } else { gain / levels.noise[atom.filter] },
        };
        Ok(events.into_iter().map(found).collect())
    }

    /// Dᵀx for the pairs of a filter and a position at which it was read.
    fn known_correlations(&self) -> HashMap<(usize, usize), Complex<f64>> {
        let parts = self.filters.parts;
        let mut known: HashMap<_, Complex<f64>> = HashMap::new();
        for code in &self.readings.at_codes {
            let value = known.entry((code.filter / parts, code.position)).or_default();
            *if code.filter.is_multiple_of(parts) { &mut value.re } else { &mut value.im } = code.value;
        }
        known
    }
}
