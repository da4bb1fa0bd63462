//! The forward and the backward pass of the coder as a layer of a neural network.

use dcsc_base::{Array, Error, Medium, Precision, Result, Shape, Signal, message};
use dcsc_core::Observer;
use dcsc_core::model::{Code, Dictionary, L1Weights, Preprocessing, add_scaled};
use dcsc_core::solver::layer::{Gradients, Layer};
use rayon::prelude::*;

use super::encoder::Encoder;
use crate::options::{Beta, SolveOptions};

/// The codes of a batch, with all that their derivatives need.
pub struct LayerCodes {
    layer: Layer,
    /// The signals, one after another.
    samples: Vec<f64>,
    codes: Vec<Vec<Code>>,
}

/// The derivatives of a loss by the signals, by the filters, and by each filter's β. Each is flat.
pub type LayerGradients = [Vec<f64>; 3];

impl Encoder {
    /// Codes signals with the axes `n c [t] [y] x` as they are, with a β for each filter. Of the penalties in `options`,
    /// only the elastic net and non-negative codes can be differentiated.
    #[doc(hidden)]
    pub fn forward(
        &mut self,
        signals: Array,
        dictionary: Dictionary,
        betas: Vec<f64>,
        options: &SolveOptions,
        observer: Observer<'_>,
    ) -> Result<LayerCodes> {
        let fits = |shape: &Shape| shape.axes() == dictionary.size.axes() && shape.can_contain(dictionary.size);
        let shape = signals.shape().get(2..).and_then(Shape::new).filter(fits);
        let Some(shape) = shape.filter(|_| signals.shape()[0] > 0 && signals.shape()[1] == dictionary.channels())
        else {
            let (given, filters) = (signals.shape(), dictionary.array_shape());
            let fix = "x needs the axes (n, c, …), with the channels of the filters (k, c, …) and at least their sizes";
            return Err(Error::data("x", format!("the shape {given:?} does not fit the filters {filters:?}; {fix}")));
        };
        if signals.is_complex() || dictionary.is_complex || !signals.numbers().all(f64::is_finite) {
            return Err(Error::data("the layer", "a value is complex, NaN or infinite; pass real numbers"));
        }
        if betas.len() != dictionary.count() || !betas.iter().all(|&beta| beta > 0.0 && beta.is_finite()) {
            return Err(Error::Usage(message!([beta], " must be one number above 0, or one for each filter")));
        }
        let largest = betas.iter().copied().fold(0.0, f64::max);
        let weights =
            || L1Weights::new("beta", vec![betas.len()], betas.iter().map(|beta| (beta / largest) as f32).collect());
        let options = SolveOptions {
            beta: Some(Beta::Value(largest)),
            l1_weights: betas.iter().any(|&beta| beta < largest).then(weights),
            preprocessing: Some(Preprocessing::None),
            ..options.clone()
        };
        let samples = signals.into_vec();
        let length = dictionary.channels() * shape.volume();
        let signal = |(index, samples): (usize, &[f64])| {
            Signal::new(&format!("x[{index}]"), Medium::Array, shape, samples.to_vec())
        };
        let inputs = Vec::from_iter(samples.chunks_exact(length).enumerate().map(signal));
        let found = self.encode(inputs, &dictionary, &options, observer)?.codes;
        let layer =
            Layer { dictionary, shape, betas, penalty: found.model.penalty, precision: options.device.precision };
        let mut codes: Vec<Vec<Code>> = found.examples.into_iter().map(|maps| maps.codes).collect();
        if layer.precision == Precision::F64 {
            let examples = samples.par_chunks_exact(length).zip(&mut codes);
            examples.try_for_each(|(samples, codes)| layer.polish(samples, codes, &|| options.is_interrupted()))?;
        }
        Ok(LayerCodes { layer, samples, codes })
    }
}

impl LayerCodes {
    /// The index of each nonzero code in the flat array with the axes `n k [t] [y] x`, and its value.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        let (filters, volume) = (self.layer.betas.len(), self.layer.shape.volume());
        self.codes.iter().enumerate().flat_map(move |(example, codes)| {
            codes.iter().map(move |code| ((example * filters + code.filter) * volume + code.position, code.value))
        })
    }

    /// `of_codes` has the derivative of the loss by each of the [`Self::entries`].
    pub fn backward(&self, mut of_codes: &[f64], must_stop: &(dyn Fn() -> bool + Sync)) -> Result<LayerGradients> {
        assert_eq!(of_codes.len(), self.codes.iter().map(Vec::len).sum::<usize>(), "each code has a derivative");
        let of_each = Vec::from_iter(self.codes.iter().filter_map(|codes| of_codes.split_off(..codes.len())));
        let examples =
            self.samples.par_chunks_exact(self.samples.len() / self.codes.len()).zip(&self.codes).zip(of_each);
        let parts =
            examples.map(|((samples, codes), of_codes)| self.layer.gradients(samples, codes, of_codes, must_stop));
        let mut sums = [Vec::new(), vec![0.0; self.layer.dictionary.values.len()], vec![0.0; self.layer.betas.len()]];
        // The sums have a fixed order, so that they do not depend on the threads.
        for Gradients { samples, filters, betas } in parts.collect::<Result<Vec<_>>>()? {
            sums[0].extend(samples);
            add_scaled(&mut sums[1], 1.0, &filters);
            add_scaled(&mut sums[2], 1.0, &betas);
        }
        Ok(sums)
    }
}
