//! Finds the strongest patches of the residual on the device. Each tile offers its strongest patch.

use std::collections::HashSet;

use dcsc_base::Result;
use dcsc_core::backend::SampleVector;

use super::layout::WorkingSetPlan;
use crate::gpu::dispatch::Dispatch;
use crate::gpu::executor::Executor;
use crate::gpu::tiles::{SampleBuffers, Segment};

/// The loads that an invocation of `strongest_patches` issues together.
const MAX_LOADS: usize = 16;

/// The strongest patch of one tile.
struct Offer<'a> {
    energy: f32,
    batch: usize,
    segment: &'a Segment,
    list: usize,
    position: usize,
}

impl WorkingSetPlan {
    pub fn find_patches(&self) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let row = shape.dictionary.channels * shape.dictionary.filter_size.extents()[2];
        let kernel = shape.kernel("working_set/strongest_patches").count("LOADS", row.min(MAX_LOADS));
        let kernel = kernel.with_group_size(shape.positions().next_power_of_two());
        self.for_each_batch(SampleVector::Residual, false, |residual| {
            let of_segment = |(_, segment): (usize, &Segment)| {
                let positions = segment.tiles.len() * shape.positions();
                segment
                    .dispatch(kernel.clone(), segment.tiles.len())
                    .reads(segment.table, 0)
                    .reads(residual.samples, 4 * positions * shape.dictionary.channels)
                    .writes(self.tile_results, 0)
                    .multiplies(positions * shape.dictionary.taps())
            };
            self.lists.of_batch(residual.batch).map(of_segment).collect()
        })
    }

    /// Makes the patch at a tile's `position` filter `index` of `operand`.
    pub fn copy_patch(
        &self,
        source: SampleBuffers,
        segment: &Segment,
        [list, position, index]: [usize; 3],
    ) -> Dispatch {
        let taps = self.algebra.taps;
        Dispatch::each(self.lists.shape.kernel("working_set/copy_patch"), taps)
            .index("list", list)
            .index("position", position)
            .index("start", index * taps)
            .reads(segment.table, 0)
            .reads(source.samples, 4 * taps)
            .writes(self.operand, 4 * taps)
    }

    /// Up to `count` patches, the strongest first. No patch has its centre inside an earlier one.
    pub fn residual_patches(&self, executor: &mut Executor, count: usize) -> Result<Vec<Vec<f64>>> {
        let dictionary = self.algebra.dictionary;
        executor.run(self.find_patches());
        let results = executor.read(&[(self.tile_results, 4 * self.lists.tile_count())])?;
        let mut offers = Vec::new();
        for batch in 0..self.batches.len() {
            for (_, segment) in self.lists.of_batch(batch) {
                offers.extend(segment.tiles.iter().enumerate().map(|(list, tile)| {
                    let result = &results[4 * tile.on_gpu.rank as usize..];
                    Offer { energy: result[0], batch, segment, list, position: result[1] as usize }
                }));
            }
        }
        let mut covered = HashSet::new();
        let mut found = 0;
        while found < count.min(dictionary.filters) {
            let strongest = offers.iter_mut().max_by(|a, b| a.energy.total_cmp(&b.energy));
            let Some(offer) = strongest.filter(|offer| offer.energy > 0.0) else { break };
            offer.energy = 0.0;
            let tile = &offer.segment.tiles[offer.list];
            let signal = tile.on_gpu.signal as usize;
            let centre = self.lists.code_position(tile, offer.position);
            if let Some(centre) = centre.filter(|&centre| !covered.contains(&(signal, centre))) {
                let footprint = self.lists.signals[signal].footprint(dictionary.filter_size, centre);
                covered.extend(footprint.map(|position| (signal, position)));
                let source = self.sample_buffers(offer.batch, SampleVector::Residual);
                executor.run([self.copy_patch(source, offer.segment, [offer.list, offer.position, found])]);
                found += 1;
            }
        }
        let patches = executor.read(&[(self.operand, found * dictionary.taps())])?;
        Ok(patches.chunks_exact(dictionary.taps()).map(|patch| patch.iter().map(|&tap| tap.into()).collect()).collect())
    }
}
