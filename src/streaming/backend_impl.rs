//! The backend traits for [`StreamingBackend`]. Each call runs on the host, is deferred, or runs a pass.

use dcsc_base::{Precision, Result};
use dcsc_core::backend::{
    Backend, CodeChange, CodeMove, CodeStats, CodingStep, Coefficient, FilterVector, FilterWeight, NormConstraint,
    Purpose, SampleVector, Scalar, ScheduleParams, Vector, VectorOps,
};
use dcsc_core::model::{fold_real_filters, real_filters};

use super::{DeferredStep, StreamingBackend, keep_strongest};

impl StreamingBackend {
    /// The host's dictionary is the one that is saved, so it must be the one that the devices use.
    fn rounded_dictionary(&mut self) -> Vec<f64> {
        let dictionary = self.vectors.vector_mut(FilterVector::Dictionary);
        if self.store.storage.precision == Precision::F32 {
            dictionary.iter_mut().for_each(|tap| *tap = f64::from(*tap as f32));
        }
        self.for_devices(FilterVector::Dictionary)
    }

    fn for_devices(&self, vector: FilterVector) -> Vec<f64> {
        let (spec, values) = (&self.shared.spec, self.vectors.vector(vector));
        match spec.blocks().is_complex() {
            true => real_filters(values, spec.dictionary.taps(), spec.dictionary.filter_size.volume()),
            false => values.to_vec(),
        }
    }
}

impl VectorOps for StreamingBackend {
    fn write_filters(&mut self, vector: FilterVector, values: &[f64]) {
        self.vectors.write_filters(vector, values);
    }

    fn read_filters(&mut self, vector: FilterVector) -> Result<Vec<f64>> {
        self.measure_committed_codes().map(|()| self.vectors.vector(vector).to_vec())
    }

    fn axpby(&mut self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) {
        match y {
            Vector::Filters(_) => self.vectors.axpby(y, keep, x, add),
            Vector::Samples(_) => {
                let scalars = &self.vectors.scalars;
                self.defer(DeferredStep::Axpby { y, keep: keep.value(scalars), x, add: add.value(scalars) })
            }
        }
    }

    fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar) {
        // The host's vectors of samples are empty, so this sums only the pair of filters.
        self.vectors.dot(pairs, out);
        let Some(&pair) = pairs.iter().find(|(x, _)| matches!(x, Vector::Samples(_))) else { return };
        self.keeping_errors(|streaming| {
            let sum = streaming.sum_over_batches(1, |backend| {
                backend.dot(&[pair], out);
                backend.read_scalar(out).map(|sum| vec![sum])
            })?;
            streaming.vectors.scalars[out as usize] += sum[0];
            Ok(())
        });
    }

    fn read_scalar(&mut self, scalar: Scalar) -> Result<f64> {
        self.measure_committed_codes().map(|()| self.vectors.scalars[scalar as usize])
    }

    fn set_weights(&mut self, weights: &[f64]) {
        self.vectors.weights.copy_from_slice(weights);
    }

    fn axpby_per_filter(&mut self, y: FilterVector, keep: f64, x: FilterVector, add: f64, weight: FilterWeight) {
        self.failure = self.measure_committed_codes().err();
        self.vectors.axpby_per_filter(y, keep, x, add, weight);
    }

    fn normalize(&mut self, vector: FilterVector, constraint: NormConstraint) {
        self.vectors.normalize(vector, constraint);
    }

    fn read_norms(&mut self) -> Result<Vec<f64>> {
        self.measure_committed_codes().map(|()| self.vectors.norms.clone())
    }

    fn zero_unless_positive(&mut self, y: FilterVector, conditions: [FilterVector; 2]) {
        self.vectors.zero_unless_positive(y, conditions);
    }

    fn subtract_mean(&mut self, y: FilterVector) {
        self.vectors.subtract_mean(y);
    }
}

impl Backend for StreamingBackend {
    fn schedule_params(&self) -> ScheduleParams {
        self.shared.builder.factory.schedule_params()
    }

    fn use_dictionary(&mut self) {
        let step = DeferredStep::UseDictionary(self.rounded_dictionary());
        self.defer(step);
    }

    fn use_dictionary_and_move_codes(
        &mut self,
        moves: &[CodeMove],
        last: CodingStep,
        steps_taken: usize,
    ) -> Result<()> {
        let filters = self.rounded_dictionary();
        let parts = self.shared.spec.blocks().parts;
        let of_parts = |&to: &CodeMove| (0..parts).map(move |part| CodeMove { filter: parts * to.filter + part, ..to });
        self.defer(DeferredStep::MoveCodes {
            filters,
            moves: moves.iter().flat_map(of_parts).collect(),
            last,
            steps_taken,
        });
        Ok(())
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        let of_slots = self.run_pass(Purpose::Coding, |backend, largest: &mut f64| {
            backend.largest_correlation().map(|of_batch| *largest = largest.max(of_batch))
        })?;
        Ok(self.ranks.gather(&of_slots).concat().into_iter().fold(0.0, f64::max))
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.defer(DeferredStep::ImproveCodes(step));
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<CodeChange> {
        self.measure_committed_codes()?;
        let sums = self.sum_over_batches(2, |backend| {
            backend.improve_codes_and_compare(step).map(|CodeChange { change, energy }| vec![change, energy])
        })?;
        self.shared.last_coding = Some(step);
        Ok(CodeChange { change: sums[0], energy: sums[1] })
    }

    fn commit_codes(&mut self) {
        self.defer(DeferredStep::CommitCodes);
    }

    fn code_stats(&mut self) -> Result<CodeStats> {
        self.measure_committed_codes().map(|()| self.vectors.stats.clone())
    }

    fn measure_mismatch(&mut self) -> Result<f64> {
        self.measure_committed_codes().map(|()| self.mismatch)
    }

    fn residual_patches(&mut self, count: usize) -> Result<Vec<Vec<f64>>> {
        self.measure_committed_codes()?;
        let of_slots = self.run_pass(Purpose::Coding, |backend, patches: &mut Vec<Vec<f64>>| {
            backend.commit_codes();
            patches.extend(backend.residual_patches(count)?);
            keep_strongest(patches, count);
            Ok(())
        })?;
        Ok(self.strongest_of_all_ranks(of_slots.concat(), count))
    }

    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector) {
        self.defer(DeferredStep::ConvolveCodes { filters: self.for_devices(filters), out });
    }

    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector) {
        self.keeping_errors(|streaming| {
            let dictionary = streaming.shared.spec.dictionary;
            let sums = match streaming.gradient.clone().filter(|_| samples == SampleVector::Residual) {
                Some(gradient) => gradient,
                None => streaming.sum_over_batches(dictionary.filters * dictionary.taps(), |backend| {
                    backend.correlate_codes(samples, FilterVector::Product);
                    backend.read_filters(FilterVector::Product)
                })?,
            };
            let sums = match streaming.shared.spec.blocks().is_complex() {
                true => fold_real_filters(&sums, dictionary.taps(), dictionary.filter_size.volume()),
                false => sums,
            };
            streaming.vectors.write_filters(out, &sums);
            Ok(())
        });
    }
}
