//! What a spread problem makes of each of the solver's calls.

use super::{Spread, Step};
use crate::backend::{
    Backend, CodeStats, CodingStep, Coefficient, FilterVector, FilterWeight, NormConstraint, Problem, Purpose,
    SampleVector, Scalar, ScheduleParams, Vector,
};
use crate::error::Result;
use crate::model::{Code, CoderState, Precision, norm, strongest_patches};

fn keep_strongest(patches: &mut Vec<Vec<f64>>, count: usize) {
    patches.sort_by(|a, b| norm(b).total_cmp(&norm(a)));
    patches.truncate(count);
}

impl Backend for Spread<'_> {
    fn restart(&mut self, _: Problem<'_>) {
        unreachable!("its signals come from a store")
    }

    fn write_filters(&mut self, vector: FilterVector, values: &[f64]) {
        self.algebra.write_filters(vector, values);
    }

    fn read_filters(&mut self, vector: FilterVector) -> Result<Vec<f64>> {
        self.fix().map(|()| self.algebra.vector(vector).to_vec())
    }

    fn use_dictionary(&mut self) {
        let dictionary = self.algebra.vector_mut(FilterVector::Dictionary);
        if self.store.precision == Precision::F32 {
            dictionary.iter_mut().for_each(|tap| *tap = f64::from(*tap as f32));
        }
        let step = Step::UseDictionary(dictionary.to_vec());
        self.put_off(step);
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        let own = self.pass(Purpose::Coding, |backend, _, largest: &mut f64| {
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

    fn commit_codes(&mut self) {
        self.put_off(Step::Fix);
    }

    fn code_stats(&mut self) -> Result<CodeStats> {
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
        let problem = self.problem;
        let mut own = Vec::new();
        if of_residual {
            let lanes = self.pass(Purpose::Coding, |backend, signals, found: &mut Vec<Vec<f64>>| {
                backend.commit_codes();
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

    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector) {
        self.put_off(Step::Convolve(self.algebra.vector(filters).to_vec(), out));
    }

    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector) {
        self.quietly(|spread| {
            let sums = match spread.gradient.clone().filter(|_| samples == SampleVector::Residual) {
                Some(gradient) => gradient,
                None => spread.sum(spread.problem.filters * spread.problem.taps(), |backend| {
                    backend.correlate_codes(samples, FilterVector::Product);
                    backend.read_filters(FilterVector::Product)
                })?,
            };
            spread.algebra.write_filters(out, &sums);
            Ok(())
        });
    }

    fn axpby(&mut self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) {
        match y {
            Vector::Filters(_) => self.algebra.axpby(y, keep, x, add),
            Vector::Samples(_) => self.put_off(Step::Axpby(y, self.algebra.value(keep), x, self.algebra.value(add))),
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

    fn axpby_per_filter(&mut self, y: FilterVector, keep: f64, x: FilterVector, add: f64, weight: FilterWeight) {
        self.failure = self.fix().err();
        self.algebra.axpby_per_filter(y, keep, x, add, weight);
    }

    fn normalize(&mut self, vector: FilterVector, norm: NormConstraint) {
        self.algebra.normalize(vector, norm);
    }

    fn read_norms(&mut self) -> Result<Vec<f64>> {
        self.fix().map(|()| self.algebra.norms.clone())
    }

    fn zero_unless_positive(&mut self, y: FilterVector, either: [FilterVector; 2]) {
        self.algebra.zero_unless_positive(y, either);
    }

    fn subtract_mean(&mut self, y: FilterVector) {
        self.algebra.subtract_mean(y);
    }

    fn schedule_params(&self) -> ScheduleParams {
        self.pace
    }
}
