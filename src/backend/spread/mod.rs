//! A problem that is spread over batches and ranks, as one back end.
//!
//! Filters and scalars are kept on the host, the same on every rank. Steps on the signals are put
//! off until a sum over them is needed; then one pass takes them on each batch, and one sum across
//! the ranks follows. Only the codes and λ outlast a pass, so the published schedule, whose CG runs
//! on vectors of samples, needs each batch to stay on its device.

mod lane;
mod shelf;
mod store;

use rayon::prelude::*;

use self::lane::{Lane, Pass};
pub use self::shelf::Shelf;
pub use self::store::{Batch, Store};
use super::host_algebra::HostAlgebra;
use super::{
    Backend, CodingStep, Factor, Filters, Measures, Need, Norm, Pace, Problem, Samples, Scalar, Vector, Weight, Weights,
};
use crate::error::{Error, Result};
use crate::model::{Code, CoderState, Parcel, Precision, Shape, Signal, norm, strongest_patches};
use crate::ranks::Ranks;

/// Batches are on the device two at a time, so that one's transfers overlap the other's work.
pub const LANES: usize = 2;

pub type MakeBackend<'a> = dyn Fn(Problem<'_>) -> Result<Box<dyn Backend>> + Sync + 'a;

/// A call that has been put off, with the filters that it takes.
enum Step {
    UseDictionary(Vec<f64>),
    Improve(CodingStep),
    Fix,
    Convolve(Vec<f64>, Samples),
    Combine(Vector, f64, Vector, f64),
}

impl Step {
    fn take(&self, backend: &mut dyn Backend) {
        match self {
            Self::UseDictionary(filters) => {
                backend.write_filters(Filters::Dictionary, filters);
                backend.use_dictionary();
            }
            Self::Improve(step) => backend.improve_codes(*step),
            Self::Fix => backend.fix_codes(),
            Self::Convolve(filters, out) => {
                backend.write_filters(Filters::Direction, filters);
                backend.convolve_codes(Filters::Direction, *out);
            }
            Self::Combine(y, keep, x, add) => backend.combine(*y, (*keep).into(), *x, (*add).into()),
        }
    }
}

