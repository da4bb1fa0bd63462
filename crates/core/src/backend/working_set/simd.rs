//! Aligned memory, and the SIMD operations that the kernels need besides those of `fearless_simd`.

#[cfg(target_arch = "x86_64")]
use fearless_simd::f32x16;
use fearless_simd::prelude::*;

/// A vector of floats that starts on a cache line.
#[derive(Clone)]
pub struct AlignedVec(Vec<CacheLine>);

#[repr(C, align(64))]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct CacheLine([f32; 16]);

impl AlignedVec {
    pub fn zeros(length: usize) -> Self {
        Self(vec![CacheLine([0.0; 16]); length.div_ceil(16)])
    }
}

impl std::ops::Deref for AlignedVec {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        bytemuck::cast_slice(&self.0)
    }
}

impl std::ops::DerefMut for AlignedVec {
    fn deref_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f32], index: usize) -> S::f32s {
    S::f32s::from_slice(simd, &values[index..index + S::f32s::LEN])
}

/// The number of lanes at which [`Shifter`] takes one instruction.
pub const FAST_SHIFT_LANES: usize = 16;

/// Moves the lanes of a sequence of vectors up by a fixed distance, so that each vector begins with the last lanes of
/// the vector before it.
pub struct Shifter<S: Simd> {
    simd: S,
    distance: usize,
    previous: S::f32s,
}

impl<S: Simd> Shifter<S> {
    /// `distance` is at most the number of lanes. The sequence follows `previous`.
    #[inline(always)]
    pub fn new(simd: S, distance: usize, previous: S::f32s) -> Self {
        Self { simd, distance, previous }
    }

    /// Returns the vector unchanged unless `SHIFTS`.
    #[inline(always)]
    pub fn next_if<const SHIFTS: bool>(&mut self, vector: S::f32s) -> S::f32s {
        if !SHIFTS {
            return vector;
        }
        let previous = std::mem::replace(&mut self.previous, vector);
        let first = S::f32s::LEN - self.distance;
        #[cfg(target_arch = "x86_64")]
        if let Some(avx512) = self.simd.level().as_avx512() {
            let [low, high] = [previous.as_slice(), vector.as_slice()];
            let lanes =
                lanes_from(avx512, f32x16::from_slice(avx512, low), f32x16::from_slice(avx512, high), first as i32);
            return S::f32s::from_slice(self.simd, lanes.as_slice());
        }
        let lane =
            |lane: usize| [previous, vector][(first + lane) / S::f32s::LEN].as_slice()[(first + lane) % S::f32s::LEN];
        S::f32s::from_fn(self.simd, lane)
    }
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    /// The 16 lanes from `first` on, of `low` followed by `high`.
    #[inline(always)]
    fn lanes_from(
        avx512: Avx512,
        low: f32x16<fearless_simd::Avx512>,
        high: f32x16<fearless_simd::Avx512>,
        first: i32,
    ) -> f32x16<fearless_simd::Avx512> {
        let indices = fearless_simd::i32x16::from_fn(avx512, |lane| lane as i32) + first;
        std::arch::x86_64::_mm512_permutex2var_ps(low.into(), indices.into(), high.into()).simd_into(avx512)
    }
);

/// Whether windows start on a whole SIMD vector for these rows of a filter. The rows then need one more vector.
pub fn aligns_windows(rows: usize, row_length: usize, lanes: usize) -> bool {
    let unaligned = row_length.div_ceil(lanes);
    lanes == FAST_SHIFT_LANES
        && rows * unaligned > max_in_registers(lanes)
        && 3 * aligned_vectors(row_length, lanes) <= 4 * unaligned
}

pub fn aligned_vectors(row_length: usize, lanes: usize) -> usize {
    (row_length + lanes - 1).div_ceil(lanes)
}

/// AVX-512 has 32 registers, and the other x86 instruction sets have 16.
pub const fn max_in_registers(lanes: usize) -> usize {
    if lanes == 16 { 16 } else { 12 }
}
