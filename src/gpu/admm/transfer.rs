//! Moves signals and codes between the host and ADMM's arrays. Only the nonzero codes cross the bus.

use dcsc_base::Result;
use dcsc_core::backend::CodingStep;
use dcsc_core::model::{Code, Problem};
use rayon::prelude::*;

use super::plan::{AdmmPlan, Batch, CodeArrays, Group, Slab};
use crate::gpu::device_limits::split;
use crate::gpu::dispatch::{BufferId, Dispatch};
use crate::gpu::executor::Executor;
use crate::gpu::kernel::Kernel;

/// A code's index among the floats of its array, and the bits of its value.
pub type ListedCode = [u32; 2];

/// Arranges one value for each sample of a batch's signals as the real parts of complex numbers.
pub fn as_complex<I: Iterator<Item = f64>>(batch: &Batch, signal_values: impl Fn(usize) -> I) -> Vec<[f32; 2]> {
    batch.members.iter().flat_map(|&member| signal_values(member)).map(|value| [value as f32, 0.0]).collect()
}

/// The ℓ1 weights of one slab's codes, in the layout of the codes.
pub fn weights_on_grid(problem: Problem<'_>, group: &Group, batch: &Batch, slab: &Slab) -> Vec<[f32; 4]> {
    let grid = group.grid.shape;
    let shape = group.signal.shape;
    let mut weights = vec![[1.0; 4]; group.elements(batch, slab)];
    for (plane, weights) in weights.chunks_exact_mut(grid.volume()).enumerate() {
        let signal = batch.members[plane / slab.quads.len()];
        let first = 4 * (slab.quads.start + plane % slab.quads.len());
        for position in 0..shape.volume() {
            for (out, filter) in
                weights[grid.index(shape.position(position))].iter_mut().zip(first..problem.spec.dictionary.filters)
            {
                *out = problem.weights.at(signal, shape.volume(), filter, position);
            }
        }
    }
    weights
}

impl AdmmPlan {
    pub fn signal_count(&self) -> usize {
        self.batches().map(|(_, batch)| batch.members.len()).sum()
    }

    /// Fills the entries of `signals` that belong to a batch, from `scale` times the real parts in `buffer`.
    pub fn read_real_parts(
        &self,
        executor: &mut Executor,
        (group, batch): (&Group, &Batch),
        buffer: BufferId,
        scale: f64,
        signals: &mut [Vec<f64>],
    ) -> Result<()> {
        let floats = 2 * self.channels * group.signal.shape.volume();
        let pairs = executor.read(&[(buffer, batch.members.len() * floats)])?;
        for (&member, pairs) in batch.members.iter().zip(pairs.chunks_exact(floats)) {
            signals[member] = pairs.iter().step_by(2).map(|&real| scale * f64::from(real)).collect();
        }
        Ok(())
    }

    /// Each signal's values, with axes `c [t] [y] x`.
    pub fn read_samples(&self, executor: &mut Executor, spectra: fn(&Batch) -> BufferId) -> Result<Vec<Vec<f64>>> {
        let mut signals = vec![Vec::new(); self.signal_count()];
        for (group, batch) in self.batches() {
            executor.run(self.to_samples(group, spectra(batch), self.planes(batch)));
            let scale = 1.0 / group.signal.shape.volume() as f64;
            self.read_real_parts(executor, (group, batch), self.scratch.at_signal_size, scale, &mut signals)?;
        }
        Ok(signals)
    }

    /// The number of codes that [`super::plan::Scratch::listed`] holds.
    fn list_capacity(&self) -> usize {
        self.buffers.0[self.scratch.listed.0].bytes / size_of::<ListedCode>()
    }

    pub fn list_codes(
        &self,
        (group, batch): (&Group, &Batch),
        (slab, maps): (&Slab, &CodeArrays),
        elements: std::ops::Range<usize>,
        step: CodingStep,
    ) -> Dispatch {
        let dispatch = Dispatch::each(self.lookups.kernel("admm/list_codes"), elements.len())
            .index("first", elements.start)
            .index("end", elements.end)
            .index("capacity", self.list_capacity())
            .reads(maps.state, 16 * elements.len())
            .writes(self.scratch.listed_count, 0)
            .writes(self.scratch.listed, 0);
        self.with_shrinkage(dispatch, group, batch, slab, maps, step)
    }

    /// The nonzero codes of each signal after `step`, sorted by filter and position.
    pub fn read_codes(&self, executor: &mut Executor, step: CodingStep) -> Result<Vec<Vec<Code>>> {
        let mut codes = vec![Vec::new(); self.signal_count()];
        for (group, batch) in self.batches() {
            let grid = group.grid.shape;
            for (slab, maps) in group.parts(batch) {
                let mut ranges = Vec::from_iter(split(group.elements(batch, slab), usize::MAX));
                while let Some(elements) = ranges.pop() {
                    executor.clear(self.scratch.listed_count);
                    executor.run([self.list_codes((group, batch), (slab, maps), elements.clone(), step)]);
                    let count = executor.read_words(&[(self.scratch.listed_count, 1)])?[0] as usize;
                    if count > self.list_capacity() {
                        let parts = split(elements.len(), elements.len() / (2 + count / self.list_capacity()));
                        ranges.extend(parts.map(|part| elements.start + part.start..elements.start + part.end));
                        continue;
                    }
                    let words = executor.read_words(&[(self.scratch.listed, 2 * count)])?;
                    for &[index, bits] in bytemuck::cast_slice::<_, ListedCode>(&words) {
                        let element = index as usize / 4;
                        let plane = element / grid.volume();
                        codes[batch.members[plane / slab.quads.len()]].push(Code {
                            filter: 4 * (slab.quads.start + plane % slab.quads.len()) + index as usize % 4,
                            position: group.signal.shape.index(grid.position(element % grid.volume())),
                            value: f32::from_bits(bits).into(),
                        });
                    }
                }
            }
        }
        codes.par_iter_mut().for_each(|codes| codes.par_sort_unstable_by_key(|code| (code.filter, code.position)));
        Ok(codes)
    }

    pub fn place_codes(&self, maps: &CodeArrays, count: usize) -> Dispatch {
        Dispatch::each(Kernel::new("admm/place_codes"), count)
            .index("count", count)
            .reads(self.scratch.listed, 8 * count)
            .writes(maps.state, 4 * count)
    }

    /// u ← −z/ρ.
    pub fn write_codes(&self, executor: &mut Executor, codes: &[Vec<Code>], rho: f64) {
        for (group, batch) in self.batches() {
            let grid = group.grid.shape;
            for (slab, maps) in group.parts(batch) {
                let mut listed: Vec<ListedCode> = Vec::new();
                for (example, &member) in batch.members.iter().enumerate() {
                    for code in codes[member].iter().filter(|code| slab.quads.contains(&(code.filter / 4))) {
                        let plane = example * slab.quads.len() + code.filter / 4 - slab.quads.start;
                        let element = plane * grid.volume() + grid.index(group.signal.shape.position(code.position));
                        listed.push([(4 * element + code.filter % 4) as u32, ((-code.value / rho) as f32).to_bits()]);
                    }
                }
                executor.clear(maps.state);
                for part in listed.chunks(self.list_capacity()) {
                    executor.write(self.scratch.listed, part);
                    executor.run([self.place_codes(maps, part.len())]);
                }
            }
        }
    }
}
