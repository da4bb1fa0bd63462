//! Products of two dictionaries at each frequency. They are found from the filters' correlations at
//! each lag, so that no filter is ever transformed.

use super::{Group, Plan, Step};
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::kernel::Kernel;
use crate::backend::{FilterVector, gpu};

impl Plan {
    /// Lays out [`FilterVector::Dictionary`] in this half of `quads`.
    pub(super) fn use_dictionary(&self, half: usize) -> Vec<Dispatch> {
        let window = self.groups[0].window;
        let count = self.algebra.quads * window.filter_rows() * window.padded_columns();
        vec![
            Dispatch::each(Kernel::Direct(Step::ArrangeQuads, window), count)
                .index("count", count)
                .reads(self.algebra.filters[FilterVector::Dictionary as usize], 16 * count)
                .writes(self.quads[half], 16 * count),
            self.arrange_rows(FilterVector::Dictionary, self.dictionary_rows),
        ]
    }

    /// D̂D̂ᴴ of the dictionary in this half of `quads`.
    pub(super) fn gram(&self, half: usize) -> Vec<Dispatch> {
        let mut out = vec![self.lags(half, half)];
        self.groups.iter().for_each(|group| out.extend(self.lag_spectra(group, true, group.gram)));
        out
    }

    /// The Cholesky factor of D̂D̂ᴴ + I/ρ at each frequency.
    pub(super) fn factor(&self, rho: f64) -> Vec<Dispatch> {
        let of_group = |group: &Group| {
            let channels = group.window.channels;
            let volume = group.fft.shape.volume();
            let copy = self.algebra.copy(group.factors, group.gram, self.pairs(true) * volume);
            [copy].into_iter().chain(gpu::algebra::factor(group.factors, channels, volume, rho))
        };
        self.groups.iter().flat_map(of_group).collect()
    }

    /// work ← D_new D_oldᵀλ, for the dictionaries in these halves of `quads`.
    pub(super) fn cross_term(&self, new: usize, old: usize) -> Vec<Dispatch> {
        let mut out = vec![self.lags(new, old)];
        for group in &self.groups {
            let volume = group.fft.shape.volume();
            out.extend(self.lag_spectra(group, false, self.products));
            for batch in &group.batches {
                let elements = group.elements(batch.members.len());
                out.push(
                    group
                        .at_each_place(Step::CrossTerm, batch)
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
        Dispatch::each(Kernel::Direct(Step::Lags, window), count)
            .extents("size", window.size.extents())
            .index("quads", quads)
            .index("pairs", pairs)
            .index("triangle", usize::from(a == b))
            .reads(self.quads[a], 16 * quads * self.algebra.taps)
            .reads(self.quads[b], 16 * quads * self.algebra.taps)
            .writes(self.lags, 4 * count)
            .multiplies(4 * quads * pairs * window.size.volume().pow(2))
    }

    fn lag_spectra(&self, group: &Group, triangle: bool, planes: BufferId) -> Vec<Dispatch> {
        let pairs = self.pairs(triangle);
        let shape = group.fft.shape;
        let embed = Dispatch::each(Kernel::Direct(Step::EmbedLags, group.window), pairs * shape.volume())
            .extents("size", shape.extents())
            .extents("filter_size", group.window.size.extents())
            .index("quads", self.algebra.quads)
            .index("pairs", pairs)
            .reads(self.lags, self.buffers.0[self.lags.0].bytes)
            .writes(planes, 8 * pairs * shape.volume());
        [vec![embed], group.fft.transform(planes, pairs, self.bluestein, false)].concat()
    }
}
