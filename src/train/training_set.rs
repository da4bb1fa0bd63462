//! The examples of a run of learning together with their backend, whether they stay on the device or are streamed.

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::backend::{Backend, ResidentBackend};
use dcsc_core::model::{Code, CodeWeights, Codes, Components, ProblemSpec, SignalStats, shapes, strongest_patches};

use crate::data::PreparedBatch;
use crate::store::codes_from_blob;
use crate::streaming::{BatchResult, StreamingBackend};

/// What is known about the examples once they have been read.
pub struct DataSummary {
    /// The sums over all ranks, at the inputs' scale.
    pub stats: SignalStats,
    /// The smallest ℓ1 weight on any rank.
    pub min_weight: f64,
    /// The batches of this rank.
    pub batches: usize,
}

impl DataSummary {
    pub fn of(batch: &PreparedBatch) -> Self {
        Self { stats: SignalStats::of(&batch.signals), min_weight: batch.weights.min(), batches: 1 }
    }
}

/// The final codes of one batch, at the solver's scale.
pub struct CodedBatch<'a> {
    pub codes: Vec<Vec<Code>>,
    /// Empty if the model has none.
    pub components: Vec<Components>,
    pub component_penalty: f64,
    pub shapes: &'a [Shape],
    pub weights: &'a CodeWeights,
    /// [`PreparedBatch::codes`], if the batch has kept them.
    pub metadata: Option<Codes>,
    pub signals: &'a [Signal],
}

/// All signals are at the solver's scale.
pub trait TrainingSet {
    fn backend(&mut self) -> &mut dyn Backend;
    /// The number of examples on this rank.
    fn local_examples(&self) -> usize;
    /// Calls `visit` with the signals of each batch of this rank.
    fn for_each_batch(&self, visit: &mut dyn FnMut(&[Signal])) -> Result<()>;
    /// Calls `visit` with each signal of this rank and its present codes.
    fn for_each_coded(&mut self, visit: &mut dyn FnMut(&Signal, &[Code])) -> Result<()>;
    /// Up to `count` filter-sized patches of the signals of all ranks, the strongest first.
    fn strongest_patches(&self, count: usize) -> Result<Vec<Vec<f64>>>;
    /// Calls `visit` with the codes of each batch of this rank. Call it once, at the end of the run.
    fn take_codes(&mut self, visit: &mut dyn FnMut(CodedBatch<'_>) -> Result<()>) -> Result<()>;
    /// Only a resident set can save its codes in a checkpoint.
    fn as_resident(&mut self) -> Option<&mut ResidentSet>;
}

/// Examples that are all on one device.
pub struct ResidentSet {
    pub backend: Box<dyn ResidentBackend>,
    pub batch: PreparedBatch,
    pub spec: ProblemSpec,
}

impl TrainingSet for ResidentSet {
    fn backend(&mut self) -> &mut dyn Backend {
        &mut *self.backend
    }

    fn local_examples(&self) -> usize {
        self.batch.signals.len()
    }

    fn for_each_batch(&self, visit: &mut dyn FnMut(&[Signal])) -> Result<()> {
        visit(&self.batch.signals);
        Ok(())
    }

    fn for_each_coded(&mut self, visit: &mut dyn FnMut(&Signal, &[Code])) -> Result<()> {
        self.batch.signals.iter().zip(self.backend.read_codes()?).for_each(|(signal, codes)| visit(signal, &codes));
        Ok(())
    }

    fn strongest_patches(&self, count: usize) -> Result<Vec<Vec<f64>>> {
        Ok(strongest_patches(&self.batch.signals, self.spec.dictionary.filter_size, count))
    }

    fn take_codes(&mut self, visit: &mut dyn FnMut(CodedBatch<'_>) -> Result<()>) -> Result<()> {
        let PreparedBatch { signals, codes, weights } = &mut self.batch;
        let final_codes = self.backend.read_codes()?;
        // The examples are large, so they are moved and not cloned.
        let examples = std::mem::take(&mut codes.examples);
        let metadata = Some(Codes { examples, ..codes.clone() });
        visit(CodedBatch {
            codes: final_codes,
            components: Vec::new(),
            component_penalty: 0.0,
            shapes: &shapes(signals),
            weights,
            metadata,
            signals,
        })
    }

    fn as_resident(&mut self) -> Option<&mut ResidentSet> {
        Some(self)
    }
}

impl TrainingSet for StreamingBackend {
    fn backend(&mut self) -> &mut dyn Backend {
        self
    }

    fn local_examples(&self) -> usize {
        self.batches().iter().map(|batch| batch.shapes.len()).sum()
    }

    fn for_each_batch(&self, visit: &mut dyn FnMut(&[Signal])) -> Result<()> {
        self.visit_signals(visit)
    }

    fn for_each_coded(&mut self, visit: &mut dyn FnMut(&Signal, &[Code])) -> Result<()> {
        self.visit_codes(true, |_, BatchResult { signals, codes, .. }, _| {
            signals.iter().zip(codes).for_each(|(signal, codes)| visit(signal, &codes));
            Ok(())
        })
    }

    fn strongest_patches(&self, count: usize) -> Result<Vec<Vec<f64>>> {
        self.data_patches(count)
    }

    fn take_codes(&mut self, visit: &mut dyn FnMut(CodedBatch<'_>) -> Result<()>) -> Result<()> {
        self.visit_codes(true, |batch, BatchResult { codes, components, component_penalty, signals }, metadata| {
            let metadata = (!metadata.0.is_empty()).then(|| codes_from_blob(metadata)).transpose()?;
            visit(CodedBatch {
                codes,
                components,
                component_penalty,
                shapes: &batch.shapes,
                weights: &batch.weights,
                metadata,
                signals: &signals,
            })
        })
    }

    fn as_resident(&mut self) -> Option<&mut ResidentSet> {
        None
    }
}
