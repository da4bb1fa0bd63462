//! A plan lays a problem out in buffers, and turns each step of the solver into a list of dispatches. A plan is a value
//! that is made, and can be tested, without a device.

use std::ops::Range;

use dcsc_base::Shape;
use dcsc_core::backend::{CodingStep, FilterVector, SAMPLE_VECTORS, SampleVector};
use dcsc_core::model::Blocks;

use super::mask::MaskBuffers;
use crate::gpu::algebra::Algebra;
use crate::gpu::components::{ComponentsPlan, Layout};
use crate::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::gpu::fft::{GridFft, SignalFft};
use crate::gpu::kernel::Kernel;

/// The buffers of a problem. The methods return the dispatches of each step.
pub struct AdmmPlan {
    pub buffers: Buffers,
    pub groups: Vec<Group>,
    pub channels: usize,
    pub filter_size: Shape,
    pub lookups: Lookups,
    pub algebra: Algebra,
    pub scratch: Scratch,
    /// It has a run for each batch, if the model has components.
    pub components: ComponentsPlan,
}

/// Buffers that all batches use, and that hold nothing from one step to the next.
pub struct Scratch {
    /// Sums over packed filters, on the grid.
    pub partials: BufferId,
    /// Signals, at the size of the grid.
    pub on_grid: BufferId,
    /// Signals, at their original size.
    pub at_signal_size: BufferId,
    pub bluestein: BufferId,
    /// The spectra of one slab of filters.
    pub spectra: BufferId,
    /// The intermediate arrays of the filters' transform.
    pub pruned: [BufferId; 2],
    /// One group's term of S Zᵀγ.
    pub filters: BufferId,
    /// Nonzero codes on their way to or from the host, and their number.
    pub listed: BufferId,
    pub listed_count: BufferId,
}

/// All signals of one shape.
pub struct Group {
    pub grid: GridFft,
    pub signal: SignalFft,
    pub signal_mirror: BufferId,
    pub slabs: Vec<Slab>,
    /// The Cholesky factors of each range of frequencies.
    pub factors: Vec<(Range<usize>, BufferId)>,
    pub batches: Vec<Batch>,
}

/// A range of quads, whose spectra fit in one binding.
pub struct Slab {
    pub quads: Range<usize>,
    /// d̂, with axes (quad, channel, frequency).
    pub dictionary: BufferId,
}

/// Some of a group's signals, whose arrays each fit in one binding.
pub struct Batch {
    /// The indices of the batch's signals in the problem.
    pub members: Vec<usize>,
    /// Spectra at the signal's size, with axes (example, channel, frequency).
    pub samples: [BufferId; SAMPLE_VECTORS],
    /// λ̂ of the last iteration. It outlasts the dictionary step, because moving the codes rebuilds u from it.
    pub lambda: BufferId,
    /// The mask's buffers, and the samples of w·x.
    pub mask: Option<(MaskBuffers, BufferId)>,
    /// The output of `group_norms`, with axes (example, position on the grid).
    pub groups: BufferId,
    /// The code-sized arrays of each slab.
    pub maps: Vec<CodeArrays>,
    /// The number of partial sums into which `synthesize` splits the quads, to have enough workgroups.
    pub chunks: usize,
}

/// The code-sized arrays, with axes (example, quad, position on the grid).
pub struct CodeArrays {
    /// u = θ − z/ρ.
    pub state: BufferId,
    /// Between iterations, this holds 2θ − u after the first forward pass.
    pub work: BufferId,
    /// ẑ once the codes are committed, or an earlier u while two sets of codes are compared.
    pub codes: BufferId,
    /// The ℓ1 weight of each code. With uniform weights, the buffer has the minimum size and is not read.
    pub l1_weights: BufferId,
    /// The output of `joint_norms`, which has one array for each set of joined examples.
    pub joints: BufferId,
}

impl Group {
    pub fn is_padded(&self) -> bool {
        self.grid.shape != self.signal.shape
    }

