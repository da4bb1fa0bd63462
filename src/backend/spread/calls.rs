//! What a spread problem makes of each of the solver's calls.

use super::{Spread, Step};
use crate::backend::{
    Backend, CodingStep, Factor, Filters, Measures, Need, Norm, Pace, Problem, Samples, Scalar, Vector, Weight,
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
