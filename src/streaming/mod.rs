//! One backend for a problem that is divided among batches and MPI ranks.
//!
//! Filters and scalars stay on the host, and are the same on every rank. Steps on the signals are deferred until the
//! solver needs a sum over the signals. Then one pass takes the deferred steps on each batch, and one sum across the
//! ranks follows. Only the codes and λ outlast a pass. The paper schedule runs CG on vectors of samples, so it needs
//! each batch to stay on its device.

mod backend_impl;
mod batch_store;
mod device_slot;
mod spill_store;

pub use batch_store::{BatchStore, StoredBatch};

use dcsc_base::{Error, Result, Signal};
use dcsc_core::backend::{CodeStats, FilterVector, HostVectors, Purpose, ResidentBackend, SampleVector};
use dcsc_core::model::{Blob, Code, Components, ProblemSpec, SignalStats, norm, strongest_patches};
use rayon::prelude::*;

use self::device_slot::DeferredStep;
use crate::coders::BackendBuilder;
use crate::ranks::Ranks;
use device_slot::{BatchPass, DeviceSlot, SharedState};

pub use spill_store::{SpillHandle, SpillStore};

/// Two batches are on the device at a time, so that the transfers of one overlap the work of the other.
pub const DEVICE_SLOTS: usize = 2;

/// What a batch ends with.
pub struct BatchResult {
    /// Empty unless they were asked for, or the model has components.
    pub signals: Vec<Signal>,
    pub codes: Vec<Vec<Code>>,
    pub components: Vec<Components>,
    pub component_penalty: f64,
}

pub struct StreamingBackend {
    shared: SharedState,
    ranks: Ranks,
    store: BatchStore,
    slots: [DeviceSlot; DEVICE_SLOTS],
    /// The vectors of filters and the scalars. The vectors of samples are empty here. Complex filters are held as such, and the
    /// devices get their real form.
    vectors: HostVectors<f64>,
    deferred: Vec<DeferredStep>,
    /// The mismatch of the committed codes.
    mismatch: f64,
    /// S Zᵀr for the committed codes, until the residual r is overwritten.
    gradient: Option<Vec<f64>>,
    /// An error that no method has been able to return yet.
    failure: Option<Error>,
}

impl StreamingBackend {
    pub fn new(spec: ProblemSpec, store: BatchStore, builder: BackendBuilder, ranks: &Ranks) -> Self {
        let spec = ProblemSpec { all_shapes: store.all_shapes(ranks), ..spec };
        Self {
            vectors: HostVectors::new(spec.learned_dictionary(), 0),
            shared: SharedState { spec, builder, dictionary: Vec::new(), last_coding: None },
            ranks: ranks.clone(),
            store,
            slots: Default::default(),
            deferred: Vec::new(),
            mismatch: 0.0,
            gradient: None,
            failure: None,
        }
    }

    /// Continues with other signals, from zero codes and the same filters. `stats` cover all ranks.
    pub fn replace_signals(&mut self, store: BatchStore, stats: &SignalStats) {
        let all_shapes = store.all_shapes(&self.ranks);
        let spec = ProblemSpec { all_shapes, ..self.shared.spec.clone().with_stats(stats) };
        let old_spec = std::mem::replace(&mut self.shared.spec, spec);
        let spec = &self.shared.spec;
        // A coder's tiles depend on these two fields, and offloaded codes fit only the tiles that they came from.
        if spec.all_shapes != old_spec.all_shapes || spec.total_positions != old_spec.total_positions {
            self.slots = Default::default();
        }
        self.shared.last_coding = None;
        self.store = store;
        self.deferred.retain(|step| matches!(step, DeferredStep::UseDictionary(_)));
        self.slots.iter_mut().for_each(DeviceSlot::clear);
    }

    /// The nonzero codes for each position, when the codes were last measured.
    pub fn density(&self) -> f64 {
        self.vectors.stats.nonzeros / self.shared.spec.total_positions as f64
    }

