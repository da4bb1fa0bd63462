//! One stage of an FFT along an axis: its twiddle factors and its shader constants.

use std::f64::consts::TAU;

use rustfft::num_complex::Complex;

use super::fft_line::LineFft;
use super::source::ShaderBuilder;

/// e^(−2πi·numerator/denominator). The values ±1 and ±i are exact, so that compilers can drop those products.
pub fn root(numerator: usize, denominator: usize) -> Complex<f64> {
    let root = Complex::from_polar(1.0, -TAU * (numerator % denominator) as f64 / denominator as f64);
    if (4 * numerator).is_multiple_of(denominator) { Complex::new(root.re.round(), root.im.round()) } else { root }
}

/// The part of an axis's transform that takes one pass over memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct FftStage {
    pub line: LineFft,
    /// The product of the lengths of this axis's later stages.
    pub span: usize,
}

impl FftStage {
    /// The table that `fft.wgsl` calls `twiddles`.
    pub fn twiddles(&self) -> Vec<Complex<f64>> {
        let length = self.line.length();
        let span = self.span;
        let twists = (0..if span > 1 { length * span } else { 0 })
            .map(|index| root(self.line.frequency(index / span) * (index % span), length * span));
        (0..length).map(|index| root(index, length)).chain(twists).collect()
    }

    /// Declares the constants that `fft.wgsl` uses.
    pub(super) fn declare_constants(self, builder: &mut ShaderBuilder) {
        let Self { line, span } = self;
        let radices: Vec<usize> = line.radices().collect();
        let per_step = |of: &dyn Fn(usize) -> usize| (0..radices.len()).map(of).collect::<Vec<_>>();
        let (cells, gap) = line.cells_and_gap();
        builder
            .count("LENGTH", line.length())
            .count("SLOTS", line.slots())
            .count("LINES", line.lines())
            .count("CELLS", cells)
            .count("GAP", gap)
            .flag("CONTIGUOUS", line.contiguous)
            .flag("TWIST", span > 1)
            .count("TWIST_SPAN", span)
            .count("STEPS", radices.len())
            .count("TWIDDLED_STEPS", radices.len() - 1)
            .count("FIRST_RADIX", radices[0])
            .count("LAST_RADIX", line.last_radix())
            .counts("RADIX", radices.clone())
            .counts("SPAN", per_step(&|step| radices[step + 1..].iter().product()))
            .counts("INPUT_PAIRS", per_step(&|step| radices[step].div_ceil(2)))
            .counts("OUTPUT_PAIRS", per_step(&|step| radices[step] / 2 + 1))
            .counts("FIRST_ROOT", per_step(&|step| radices[..step].iter().sum()))
            .complex("ROOTS", radices.iter().flat_map(|&radix| (0..radix).map(move |power| root(power, radix))));
    }
}
