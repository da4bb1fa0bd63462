//! The Gram matrix of given codes, by the kernels of the working set.

use dcsc_base::{Shape, parallel};
use fearless_simd::Level;

use super::kernel_runner::KernelRunner;
use crate::model::{Code, Dictionary, DictionaryShape, ExampleSizes, ProblemSpec};

/// Dᵀw²D at the places of some codes, in f32.
pub struct SparseGram {
    kernels: KernelRunner,
    samples: Vec<f32>,
}

impl SparseGram {
    /// Takes distinct codes, as [`Dictionary::synthesize`] does, and puts them into the order of the matrix.
    pub fn new(dictionary: &Dictionary, shape: Shape, mask: Option<&[f64]>, codes: &mut Vec<Code>) -> Self {
        let (filters, channels, volume) = (dictionary.count(), dictionary.channels, shape.volume());
        let mut of_signals = vec![Vec::new(); 1 + codes.iter().map(|code| code.filter).max().unwrap_or(0) / filters];
        for code in codes.drain(..) {
            of_signals[code.filter / filters].push(Code { filter: code.filter % filters, ..code });
        }
        let shapes = vec![shape; of_signals.len()];
        let real = DictionaryShape { filters, channels, filter_size: dictionary.size };
        let spec = ProblemSpec::new(real, ExampleSizes::of_shapes(&shapes));
        let mut kernels = KernelRunner::new(&spec, &shapes, Level::new(), None);
        kernels.use_dictionary(&Vec::from_iter(dictionary.values.iter().map(|&tap| tap as f32)));
        kernels.grid.set_codes(&of_signals, &[]);
        for state in &kernels.grid.states {
            codes.extend(state.entries.iter().map(|entry| {
                let position = kernels.grid.layout.position(&state.tile, entry.offset as usize);
                Code::new(state.tile.signal * filters + entry.filter as usize, position, entry.value.into())
            }));
        }
        let length = shapes.len() * channels * volume;
        if let Some(mask) = mask {
            let planar =
                |at: usize| (at / channels / volume * channels + at % channels) * volume + at / channels % volume;
            kernels.squared_mask = parallel::collect(length, |at| mask[planar(at)].powi(2) as f32);
        }
        Self { kernels, samples: vec![0.0; length] }
    }

    /// product ← Dᵀw²D x.
    pub fn multiply(&mut self, x: &[f64], product: &mut [f64]) {
        self.kernels.set_values(x);
        parallel::fill(&mut self.samples, 0.0);
        self.kernels.convolve_codes(None, 1.0, &mut self.samples);
        parallel::zip(&mut self.samples, &self.kernels.squared_mask, |sample, square| *sample *= square);
        self.kernels.correlate_at_entries(&self.samples, product);
    }
}