    /// Frees the device, and returns the batches.
    pub fn into_store(self) -> BatchStore {
        self.store
    }

    /// The batches of this rank.
    pub fn batches(&self) -> &[StoredBatch] {
        &self.store.batches
    }

    /// Calls `visit` with the signals of each batch of this rank.
    pub fn visit_signals(&self, mut visit: impl FnMut(&[Signal])) -> Result<()> {
        let mut buffer = Blob::default();
        for batch in &self.store.batches {
            visit(&self.store.storage.read_signals(batch, &mut buffer)?);
        }
        Ok(())
    }

    /// Calls `visit` with the codes and the metadata of each batch of this rank.
    pub fn visit_codes(
        &mut self,
        with_signals: bool,
        mut visit: impl FnMut(&StoredBatch, BatchResult, &Blob) -> Result<()>,
    ) -> Result<()> {
        self.measure_committed_codes()?;
        let BatchStore { storage, batches } = &self.store;
        let pass = BatchPass { shared: &self.shared, storage, steps: &[], purpose: Purpose::Matvecs };
        let mut buffer = Blob::default();
        for (slot, batches) in self.slots.iter_mut().zip(batches.chunks(batches_per_slot(batches))) {
            for (index, batch) in batches.iter().enumerate() {
                let (codes, mut components) = match self.shared.last_coding {
                    Some(_) => slot
                        .load(&pass, index, batch)
                        .and_then(|own| Ok((own.read_codes()?, own.read_components()?)))?,
                    None => (vec![Vec::new(); batch.shapes.len()], Vec::new()),
                };
                let weights = self.shared.spec.requirements.components;
                let signals = if with_signals || weights.has_any() {
                    storage.read_signals(batch, &mut buffer)?
                } else {
                    Vec::new()
                };
                components.resize(signals.len(), Components::default());
                let component_penalty =
                    signals.iter().zip(&components).map(|(signal, own)| weights.value(signal, own)).sum();
                visit(
                    batch,
                    BatchResult { signals, codes, components, component_penalty },
                    storage.spill.get(&batch.metadata, &mut buffer)?,
                )?;
            }
        }
        Ok(())
    }

    /// Up to `count` filter-sized patches of the signals of all ranks, the strongest first.
    pub fn data_patches(&self, count: usize) -> Result<Vec<Vec<f64>>> {
        let mut patches = Vec::new();
        self.visit_signals(|signals| {
            patches.extend(strongest_patches(signals, self.shared.spec.dictionary.filter_size, count));
            keep_strongest(&mut patches, count);
        })?;
        Ok(self.strongest_of_all_ranks(patches, count))
    }

    fn strongest_of_all_ranks(&self, mut local: Vec<Vec<f64>>, count: usize) -> Vec<Vec<f64>> {
        // The ranks first agree on the smallest norm that counts, so they exchange no more than a dictionary's size.
        let mut norms = self.ranks.gather(&local.iter().map(|patch| norm(patch)).collect::<Vec<_>>()).concat();
        norms.sort_by(|a, b| b.total_cmp(a));
        local.retain(|patch| norms.get(count - 1).is_none_or(|&min_norm| norm(patch) >= min_norm));
        let taps = self.shared.spec.dictionary.taps();
        let mut all = self.ranks.gather(&local.concat()).concat().chunks_exact(taps).map(Vec::from).collect();
        keep_strongest(&mut all, count);
        all
    }

