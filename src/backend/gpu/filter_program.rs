//! Operations on the filter vectors, as the steps that `filter_program.wgsl` runs.

use super::algebra::{Algebra, CODE_SUMS};
use super::device_limits::{MAX_GROUP_SIZE, MAX_LOOPS};
use super::dispatch::{Dispatch, PROGRAM_STEPS};
use super::kernel::Kernel;
use crate::backend::{Coefficient, FilterVector, FilterWeight};

#[derive(Debug, Clone, Copy)]
pub enum FilterStep {
    /// yₖ ← keep·yₖ + add·weightₖ·xₖ.
    Axpby {
        y: FilterVector,
        keep: Coefficient,
        x: FilterVector,
        add: Coefficient,
        weight: Option<FilterWeight>,
    },
    /// Writes each quad's share of ⟨x, y⟩ to the partial sums, from `start` on.
    Dot {
        x: FilterVector,
        y: FilterVector,
        start: usize,
    },
    /// Scales each filter whose norm exceeds `min_norm` to norm 1.
    Normalize {
        y: FilterVector,
        min_norm: f64,
    },
    ZeroUnlessPositive {
        y: FilterVector,
        conditions: [FilterVector; 2],
    },
    SubtractMean {
        y: FilterVector,
        channel: usize,
    },
}

const AXPBY: usize = 0;
const DOT: usize = 1;
const NORMALIZE: usize = 2;
const ZERO_UNLESS_POSITIVE: usize = 3;
const SUBTRACT_MEAN: usize = 4;
/// This number stands for the weight 1.
const NO_WEIGHT: usize = 15;
/// The loops of a step's reductions, at most.
const REDUCTION_LOOPS: usize = 24;

impl FilterStep {
    fn words(self) -> [u32; 4] {
        let pack = |fields: &[usize], index: usize, factors: [f64; 2]| {
            let fields = fields.iter().rev().fold(0, |word, &field| word << 4 | field as u32);
            [fields, index as u32, (factors[0] as f32).to_bits(), (factors[1] as f32).to_bits()]
        };
        match self {
            Self::Axpby { y, keep, x, add, weight } => {
                let operands = [AXPBY, y as usize, x as usize, weight.map_or(NO_WEIGHT, |weight| weight as usize)];
                let fields = [&operands[..], &ratio_indices(keep), &ratio_indices(add)].concat();
                pack(&fields, 0, [keep.constant, add.constant])
            }
            Self::Dot { x, y, start } => pack(&[DOT, y as usize, x as usize], start, [0.0; 2]),
            Self::Normalize { y, min_norm } => pack(&[NORMALIZE, y as usize], 0, [min_norm, 0.0]),
            Self::ZeroUnlessPositive { y, conditions: [a, b] } => {
                pack(&[ZERO_UNLESS_POSITIVE, y as usize, a as usize, b as usize], 0, [0.0; 2])
            }
            Self::SubtractMean { y, channel } => {
                pack(&[SUBTRACT_MEAN, y as usize, FilterVector::Support as usize], channel, [0.0; 2])
            }
        }
    }
}

/// The indices of a coefficient's numerator and denominator, as `coefficient.wgsl` takes them.
pub fn ratio_indices(factor: Coefficient) -> [usize; 2] {
    factor.ratio.map_or([0; 2], |(numerator, denominator)| [numerator as usize, denominator as usize])
}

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
