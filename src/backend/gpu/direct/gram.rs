//! Products of two dictionaries at each frequency. The products are computed from the correlations of the filters at
//! each lag, so no filter is ever transformed.

use super::{DirectGroup, DirectPlan};
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::{FilterVector, gpu};

impl DirectPlan {
    /// Copies [`FilterVector::Dictionary`] into `quads[buffer_index]` and into `dictionary_rows`.
    pub(super) fn use_dictionary(&self, buffer_index: usize) -> Vec<Dispatch> {
        let window = self.groups[0].window;
        let count = self.algebra.quads * window.filter_rows() * window.padded_columns();
        vec![
            Dispatch::each(window.kernel("direct/arrange_quads"), count)
                .index("count", count)
                .reads(self.algebra.filters[FilterVector::Dictionary as usize], 16 * count)
                .writes(self.quads[buffer_index], 16 * count),
            self.arrange_rows(FilterVector::Dictionary, self.dictionary_rows),
        ]
    }

    /// Computes D̂D̂ᴴ for the dictionary in `quads[buffer_index]`.
    pub(super) fn gram(&self, buffer_index: usize) -> Vec<Dispatch> {
        let mut out = vec![self.lags(buffer_index, buffer_index)];
        self.groups.iter().for_each(|group| out.extend(self.lag_spectra(group, true, group.gram)));
        out
    }

    /// The Cholesky factor of D̂D̂ᴴ + I/ρ at each frequency.
    pub(super) fn factor(&self, rho: f64) -> Vec<Dispatch> {
        let factor_group = |group: &DirectGroup| {
            let channels = group.window.channels;
            let volume = group.fft.shape.volume();
            let copy = self.algebra.copy(group.factors, group.gram, self.pairs(true) * volume);
            [copy].into_iter().chain(gpu::algebra::factor(group.factors, channels, volume, rho))
        };
        self.groups.iter().flat_map(factor_group).collect()
    }

    /// work ← D_new D_oldᵀλ, for the dictionaries in `quads[new]` and `quads[old]`.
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
        let channels = self.groups[0].window.channels;
        if triangle { channels * (channels + 1) / 2 } else { channels * channels }
    }

    fn lags(&self, a: usize, b: usize) -> Dispatch {
        let window = self.groups[0].window;
        let quads = self.algebra.quads;
        let pairs = self.pairs(a == b);
        let count = quads * pairs * window.lags();
        Dispatch::each(window.kernel("direct/lags"), count)
            .extents("size", window.size.extents())
            .index("quads", quads)
            .index("pairs", pairs)
            .index("triangle", usize::from(a == b))
            .reads(self.quads[a], 16 * quads * self.algebra.taps)
            .reads(self.quads[b], 16 * quads * self.algebra.taps)
            .writes(self.lags, 4 * count)
            .multiplies(4 * quads * pairs * window.size.volume().pow(2))
    }

    fn lag_spectra(&self, group: &DirectGroup, triangle: bool, planes: BufferId) -> Vec<Dispatch> {
        let pairs = self.pairs(triangle);
        let shape = group.fft.shape;
        let embed = Dispatch::each(group.window.kernel("direct/embed_lags"), pairs * shape.volume())
            .extents("size", shape.extents())
            .extents("filter_size", group.window.size.extents())
            .index("quads", self.algebra.quads)
            .index("pairs", pairs)
            .reads(self.lags, self.buffers.0[self.lags.0].bytes)
            .writes(planes, 8 * pairs * shape.volume());
        [vec![embed], group.fft.transform(planes, pairs, self.bluestein, false)].concat()
    }
}
