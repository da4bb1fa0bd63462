//! Sums over the codes of many examples, for a report.

use super::{Blocks, Code};

/// All fields are f64, so that the ranks can add them as one array.
#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct CodeTotals {
    pub examples: f64,
    pub positions: f64,
    pub nonzeros: f64,
    pub l1_norm: f64,
    pub penalty: f64,
}

impl CodeTotals {
    /// Adds one example with `volume` positions and this `penalty`. Each joined channel counts as an example.
    pub fn add(&mut self, codes: &[Code], blocks: Blocks, volume: usize, penalty: f64) {
        self.examples += blocks.joined as f64;
        self.positions += (blocks.joined * volume) as f64;
        self.add_codes(codes, blocks, penalty);
    }

    /// Adds further codes of an example that has been counted.
    pub fn add_codes(&mut self, codes: &[Code], blocks: Blocks, penalty: f64) {
        let codes = blocks.moduli(codes);
        self.nonzeros += codes.len() as f64;
        self.l1_norm += codes.iter().map(|code| code.value.abs()).sum::<f64>();
        self.penalty += penalty;
    }

    pub fn add_totals(&mut self, mut other: Self) {
        self.as_sums().iter_mut().zip(other.as_sums()).for_each(|(sum, term)| *sum += *term);
    }

    pub fn as_sums(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(self))
    }
}
