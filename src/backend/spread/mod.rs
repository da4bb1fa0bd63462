//! A problem that is spread over batches and ranks, as one back end.
//!
//! Filters and scalars are kept on the host, the same on every rank. Steps on the signals are put
//! off until a sum over them is needed; then one pass takes them on each batch, and one sum across
//! the ranks follows. Only the codes and λ outlast a pass, so the published schedule, whose CG runs
//! on vectors of samples, needs each batch to stay on its device.

mod calls;
mod lane;
mod shelf;
mod store;

use rayon::prelude::*;

use self::lane::{Lane, Pass};
pub use self::shelf::Shelf;
pub use self::store::{Batch, Store};
use super::host_algebra::HostAlgebra;
use super::{
    Backend, CodeStats, CodeWeights, CodingStep, FilterVector, Problem, Purpose, SampleVector, ScheduleParams, Vector,
};
use crate::error::{Error, Result};
use crate::model::{Blob, Code, Shape, Signal};
use crate::ranks::Ranks;

/// Batches are on the device two at a time, so that one's transfers overlap the other's work.
pub const LANES: usize = 2;

pub type MakeBackend<'a> = dyn Fn(Problem<'_>) -> Result<Box<dyn Backend>> + Sync + 'a;

/// A call that has been put off, with the filters that it takes.
enum Step {
    UseDictionary(Vec<f64>),
    Improve(CodingStep),
    Fix,
    Convolve(Vec<f64>, SampleVector),
    Axpby(Vector, f64, Vector, f64),
}

impl Step {
    fn take(&self, backend: &mut dyn Backend) {
        match self {
            Self::UseDictionary(filters) => {
                backend.write_filters(FilterVector::Dictionary, filters);
                backend.use_dictionary();
            }
            Self::Improve(step) => backend.improve_codes(*step),
            Self::Fix => backend.commit_codes(),
            Self::Convolve(filters, out) => {
                backend.write_filters(FilterVector::Direction, filters);
                backend.convolve_codes(FilterVector::Direction, *out);
            }
            Self::Axpby(y, keep, x, add) => backend.axpby(*y, (*keep).into(), *x, (*add).into()),
        }
    }
}

pub struct Spread<'a> {
    /// It has no signals.
    problem: Problem<'static>,
    /// Of the signals of all ranks.
    shapes: Vec<Shape>,
    make: &'a MakeBackend<'a>,
    pace: ScheduleParams,
    ranks: &'a Ranks,
    store: Store,
    lanes: [Lane; LANES],
    algebra: HostAlgebra<f64>,
    pending: Vec<Step>,
    /// The dictionary in use and the last coding step, before what is pending.
    dictionary: Vec<f64>,
    last: Option<CodingStep>,
    /// Of the codes last fixed. S Zᵀr is kept until r is overwritten.
    mismatch: f64,
    gradient: Option<Vec<f64>>,
    failure: Option<Error>,
}

impl<'a> Spread<'a> {
    pub fn new(
        problem: Problem<'_>,
        store: Store,
        make: &'a MakeBackend<'a>,
        pace: ScheduleParams,
        ranks: &'a Ranks,
    ) -> Self {
        let problem = bare(problem);
        Self {
            algebra: HostAlgebra::new(problem),
            problem,
            shapes: store.shapes(ranks),
            make,
            pace,
            ranks,
            store,
            lanes: Default::default(),
            pending: Vec::new(),
            dictionary: Vec::new(),
            last: None,
            mismatch: 0.0,
            gradient: None,
            failure: None,
        }
    }

    /// Goes on with other signals, from zero codes and the same filters.
    pub fn replace(&mut self, problem: Problem<'_>, store: Store) {
        self.shapes = store.shapes(self.ranks);
        self.problem = bare(problem);
        self.store = store;
        self.last = None;
        self.pending.retain(|step| matches!(step, Step::UseDictionary(_)));
        self.lanes.iter_mut().for_each(Lane::vacate);
    }

    /// Of this rank.
    pub fn examples(&self) -> usize {
        self.store.batches.iter().map(|batch| batch.shapes.len()).sum()
    }

    /// Gives `visit` this rank's signals, batch by batch.
    pub fn for_each_batch(&self, mut visit: impl FnMut(Vec<Signal>)) -> Result<()> {
        let Store { shelf, batches, scale, .. } = &self.store;
        let mut spare = Blob::default();
        batches.iter().try_for_each(|batch| batch.signals(shelf, *scale, &mut spare).map(&mut visit))
    }

    /// Gives `visit` this rank's codes, batch by batch, with their shapes, weights and label.
    pub fn for_each_codes(&mut self, mut visit: impl FnMut(Vec<Vec<Code>>, &Batch, &Blob) -> Result<()>) -> Result<()> {
        self.fix()?;
        let Store { shelf, batches, precision, scale } = &self.store;
        let mut spare = Blob::default();
        let problem = Problem { other_shapes: &self.shapes, ..self.problem };
        let make = self.make;
        let dictionary = &self.dictionary[..];
        let last = self.last;
        let precision = *precision;
        let scale = *scale;
        let need = Purpose::Matvecs;
        let pass = Pass { problem, make, shelf, precision, scale, dictionary, last, steps: &[], need };
        for (lane, batches) in self.lanes.iter_mut().zip(batches.chunks(batches.len().div_ceil(LANES).max(1))) {
            for (index, batch) in batches.iter().enumerate() {
                let codes = match last {
                    Some(_) => lane.wake(&pass, index, batch)?.read_codes()?,
                    None => vec![Vec::new(); batch.shapes.len()],
                };
                visit(codes, batch, shelf.get(&batch.label, &mut spare)?)?;
            }
        }
        Ok(())
    }

