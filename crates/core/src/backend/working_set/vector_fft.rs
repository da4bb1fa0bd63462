//! A complex FFT that transforms one sequence in each SIMD lane.

use std::f64::consts::TAU;

use fearless_simd::prelude::*;

/// One complex number in each lane.
#[derive(Clone, Copy)]
pub struct ComplexVector<S: Simd> {
    pub re: S::f32s,
    pub im: S::f32s,
}

impl<S: Simd> ComplexVector<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { re: S::f32s::splat(simd, 0.0), im: S::f32s::splat(simd, 0.0) }
    }

    #[inline(always)]
    pub fn conjugate(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    /// self + other and self − other.
    #[inline(always)]
    fn plus_and_minus(self, other: Self) -> [Self; 2] {
        [
            Self { re: self.re + other.re, im: self.im + other.im },
            Self { re: self.re - other.re, im: self.im - other.im },
        ]
    }

    /// self + i·other and self − i·other.
    #[inline(always)]
    pub fn plus_and_minus_i(self, other: Self) -> [Self; 2] {
        [
            Self { re: self.re - other.im, im: self.im + other.re },
            Self { re: self.re + other.im, im: self.im - other.re },
        ]
    }

    #[inline(always)]
    fn rotate(self, [cos, sin]: [f32; 2]) -> Self {
        Self { re: self.re.mul_sub(cos, self.im * sin), im: self.im.mul_add(cos, self.re * sin) }
    }
}

/// Combines `radix` transforms, each of `twiddles.len()` points, into one.
struct Pass {
    radix: usize,
    /// For each point of the parts, the cosine and sine by which parts 1 to 3 are rotated.
    twiddles: Vec<[[f32; 2]; 3]>,
}

/// y[n] = Σₘ x[m]·exp(2πi·mn/length), by decimation in time and in place.
pub struct VectorFft {
    /// The index at which [`Self::run`] expects each x[m]. The results are in their natural order.
    pub input_indices: Vec<usize>,
    passes: Vec<Pass>,
}

impl VectorFft {
    /// The prime factors that a length may have.
    pub const PRIMES: [usize; 2] = [2, 3];

    pub fn new(length: usize) -> Self {
        let mut input_indices = vec![0];
        let mut passes = Vec::new();
        while input_indices.len() < length {
            let part = input_indices.len();
            let radix = [4, 3, 2].into_iter().find(|radix| (length / part).is_multiple_of(*radix));
            let radix = radix.expect("the length is a product of the primes");
            let twiddle = |power: usize| {
                let (sin, cos) = (TAU * power as f64 / (radix * part) as f64).sin_cos();
                [cos as f32, sin as f32]
            };
            let twiddles = (0..part).map(|point| [1, 2, 3].map(|index| twiddle(index * point))).collect();
            passes.push(Pass { radix, twiddles });
            input_indices = (0..radix * part).map(|m| m % radix * part + input_indices[m / radix]).collect();
        }
        Self { input_indices, passes }
    }

    pub fn length(&self) -> usize {
        self.input_indices.len()
    }

    #[inline(always)]
    pub fn run<S: Simd>(&self, points: &mut [ComplexVector<S>]) {
        for pass in &self.passes {
            match (pass.radix, pass.twiddles.len()) {
                (4, 1) => {
                    for group in points.as_chunks_mut::<4>().0 {
                        *group = butterfly(*group);
                    }
                }
                (4, _) => pass.run::<S, 4>(points),
                (3, _) => pass.run::<S, 3>(points),
                _ => pass.run::<S, 2>(points),
            }
        }
    }
}

impl Pass {
    #[inline(always)]
    fn run<S: Simd, const RADIX: usize>(&self, points: &mut [ComplexVector<S>]) {
        let part = self.twiddles.len();
        for block in points.chunks_exact_mut(RADIX * part) {
            for (point, twiddles) in self.twiddles.iter().enumerate() {
                let mut group = [block[point]; RADIX];
                for index in 1..RADIX {
                    group[index] = block[index * part + point].rotate(twiddles[index - 1]);
                }
                let group = butterfly(group);
                for index in 0..RADIX {
                    block[index * part + point] = group[index];
                }
            }
        }
    }
}

/// The transform of two, three or four points.
#[inline(always)]
fn butterfly<S: Simd, const RADIX: usize>(mut points: [ComplexVector<S>; RADIX]) -> [ComplexVector<S>; RADIX] {
    match &mut points[..] {
        [a, b, c, d] => {
            let [even_sum, even_difference] = a.plus_and_minus(*c);
            let [odd_sum, odd_difference] = b.plus_and_minus(*d);
            [*a, *c] = even_sum.plus_and_minus(odd_sum);
            [*b, *d] = even_difference.plus_and_minus_i(odd_difference);
        }
        [a, b, c] => {
            let [sum, difference] = b.plus_and_minus(*c);
            let middle = ComplexVector { re: sum.re.mul_add(-0.5, a.re), im: sum.im.mul_add(-0.5, a.im) };
            let sine = 0.75f32.sqrt();
            [*b, *c] = middle.plus_and_minus_i(ComplexVector { re: difference.re * sine, im: difference.im * sine });
            [*a, _] = a.plus_and_minus(sum);
        }
        [a, b] => [*a, *b] = a.plus_and_minus(*b),
        _ => {}
    }
    points
}