pub struct Spread<'a> {
    /// It has no signals.
    problem: Problem<'static>,
    /// Of the signals of all ranks.
    shapes: Vec<Shape>,
    make: &'a MakeBackend<'a>,
    pace: Pace,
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
    pub fn new(problem: Problem<'_>, store: Store, make: &'a MakeBackend<'a>, pace: Pace, ranks: &'a Ranks) -> Self {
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
        (self.problem, self.store, self.last) = (bare(problem), store, None);
        self.pending.retain(|step| matches!(step, Step::UseDictionary(_)));
        self.lanes.iter_mut().for_each(Lane::vacate);
    }

    /// Of this rank.
    pub fn examples(&self) -> usize {
        self.store.batches.iter().map(|batch| batch.shapes.len()).sum()
    }

    /// Gives `visit` this rank's signals, batch by batch.
    pub fn for_each_batch(&self, mut visit: impl FnMut(Vec<Signal>)) -> Result<()> {
        let (Store { shelf, batches, scale, .. }, mut spare) = (&self.store, Parcel::default());
        batches.iter().try_for_each(|batch| batch.signals(shelf, *scale, &mut spare).map(&mut visit))
    }

    /// Gives `visit` this rank's codes, batch by batch, with their shapes, weights and label.
    pub fn for_each_codes(
        &mut self,
        mut visit: impl FnMut(Vec<Vec<Code>>, &Batch, &Parcel) -> Result<()>,
    ) -> Result<()> {
        self.fix()?;
        let (Store { shelf, batches, precision, scale }, mut spare) = (&self.store, Parcel::default());
        let problem = Problem { other_shapes: &self.shapes, ..self.problem };
        let (make, dictionary, last) = (self.make, &self.dictionary[..], self.last);
        let (precision, scale, need) = (*precision, *scale, Need::Matvecs);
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
        need: Need,
        end: impl Fn(&mut dyn Backend, &dyn Fn() -> Result<Vec<Signal>>, &mut T) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        self.failure.take().map_or(Ok(()), Err)?;
        let (steps, Store { shelf, batches, precision, scale }) = (std::mem::take(&mut self.pending), &mut self.store);
        let codes_change =
            steps.iter().any(|step| matches!(step, Step::UseDictionary(_) | Step::Improve(_) | Step::Fix));
        let problem = Problem { other_shapes: &self.shapes, ..self.problem };
        let (make, dictionary, last) = (self.make, &self.dictionary[..], self.last);
        let (precision, scale, need) = (*precision, *scale, if codes_change { Need::Coding } else { need });
        let pass = Pass { problem, make, shelf, precision, scale, dictionary, last, steps: &steps, need };
        let of_lane = |(lane, batches): (&mut Lane, &mut [Batch])| {
            let mut result = T::default();
            let end = |backend: &mut dyn Backend, batch: &Batch| {
                end(backend, &|| batch.signals(pass.shelf, scale, &mut Parcel::default()), &mut result)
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
        let lanes = self.pass(Need::Matvecs, |backend, _, sums| of_batch(backend).map(|values| add(sums, values)))?;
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
            let Measures { data_term, multipliers, energy, dual_energy } = backend.measure()?;
            let mismatch = if dual_energy > 0.0 { backend.measure_mismatch()? } else { 0.0 };
            backend.correlate_codes(Samples::Residual, Filters::Residual);
            let gradient = backend.read_filters(Filters::Residual)?;
            Ok([vec![data_term, dual_energy, mismatch], multipliers, energy, gradient].concat())
        })?;
        let [multipliers, energy] = [0, 1].map(|part| sums[3 + part * filters..][..filters].to_vec());
        self.algebra.measures = Measures { data_term: sums[0], dual_energy: sums[1], multipliers, energy };
        (self.mismatch, self.gradient) = (sums[2], Some(sums[3 + 2 * filters..].to_vec()));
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
                Step::Convolve(_, Samples::Residual) | Step::Combine(Vector::Samples(Samples::Residual), ..)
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
        weights: &Weights::Uniform,
        channels,
        filters,
        filter_size,
        grouped,
        positions,
        squared_weight,
    }
}

fn keep_strongest(patches: &mut Vec<Vec<f64>>, count: usize) {
    patches.sort_by(|a, b| norm(b).total_cmp(&norm(a)));
    patches.truncate(count);
}

