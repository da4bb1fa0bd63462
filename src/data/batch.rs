//! A batch of signals, before and after preprocessing.

use dcsc_base::{Error, Signal, message};
use dcsc_core::model::{CodeWeights, Codes};

use crate::input::StoredSignal;

/// Where a batch lies among all inputs.
#[derive(Debug, Clone, Copy)]
pub struct BatchPosition {
    /// The index of the batch's first signal.
    pub first: usize,
    /// The number of signals in all batches.
    pub total: usize,
}

/// Signals as they were read.
pub struct RawBatch {
    pub signals: Vec<Signal>,
    /// `None` in online learning, which reads the inputs in no fixed order.
    pub position: Option<BatchPosition>,
    /// An example that is too large for memory. It is alone in its batch, and `signals` has a small part of it.
    pub large: Option<StoredSignal>,
}

/// The error of learning for an example that is too large for memory.
pub fn too_large_to_learn_whole(name: &str) -> Error {
    Error::Memory(message!(
        "{name} is too large for memory; learn from parts of it with ",
        [crop],
        ", or raise ",
        [max_memory]
    ))
}

/// Signals as the solver takes them.
pub struct PreparedBatch {
    /// The signals, with their borders.
    pub signals: Vec<Signal>,
    /// All that `decode` needs, except the codes themselves, β and the dictionary's fingerprint.
    pub codes: Codes,
    pub weights: CodeWeights,
}

impl PreparedBatch {
    pub fn positions(&self) -> usize {
        self.signals.iter().map(|signal| signal.shape.volume()).sum()
    }

    pub fn append(&mut self, mut later: Self) {
        self.signals.append(&mut later.signals);
        self.codes.append(later.codes);
        self.weights.append(later.weights);
    }

    /// One batch for each input. An input whose channels were split has several signals.
    pub fn split_by_input(self) -> impl Iterator<Item = Self> {
        let Self { signals, mut codes, weights } = self;
        let inputs = std::mem::take(&mut codes.channel_groups).into_iter().zip(std::mem::take(&mut codes.sources));
        let mut examples = signals.into_iter().zip(std::mem::take(&mut codes.examples));
        let mut end = 0;
        inputs.map(move |(count, source)| {
            let (signals, examples) = examples.by_ref().take(count).unzip();
            end += count;
            let codes = Codes { examples, channel_groups: vec![count], sources: vec![source], ..codes.clone() };
            Self { signals, codes, weights: weights.of_signals(end - count..end) }
        })
    }
}
