//! Puts samples that belong to the examples of some codes back into the form of the inputs.

use dcsc_base::{Error, Result, Signal};

use super::{Codes, Normalization};

use super::join_planes;

pub const SIZE_MISMATCH: &str = "their sizes do not fit the dictionary or each other; encode again";

impl Codes {
    /// Returns what `decode` adds to each input: the fitted background, together with what preprocessing subtracted.
    /// `None` if there is neither.
    pub fn background(&self) -> Result<Option<Vec<Signal>>> {
        self.component(|normalization| &normalization.background)
    }

    /// Returns the fitted outliers of each input, in the input's units. `None` if the model has no outliers.
    pub fn outliers(&self) -> Result<Option<Vec<Signal>>> {
        self.component(|normalization| &normalization.outliers)
    }

    fn component(&self, samples: fn(&Normalization) -> &Vec<f64>) -> Result<Option<Vec<Signal>>> {
        let all = || self.examples.iter().map(|maps| samples(&maps.normalization));
        all().any(|samples| !samples.is_empty()).then(|| self.to_signals(all().cloned().collect())).transpose()
    }

    /// Makes one signal for each input, from the unpadded planes of each example.
    #[doc(hidden)]
    pub fn to_signals(&self, samples: Vec<Vec<f64>>) -> Result<Vec<Signal>> {
        let mut examples = self.examples.iter().zip(samples);
        let of_input = |(source, &count): (&super::InputFormat, &usize)| {
            let (maps, planes): (Vec<_>, Vec<_>) = examples.by_ref().take(count).unzip();
            let first = maps.first().filter(|first| maps.iter().all(|other| other.border == first.border))?;
            let mut signal = Signal::new(&first.name, source.medium, first.border.inner, join_planes(planes));
            if self.is_complex && !source.storage.is_complex {
                signal = signal.select(&Vec::from_iter((0..signal.channels()).step_by(2)));
            }
            let signal = Signal { storage: source.storage.clone(), ..with_channels(signal, source.channels) };
            let has_all_parts = signal.channels().is_multiple_of(signal.parts()) && signal.parts() <= self.parts();
            (signal.channels() == source.channels && source.channels > 0 && has_all_parts).then_some(signal)
        };
        let signals: Option<_> = self.sources.iter().zip(&self.channel_groups).map(of_input).collect();
        signals.ok_or_else(|| Error::data("the codes", SIZE_MISMATCH))
    }
}

/// Converts between one grey channel and three equal channels, to give a signal its original number of `channels`.
pub fn with_channels(signal: Signal, channels: usize) -> Signal {
    match (signal.channels(), channels) {
        (1, 3) => signal.select(&[0; 3]),
        (3, 1) => {
            let mean = |at: usize| signal.planes().map(|plane| plane[at]).sum::<f64>() / 3.0;
            signal.with_samples((0..signal.shape.volume()).map(mean).collect())
        }
        _ => signal,
    }
}