impl Backend for Spread<'_> {
    fn restart(&mut self, _: Problem<'_>) {
        unreachable!("its signals come from a store")
    }

    fn write_filters(&mut self, vector: Filters, values: &[f64]) {
        self.algebra.write_filters(vector, values);
    }

    fn read_filters(&mut self, vector: Filters) -> Result<Vec<f64>> {
        self.fix().map(|()| self.algebra.vector(vector).to_vec())
    }

    fn use_dictionary(&mut self) {
        let dictionary = self.algebra.vector_mut(Filters::Dictionary);
        if self.store.precision == Precision::F32 {
            dictionary.iter_mut().for_each(|tap| *tap = f64::from(*tap as f32));
        }
        let step = Step::UseDictionary(dictionary.to_vec());
        self.put_off(step);
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        let own = self.pass(Need::Coding, |backend, _, largest: &mut f64| {
            backend.largest_correlation().map(|own| *largest = largest.max(own))
        })?;
        Ok(self.ranks.gather(&own).concat().into_iter().fold(0.0, f64::max))
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.put_off(Step::Improve(step));
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<[f64; 2]> {
        self.fix()?;
        let sums = self.sum(2, |backend| backend.improve_codes_and_compare(step).map(Vec::from))?;
        self.last = Some(step);
        Ok([sums[0], sums[1]])
    }

    fn fix_codes(&mut self) {
        self.put_off(Step::Fix);
    }

    fn measure(&mut self) -> Result<Measures> {
        self.fix().map(|()| self.algebra.measures.clone())
    }

    fn measure_mismatch(&mut self) -> Result<f64> {
        self.fix().map(|()| self.mismatch)
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        unreachable!("its codes come batch by batch")
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        unreachable!("its residual is never in one place")
    }

    fn strongest_patches(&mut self, _: Problem<'_>, of_residual: bool, count: usize) -> Result<Vec<Vec<f64>>> {
        self.fix()?;
        let (problem, mut own) = (self.problem, Vec::new());
        if of_residual {
            let lanes = self.pass(Need::Coding, |backend, signals, found: &mut Vec<Vec<f64>>| {
                backend.fix_codes();
                found.extend(backend.strongest_patches(Problem { signals: &signals()?, ..problem }, true, count)?);
                keep_strongest(found, count);
                Ok(())
            })?;
            own = lanes.concat();
        } else {
            self.for_each_batch(|signals| {
                own.extend(strongest_patches(&signals, problem.filter_size, count));
                keep_strongest(&mut own, count);
            })?;
        }
        // The ranks first agree on a least norm, so that no more than the filters' size passes between them.
        let mut norms = self.ranks.gather(&own.iter().map(|patch| norm(patch)).collect::<Vec<_>>()).concat();
        norms.sort_by(|a, b| b.total_cmp(a));
        own.retain(|patch| norms.get(count - 1).is_none_or(|&least| norm(patch) >= least));
        let mut all = self.ranks.gather(&own.concat()).concat().chunks_exact(problem.taps()).map(Vec::from).collect();
        keep_strongest(&mut all, count);
        Ok(all)
    }

    fn read_state(&mut self) -> Result<CoderState> {
        unreachable!("its checkpoints hold no codes")
    }

    fn write_state(&mut self, _: &[Vec<Code>], _: &CoderState, _: CodingStep, _: usize) {
        unreachable!("its checkpoints hold no codes")
    }

    fn convolve_codes(&mut self, filters: Filters, out: Samples) {
        self.put_off(Step::Convolve(self.algebra.vector(filters).to_vec(), out));
    }

    fn correlate_codes(&mut self, samples: Samples, out: Filters) {
        self.quietly(|spread| {
            let sums = match spread.gradient.clone().filter(|_| samples == Samples::Residual) {
                Some(gradient) => gradient,
                None => spread.sum(spread.problem.filters * spread.problem.taps(), |backend| {
                    backend.correlate_codes(samples, Filters::Product);
                    backend.read_filters(Filters::Product)
                })?,
            };
            spread.algebra.write_filters(out, &sums);
            Ok(())
        });
    }

    fn combine(&mut self, y: Vector, keep: Factor, x: Vector, add: Factor) {
        match y {
            Vector::Filters(_) => self.algebra.combine(y, keep, x, add),
            Vector::Samples(_) => self.put_off(Step::Combine(y, self.algebra.value(keep), x, self.algebra.value(add))),
        }
    }

    fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar) {
        // Its own vectors of samples are empty.
        self.algebra.dot(pairs, out);
        let Some(&pair) = pairs.iter().find(|(x, _)| matches!(x, Vector::Samples(_))) else { return };
        self.quietly(|spread| {
            let sum = spread.sum(1, |backend| {
                backend.dot(&[pair], out);
                backend.read_scalar(out).map(|sum| vec![sum])
            })?;
            spread.algebra.scalars[out as usize] += sum[0];
            Ok(())
        });
    }

    fn read_scalar(&mut self, scalar: Scalar) -> Result<f64> {
        self.fix().map(|()| self.algebra.scalars[scalar as usize])
    }

    fn set_weights(&mut self, weights: &[f64]) {
        self.algebra.weights.copy_from_slice(weights);
    }

    fn weigh(&mut self, y: Filters, keep: f64, x: Filters, add: f64, weight: Weight) {
        self.failure = self.fix().err();
        self.algebra.weigh(y, keep, x, add, weight);
    }

    fn normalize(&mut self, vector: Filters, norm: Norm) {
        self.algebra.normalize(vector, norm);
    }

    fn read_norms(&mut self) -> Result<Vec<f64>> {
        self.fix().map(|()| self.algebra.norms.clone())
    }

    fn gate(&mut self, y: Filters, either: [Filters; 2]) {
        self.algebra.gate(y, either);
    }

    fn centre(&mut self, y: Filters) {
        self.algebra.centre(y);
    }

    fn pace(&self) -> Pace {
        self.pace
    }
}