    /// Takes the pending steps on each of this rank's batches, and then `end`, which adds to its lane's result.
    fn pass<T: Send + Default>(
        &mut self,
        need: Purpose,
        end: impl Fn(&mut dyn Backend, &dyn Fn() -> Result<Vec<Signal>>, &mut T) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        self.failure.take().map_or(Ok(()), Err)?;
        let steps = std::mem::take(&mut self.pending);
        let Store { shelf, batches, precision, scale } = &mut self.store;
        let codes_change =
            steps.iter().any(|step| matches!(step, Step::UseDictionary(_) | Step::Improve(_) | Step::Fix));
        let problem = Problem { other_shapes: &self.shapes, ..self.problem };
        let make = self.make;
        let dictionary = &self.dictionary[..];
        let last = self.last;
        let precision = *precision;
        let scale = *scale;
        let need = if codes_change { Purpose::Coding } else { need };
        let pass = Pass { problem, make, shelf, precision, scale, dictionary, last, steps: &steps, need };
        let of_lane = |(lane, batches): (&mut Lane, &mut [Batch])| {
            let mut result = T::default();
            let end = |backend: &mut dyn Backend, batch: &Batch| {
                end(backend, &|| batch.signals(pass.shelf, scale, &mut Blob::default()), &mut result)
            };
            lane.pass(&pass, batches, end).map(|()| result)
        };
        let each = batches.len().div_ceil(LANES).max(1);
        let results = self.lanes.par_iter_mut().zip(batches.par_chunks_mut(each)).map(of_lane).collect();
        for step in steps {
            match step {
                Step::UseDictionary(filters) => self.dictionary = filters,
                Step::Improve(step) => self.last = Some(step),
                _ => {}
            }
        }
        results
    }

    /// A pass, and the sum over all batches and ranks of the `length` values that `of_batch` gives.
    fn sum(
        &mut self,
        length: usize,
        of_batch: impl Fn(&mut dyn Backend) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<f64>> {
        let add = |sums: &mut Vec<f64>, values: Vec<f64>| {
            sums.resize(length, 0.0);
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        };
        let mut sums = vec![0.0; length];
        let lanes =
            self.pass(Purpose::Matvecs, |backend, _, sums| of_batch(backend).map(|values| add(sums, values)))?;
        lanes.into_iter().for_each(|lane| add(&mut sums, lane));
        self.ranks.sum(&mut sums);
        Ok(sums)
    }

    /// If codes are waiting to be fixed, finds all that the solver may then ask of them in one pass.
    fn fix(&mut self) -> Result<()> {
        if !matches!(self.pending.last(), Some(Step::Fix)) {
            return self.failure.take().map_or(Ok(()), Err);
        }
        let filters = self.problem.filters;
        let sums = self.sum(3 + filters * (2 + self.problem.taps()), |backend| {
            let CodeStats { data_term, multipliers, energy, dual_energy } = backend.code_stats()?;
            let mismatch = if dual_energy > 0.0 { backend.measure_mismatch()? } else { 0.0 };
            backend.correlate_codes(SampleVector::Residual, FilterVector::Residual);
            let gradient = backend.read_filters(FilterVector::Residual)?;
            Ok([vec![data_term, dual_energy, mismatch], multipliers, energy, gradient].concat())
        })?;
        let [multipliers, energy] = [0, 1].map(|part| sums[3 + part * filters..][..filters].to_vec());
        self.algebra.measures = CodeStats { data_term: sums[0], dual_energy: sums[1], multipliers, energy };
        self.mismatch = sums[2];
        self.gradient = Some(sums[3 + 2 * filters..].to_vec());
        Ok(())
    }

    /// Keeps a failure for the next method that can return it. Until then nothing reaches the other ranks.
    fn quietly(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) {
        self.failure = self.fix().and_then(|()| work(self)).err();
    }

    fn put_off(&mut self, step: Step) {
        self.quietly(|spread| {
            if matches!(
                step,
                Step::Convolve(_, SampleVector::Residual) | Step::Axpby(Vector::Samples(SampleVector::Residual), ..)
            ) {
                spread.gradient = None;
            }
            spread.pending.push(step);
            Ok(())
        });
    }
}

fn bare(problem: Problem<'_>) -> Problem<'static> {
    let Problem { channels, filters, filter_size, grouped, positions, squared_weight, .. } = problem;
    Problem {
        signals: &[],
        other_shapes: &[],
        weights: &CodeWeights::Uniform,
        channels,
        filters,
        filter_size,
        grouped,
        positions,
        squared_weight,
    }
}
