use std::f64::consts::TAU;

use rustfft::num_complex::Complex;

use super::line::LineFft;

/// e^(−2πi·numerator/denominator), exact on the axes so that compilers can drop those products.
pub fn root(numerator: usize, denominator: usize) -> Complex<f64> {
    let root = Complex::from_polar(1.0, -TAU * (numerator % denominator) as f64 / denominator as f64);
    if (4 * numerator).is_multiple_of(denominator) { Complex::new(root.re.round(), root.im.round()) } else { root }
}

/// One pass over memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Stage {
    pub line: LineFft,
    /// The product of the lengths of this axis's later stages.
    pub span: usize,
}

impl Stage {
    /// The table that `fft.wgsl` calls `twiddles`.
    pub fn twiddles(&self) -> Vec<Complex<f64>> {
        let length = self.line.length();
        let span = self.span;
        let twists = (0..if span > 1 { length * span } else { 0 })
            .map(|index| root(self.line.frequency(index / span) * (index % span), length * span));
        (0..length).map(|index| root(index, length)).chain(twists).collect()
    }
}