    /// The number of elements in each code-sized array of a batch and a slab.
    pub fn elements(&self, batch: &Batch, slab: &Slab) -> usize {
        batch.members.len() * slab.quads.len() * self.grid.shape.volume()
    }

    pub fn parts<'a>(&'a self, batch: &'a Batch) -> impl Iterator<Item = (&'a Slab, &'a CodeArrays)> {
        self.slabs.iter().zip(&batch.maps)
    }
}

impl AdmmPlan {
    pub fn batches(&self) -> impl Iterator<Item = (&Group, &Batch)> {
        self.groups.iter().flat_map(|group| group.batches.iter().map(move |batch| (group, batch)))
    }

    /// The number of planes in a batch's signal-sized arrays.
    pub fn planes(&self, batch: &Batch) -> usize {
        batch.members.len() * self.channels
    }

    /// Takes a step on the components, and replaces x in the λ-solve by what they leave.
    pub fn update_components(&self, update: Update) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (run, (group, batch)) in self.components.runs.iter().zip(self.batches()) {
            let data = batch.samples[SampleVector::Data as usize];
            let (planes, volume) = (self.planes(batch), group.signal.shape.volume());
            let multipliers = self.scratch.at_signal_size;
            match (update, &batch.mask) {
                (Update::FromLambda, _) => out.extend(self.to_samples(group, batch.lambda, planes)),
                (Update::FromData, Some((mask, _))) => out.push(mask.apply(data, multipliers, 1.0)),
                (Update::FromData, None) => out.push(self.algebra.copy(multipliers, data, planes * volume)),
                (Update::None, _) => {}
            }
            let scale = if update == Update::FromLambda { -1.0 / volume as f64 } else { 1.0 };
            let layout = Layout::Planar { scale };
            out.extend(self.components.update(run, layout, [multipliers, data], update != Update::None));
            out.extend(batch.mask.as_ref().map(|(_, samples)| self.algebra.copy(*samples, data, planes * volume)));
            out.extend(self.transform_data(group, batch));
        }
        out
    }

    /// Returns the dispatches of every step, which together use every kernel that the plan can run.
    pub fn pipeline_variants(&self) -> Vec<Dispatch> {
        let step = CodingStep::new(1, 1.0, 1.0, 1.0);
        let mut dispatches = [
            self.algebra.pipeline_variants(),
            self.dictionary_spectra(),
            self.factor(1.0),
            self.update_components(Update::FromData),
            self.correlate_data(),
            self.iteration(step, 1.0),
            self.change_rho(step, 2.0),
            self.commit_codes(step),
            self.convolve_codes(FilterVector::Direction, SampleVector::Product),
            self.correlate_codes(SampleVector::Product, FilterVector::Product),
        ]
        .concat();
        for (group, batch) in self.batches() {
            dispatches.extend(self.transform_data(group, batch));
            dispatches.extend(self.to_samples(group, batch.samples[0], self.planes(batch)));
            for part in group.parts(batch) {
                dispatches.extend([self.list_codes((group, batch), part, 0..1, step), self.place_codes(part.1, 1)]);
            }
        }
        dispatches
    }
}

/// The residual to which the components are fitted.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    FromLambda,
    /// That of zero codes, while [`SampleVector::Data`] still holds samples.
    FromData,
    /// The components stay as they are.
    None,
}

/// The arrays that a kernel built on `shrink_maps.wgsl` must read.
#[derive(Debug, Clone, Copy)]
pub struct Lookups {
    /// Whether the codes have ℓ1 weights.
    pub weighted: bool,
    /// Whether the penalty has groups.
    pub grouped: bool,
    /// Whether the penalty has a joint term.
    pub joint: bool,
    pub blocks: Blocks,
}

impl Lookups {
    pub fn kernel(self, shader: &'static str) -> Kernel {
        Kernel::new(shader)
            .flag("WEIGHTED", self.weighted)
            .flag("GROUPED", self.grouped)
            .flag("JOINT", self.joint)
            .flag("COMPLEX", self.blocks.is_complex())
            .count("JOINED", self.blocks.joined)
    }
}
