//! A resident backend that holds one batch at a time.

use dcsc_base::{Precision, Result, Shape};
use dcsc_core::backend::{
    BackendSource, CodeMove, CodingStep, FilterVector, Purpose, ResidentBackend, SampleVector, Vector,
};
use dcsc_core::model::{Blob, BlobReader, Code, CoderState, Components, Penalty, Problem, ProblemSpec};

use super::batch_store::{BatchStorage, StoredBatch};
use crate::coders::BackendBuilder;

/// The state of the whole problem that a batch needs when it returns to the device.
pub struct SharedState {
    pub spec: ProblemSpec,
    pub builder: BackendBuilder,
    /// The dictionary in use, before any deferred steps. It is empty at first.
    pub dictionary: Vec<f64>,
    /// The last coding step, before any deferred steps.
    pub last_coding: Option<CodingStep>,
}

/// One pass over the batches.
pub struct BatchPass<'a> {
    pub shared: &'a SharedState,
    pub storage: &'a BatchStorage,
    pub steps: &'a [DeferredStep],
    pub purpose: Purpose,
}

/// A backend, which every batch with the same shapes and kind of mask can use.
struct CachedBackend {
    backend: Box<dyn ResidentBackend>,
    shapes: Vec<Shape>,
    is_masked: bool,
}

#[derive(Default)]
pub struct DeviceSlot {
    cached: Option<CachedBackend>,
    /// The index of the batch that is on the device, and what its state was restored for.
    loaded: Option<(usize, Purpose)>,
    buffer: Blob,
}

impl DeviceSlot {
    /// Forgets the loaded batch, but keeps the backend.
    pub fn clear(&mut self) {
        self.loaded = None;
    }

    /// Takes the steps of the pass on each batch, and then calls `finish` for that batch.
    ///
    /// The pass starts with the batch that is already loaded, so a single batch never leaves the device.
    pub fn run_pass(
        &mut self,
        pass: &BatchPass<'_>,
        batches: &mut [StoredBatch],
        mut finish: impl FnMut(&mut dyn ResidentBackend) -> Result<()>,
    ) -> Result<()> {
        let count = batches.len();
        let is_backwards = self.loaded.is_some_and(|(index, _)| index > 0);
        let last_coding =
            pass.steps.iter().rposition(|step| matches!(step, DeferredStep::ImproveCodes(_))).filter(|_| count > 1);
        for index in (0..count).map(|index| if is_backwards { count - 1 - index } else { index }) {
            let backend = self.load(pass, index, &batches[index])?;
            let mut earlier_codes = Vec::new();
            for (step_index, step) in pass.steps.iter().enumerate() {
                if last_coding == Some(step_index) && backend.as_offload().is_none() {
                    earlier_codes = backend.read_codes()?;
                }
                step.apply(backend)?;
            }
            finish(backend)?;
            if last_coding.is_some() {
                let backend = &mut *self.cached.as_mut().expect("a batch is loaded").backend;
                offload(backend, earlier_codes, pass.storage.precision, &mut self.buffer)?;
                pass.storage.spill.put(&mut batches[index].coder_state, &self.buffer)?;
            }
        }
        Ok(())
    }

    /// Puts a batch and its codes on the device, unless they are there already.
    pub fn load(
        &mut self,
        pass: &BatchPass<'_>,
        index: usize,
        batch: &StoredBatch,
    ) -> Result<&mut dyn ResidentBackend> {
        if !self.loaded.is_some_and(|(loaded, purpose)| loaded == index && purpose >= pass.purpose) {
            let SharedState { spec, builder, dictionary, last_coding } = pass.shared;
            let signals = pass.storage.read_signals(batch, &mut self.buffer)?;
            let problem = Problem { spec, signals: &signals, weights: &batch.weights };
            let is_masked = spec.is_masked();
            // A backend of other shapes is dropped before the new one is built, because both may not fit.
            let cached = self.cached.take().filter(|old| old.shapes == batch.shapes && old.is_masked == is_masked);
            let mut backend = match cached {
                Some(CachedBackend { mut backend, .. }) => {
                    backend.load(problem);
                    backend
                }
                None => builder.build(problem)?,
            };
            if !dictionary.is_empty() && (pass.purpose == Purpose::Coding || backend.as_offload().is_none()) {
                backend.write_filters(FilterVector::Dictionary, dictionary);
                backend.use_dictionary();
            }
            let state = pass.storage.spill.get(&batch.coder_state, &mut self.buffer)?.open();
            if let Some(last_coding) = last_coding.filter(|_| !state.is_empty()) {
                restore(&mut *backend, batch.shapes.len(), state, last_coding, pass.purpose);
            }
            self.cached = Some(CachedBackend { backend, shapes: batch.shapes.clone(), is_masked });
            self.loaded = Some((index, pass.purpose));
        }
        Ok(&mut *self.cached.as_mut().expect("a batch is loaded").backend)
    }
}

