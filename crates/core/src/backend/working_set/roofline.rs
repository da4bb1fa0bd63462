//! Measures the CPU's peak rates of copying and of multiplying, on all threads together.

use std::hint::black_box;
use std::time::Instant;

use fearless_simd::{Level, dispatch, prelude::*};
use rayon::prelude::*;

use crate::backend::profile::Roofline;

/// The size of the copied buffer, which is larger than any cache.
const COPY_BYTES: usize = 128 << 20;
/// The number of independent chains of multiply-adds.
const CHAINS: usize = 12;
/// Enough rounds for some tens of milliseconds, so that the time to wake a thread is negligible.
const ROUNDS: usize = 20_000_000;
const REPEATS: usize = 5;

/// Runs multiply-adds at the peak rate, and returns their number.
#[inline(always)]
fn multiply<S: Simd>(simd: S) -> usize {
    let factor = S::f32s::splat(simd, black_box(0.5));
    let mut chains = [factor; CHAINS];
    for chain in &mut chains {
        *chain = S::f32s::splat(simd, black_box(1.0));
    }
    for _ in 0..ROUNDS {
        for chain in &mut chains {
            *chain = chain.mul_add(factor, factor);
        }
    }
    let mut sum = factor;
    for chain in chains {
        sum += chain;
    }
    black_box(sum.reduce_sum());
    ROUNDS * CHAINS * S::f32s::LEN
}

fn best_rate(mut work: impl FnMut() -> usize) -> f64 {
    let rate = |_| {
        let start_time = Instant::now();
        work() as f64 / start_time.elapsed().as_secs_f64()
    };
    (0..REPEATS).map(rate).fold(0.0, f64::max)
}

pub fn roofline() -> Roofline {
    let source = vec![1u8; COPY_BYTES];
    let mut output = vec![2u8; COPY_BYTES];
    let level = Level::new();
    let copy = || {
        output.par_chunks_mut(1 << 20).zip(source.par_chunks(1 << 20)).for_each(|(to, from)| to.copy_from_slice(from));
        2 * black_box(&mut output).len()
    };
    Roofline {
        bytes: best_rate(copy),
        // A parallel iterator could give two work items to one thread, which would halve the measured rate.
        multiplies: best_rate(|| rayon::broadcast(|_| dispatch!(level, simd => multiply(simd))).iter().sum()),
    }
}
