//! The most that the CPU's threads together can copy and multiply.

use std::hint::black_box;
use std::time::Instant;

use fearless_simd::{Level, dispatch, prelude::*};
use rayon::prelude::*;

use crate::backend::profile::Roofline;

/// Larger than any cache.
const COPY_BYTES: usize = 128 << 20;
const CHAINS: usize = 12;
/// Some tens of milliseconds, so that the time to wake a thread does not count.
const ROUNDS: usize = 20_000_000;
const REPEATS: usize = 5;

/// Returns how many multiply-adds it did.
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
        let began = Instant::now();
        work() as f64 / began.elapsed().as_secs_f64()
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
        // A parallel iterator could give one thread two shares, and so halve the rate.
        multiplies: best_rate(|| rayon::broadcast(|_| dispatch!(level, simd => multiply(simd))).iter().sum()),
    }
}