/// Writes the coder's state to `blob`. The state of any ADMM coder is its codes, those one iteration earlier, λ and v.
fn offload(
    backend: &mut dyn ResidentBackend,
    earlier_codes: Vec<Vec<Code>>,
    precision: Precision,
    blob: &mut Blob,
) -> Result<()> {
    blob.0.clear();
    let components = backend.read_components()?;
    blob.put(&[components.len()]);
    components
        .iter()
        .flat_map(|own| [&own.background, &own.outliers])
        .for_each(|values| blob.put_floats(values, precision));
    if let Some(coder) = backend.as_offload() {
        return coder.offload(blob);
    }
    backend.read_codes()?.iter().chain(&earlier_codes).for_each(|codes| blob.put_codes(codes));
    let CoderState { lambda, split, .. } = backend.read_state()?;
    [lambda, split].iter().for_each(|samples| blob.put_floats(samples, precision));
    Ok(())
}

/// The inverse of [`offload`], for a batch of this many `signals`.
fn restore(
    backend: &mut dyn ResidentBackend,
    signals: usize,
    mut reader: BlobReader<'_>,
    last_coding: CodingStep,
    purpose: Purpose,
) {
    let count: usize = reader.take()[0];
    let components =
        (0..count).map(|_| Components { background: reader.take_floats(1.0), outliers: reader.take_floats(1.0) });
    backend.write_components(&components.collect::<Vec<_>>());
    if let Some(coder) = backend.as_offload() {
        return coder.restore(reader, purpose);
    }
    let codes: Vec<_> = (0..signals).map(|_| reader.take_codes()).collect();
    let earlier: Vec<_> = (0..signals).map(|_| reader.take_codes()).collect();
    let mut lambda = reader.take_floats(1.0);
    let split = reader.take_floats(1.0);
    if purpose == Purpose::Coding {
        return backend.write_state(&codes, &CoderState { earlier, lambda, split, gamma: Vec::new() }, last_coding, 0);
    }
    // With λ = 0 and no penalty, ADMM turns the earlier codes into the codes unchanged.
    lambda.fill(0.0);
    let state = CoderState { earlier: codes, lambda, split, gamma: Vec::new() };
    backend.write_state(&state.earlier, &state, CodingStep { penalty: Penalty::default(), ..last_coding }, 0);
    backend.commit_codes();
}

/// A deferred call of the backend's method of the same name, with a copy of any filters that it reads.
pub enum DeferredStep {
    UseDictionary(Vec<f64>),
    MoveCodes { filters: Vec<f64>, moves: Vec<CodeMove>, last: CodingStep, steps_taken: usize },
    ImproveCodes(CodingStep),
    CommitCodes,
    ConvolveCodes { filters: Vec<f64>, out: SampleVector },
    Axpby { y: Vector, keep: f64, x: Vector, add: f64 },
}

impl DeferredStep {
    fn apply(&self, backend: &mut dyn ResidentBackend) -> Result<()> {
        match *self {
            Self::UseDictionary(ref filters) => {
                backend.write_filters(FilterVector::Dictionary, filters);
                backend.use_dictionary();
            }
            Self::MoveCodes { ref filters, ref moves, last, steps_taken } => {
                backend.write_filters(FilterVector::Dictionary, filters);
                backend.use_dictionary_and_move_codes(moves, last, steps_taken)?;
            }
            Self::ImproveCodes(step) => backend.improve_codes(step),
            Self::CommitCodes => backend.commit_codes(),
            Self::ConvolveCodes { ref filters, out } => {
                backend.write_filters(FilterVector::Direction, filters);
                backend.convolve_codes(FilterVector::Direction, out);
            }
            Self::Axpby { y, keep, x, add } => backend.axpby(y, keep.into(), x, add.into()),
        }
        Ok(())
    }

    pub fn needs_coder_state(&self) -> bool {
        matches!(self, Self::UseDictionary(_) | Self::MoveCodes { .. } | Self::ImproveCodes(_) | Self::CommitCodes)
    }

    pub fn overwrites_residual(&self) -> bool {
        matches!(
            self,
            Self::ConvolveCodes { out: SampleVector::Residual, .. }
                | Self::Axpby { y: Vector::Samples(SampleVector::Residual), .. }
        )
    }
}
