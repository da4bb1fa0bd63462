//! One operation on the filters, as `filter_program.wgsl` reads it.

use dcsc_core::backend::{Coefficient, FilterVector, FilterWeight};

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

pub const AXPBY: usize = 0;
pub const DOT: usize = 1;
pub const NORMALIZE: usize = 2;
pub const ZERO_UNLESS_POSITIVE: usize = 3;
pub const SUBTRACT_MEAN: usize = 4;
/// This number stands for the weight 1.
pub const NO_WEIGHT: usize = 15;

impl FilterStep {
    pub fn words(self) -> [u32; 4] {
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