    /// Takes the deferred steps on each batch of this rank, and then calls `finish`. Returns what `finish` accumulated
    /// in each slot.
    fn run_pass<T: Send + Default>(
        &mut self,
        purpose: Purpose,
        finish: impl Fn(&mut dyn ResidentBackend, &mut T) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        self.failure.take().map_or(Ok(()), Err)?;
        let steps = std::mem::take(&mut self.deferred);
        let purpose = if steps.iter().any(DeferredStep::needs_coder_state) { Purpose::Coding } else { purpose };
        let BatchStore { storage, batches } = &mut self.store;
        let pass = BatchPass { shared: &self.shared, storage, steps: &steps, purpose };
        let run_slot = |(slot, batches): (&mut DeviceSlot, &mut [StoredBatch])| {
            let mut result = T::default();
            slot.run_pass(&pass, batches, |backend| finish(backend, &mut result)).map(|()| result)
        };
        let chunk = batches_per_slot(batches);
        let results = self.slots.par_iter_mut().zip(batches.par_chunks_mut(chunk)).map(run_slot).collect();
        for step in steps {
            match step {
                DeferredStep::UseDictionary(filters) | DeferredStep::MoveCodes { filters, .. } => {
                    self.shared.dictionary = filters
                }
                DeferredStep::ImproveCodes(step) => self.shared.last_coding = Some(step),
                _ => {}
            }
        }
        results
    }

    /// Runs a pass, and sums the `length` values that `of_batch` returns over all batches and ranks.
    fn sum_over_batches(
        &mut self,
        length: usize,
        of_batch: impl Fn(&mut dyn ResidentBackend) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<f64>> {
        let add = |sums: &mut Vec<f64>, values: Vec<f64>| {
            sums.resize(length, 0.0);
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        };
        let partial_sums =
            self.run_pass(Purpose::Matvecs, |backend, sums| of_batch(backend).map(|values| add(sums, values)))?;
        let mut sums = vec![0.0; length];
        partial_sums.into_iter().for_each(|partial| add(&mut sums, partial));
        self.ranks.sum(&mut sums);
        Ok(sums)
    }

    /// If the last deferred step commits the codes, runs one pass that computes all that the solver may then ask for.
    fn measure_committed_codes(&mut self) -> Result<()> {
        if !matches!(self.deferred.last(), Some(DeferredStep::CommitCodes)) {
            return self.failure.take().map_or(Ok(()), Err);
        }
        let dictionary = self.shared.spec.dictionary;
        let filters = dictionary.filters;
        let sums = self.sum_over_batches(5 + filters * (2 + dictionary.taps()), |backend| {
            let CodeStats { data_term, multipliers, energy, dual_energy, component_penalty, nonzeros } =
                backend.code_stats()?;
            let mismatch = if backend.schedule_params().uses_rho { backend.measure_mismatch()? } else { 0.0 };
            backend.correlate_codes(SampleVector::Residual, FilterVector::Residual);
            let gradient = backend.read_filters(FilterVector::Residual)?;
            Ok([vec![data_term, dual_energy, mismatch, nonzeros, component_penalty], multipliers, energy, gradient]
                .concat())
        })?;
        let parts = self.shared.spec.blocks().parts;
        let of_filters =
            |index: usize| sums[5 + index * filters..][..filters].chunks(parts).map(|own| own.iter().sum()).collect();
        let [multipliers, energy] = [0, 1].map(of_filters);
        self.vectors.stats = CodeStats {
            data_term: sums[0],
            dual_energy: sums[1],
            nonzeros: sums[3],
            component_penalty: sums[4],
            multipliers,
            energy,
        };
        self.mismatch = sums[2];
        self.gradient = Some(sums[5 + 2 * filters..].to_vec());
        Ok(())
    }

    /// Runs `work`, and keeps any error for the next method that can return it. Until then this rank sends nothing to
    /// the other ranks.
    fn keeping_errors(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) {
        self.failure = self.measure_committed_codes().and_then(|()| work(self)).err();
    }

    fn defer(&mut self, step: DeferredStep) {
        self.keeping_errors(|backend| {
            if step.overwrites_residual() {
                backend.gradient = None;
            }
            backend.deferred.push(step);
            Ok(())
        });
    }
}

fn batches_per_slot(batches: &[StoredBatch]) -> usize {
    batches.len().div_ceil(DEVICE_SLOTS).max(1)
}

fn keep_strongest(patches: &mut Vec<Vec<f64>>, count: usize) {
    patches.sort_by(|a, b| norm(b).total_cmp(&norm(a)));
    patches.truncate(count);
}
