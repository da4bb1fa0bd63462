//! Products of two dictionaries at each frequency. The products are computed from the correlations of the filters at
//! each lag, so no filter is ever transformed.

use super::{DirectGroup, DirectPlan};
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::kernel::Kernel;
use crate::backend::{FilterVector, gpu};
use crate::model::{DictionaryShape, Shape};

impl DirectPlan {
    /// Copies [`FilterVector::Dictionary`] into `dictionaries[index]`.
    pub(super) fn use_dictionary(&self, index: usize) -> Dispatch {
        self.dictionaries[index].arrange(&self.lists.shape, self.algebra.filters[FilterVector::Dictionary as usize])
    }

    /// The number of lags at which two filters overlap.
    pub(super) fn lag_count(filter_size: Shape) -> usize {
        filter_size.extents().iter().map(|size| 2 * size - 1).product()
    }

    /// Computes D̂D̂ᴴ for the dictionary in `dictionaries[buffer_index]`.
    pub(super) fn gram(&self, buffer_index: usize) -> Vec<Dispatch> {
        let mut out = vec![self.lags(buffer_index, buffer_index)];
        self.groups.iter().for_each(|group| out.extend(self.lag_spectra(group, true, group.gram)));
        out
    }

    /// The Cholesky factor of D̂D̂ᴴ + I/ρ at each frequency.
    pub(super) fn factor(&self, rho: f64) -> Vec<Dispatch> {
        let factor_group = |group: &DirectGroup| {
            let channels = group.channels;
            let volume = group.fft.shape.volume();
            let copy = self.algebra.copy(group.factors, group.gram, self.pairs(true) * volume);
            [copy].into_iter().chain(gpu::algebra::factor(group.factors, channels, volume, rho))
        };
        self.groups.iter().flat_map(factor_group).collect()
    }

    /// work ← D_new D_oldᵀλ, for the dictionaries in `dictionaries[new]` and `dictionaries[old]`.
    pub(super) fn cross_term(&self, new: usize, old: usize) -> Vec<Dispatch> {
        let mut out = vec![self.lags(new, old)];
        for group in &self.groups {
            let volume = group.fft.shape.volume();
            out.extend(self.lag_spectra(group, false, self.products));
            for batch in &group.batches {
                let elements = group.elements(batch.members.len());
                out.push(
                    group
                        .for_each_mirror_pair("direct/cross_term", batch)
                        .reads(self.products, 8 * self.pairs(false) * volume)
                        .reads(batch.lambda, 8 * elements)
                        .writes(batch.work, 8 * elements),
                );
                out.extend(group.transform(batch, self.bluestein, true));
            }
        }
        out
    }

    fn pairs(&self, triangle: bool) -> usize {
        let channels = self.algebra.dictionary.channels;
        if triangle { channels * (channels + 1) / 2 } else { channels * channels }
    }

    fn lags(&self, a: usize, b: usize) -> Dispatch {
        let DictionaryShape { channels, filter_size, .. } = self.algebra.dictionary;
        let quads = self.algebra.quads;
        let pairs = self.pairs(a == b);
        let count = quads * pairs * Self::lag_count(filter_size);
        Dispatch::each(Kernel::new("direct/lags").count("CHANNELS", channels), count)
            .extents("size", filter_size.extents())
            .index("quads", quads)
            .index("pairs", pairs)
            .index("triangle", usize::from(a == b))
            .reads(self.dictionaries[a].for_correlation, 16 * quads * self.algebra.taps)
            .reads(self.dictionaries[b].for_correlation, 16 * quads * self.algebra.taps)
            .writes(self.lags, 4 * count)
            .multiplies(4 * quads * pairs * filter_size.volume().pow(2))
    }

    fn lag_spectra(&self, group: &DirectGroup, triangle: bool, planes: BufferId) -> Vec<Dispatch> {
        let pairs = self.pairs(triangle);
        let shape = group.fft.shape;
        let embed = Dispatch::each(Kernel::new("direct/embed_lags"), pairs * shape.volume())
            .extents("size", shape.extents())
            .extents("filter_size", self.algebra.dictionary.filter_size.extents())
            .index("quads", self.algebra.quads)
            .index("pairs", pairs)
            .reads(self.lags, self.buffers.0[self.lags.0].bytes)
            .writes(planes, 8 * pairs * shape.volume());
        [vec![embed], group.fft.transform(planes, pairs, self.bluestein, false)].concat()
    }
}
