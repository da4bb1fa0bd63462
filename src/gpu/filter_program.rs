//! Operations on the filter vectors, as the steps that `filter_program.wgsl` runs.

use dcsc_core::backend::FilterWeight;

use super::algebra::{Algebra, CODE_SUMS};
use super::device_limits::{MAX_GROUP_SIZE, MAX_LOOPS};
use super::dispatch::{Dispatch, PROGRAM_STEPS};
use super::filter_step::{AXPBY, DOT, FilterStep, NORMALIZE, ZERO_UNLESS_POSITIVE};
use super::kernel::Kernel;

/// The loops of a step's reductions, at most.
const REDUCTION_LOOPS: usize = 24;

impl Algebra {
    /// The size of a workgroup that owns one quad of filters.
    pub fn group_size(&self) -> usize {
        self.taps.next_power_of_two().clamp(4, MAX_GROUP_SIZE)
    }

    /// A program of one step. The executor joins consecutive programs into one dispatch.
    pub fn filter_step(&self, step: FilterStep) -> Dispatch {
        let group_size = self.group_size();
        let kernel = Kernel::new("filter_program").with_group_size(group_size).counts([
            ("MAX_STEPS", PROGRAM_STEPS),
            ("AXPBY", AXPBY),
            ("DOT", DOT),
            ("NORMALIZE", NORMALIZE),
            ("ZERO_UNLESS_POSITIVE", ZERO_UNLESS_POSITIVE),
            ("MULTIPLIER", FilterWeight::Multiplier as usize),
            ("INVERSE_DIAGONAL", FilterWeight::InverseDiagonal as usize),
            ("UNUSED", FilterWeight::Unused as usize),
            ("GIVEN", FilterWeight::Given as usize),
        ]);
        Dispatch::groups(kernel, self.quads)
            .index("steps", 1)
            .index("taps", self.taps)
            .index("volume", self.dictionary.filter_size.volume())
            .index("stride", self.filter_stride / 16)
            .program(step.words(), MAX_LOOPS / (3 * self.taps / group_size + REDUCTION_LOOPS))
            .reads(self.scalars, 0)
            .reads(self.code_sums, 4 * CODE_SUMS * self.quads)
            .reads(self.weights, 0)
            .updates(self.all_filters, 16 * self.quads * self.taps)
            .writes(self.norms, 0)
            .writes(self.partial_sums, 0)
    }
}
