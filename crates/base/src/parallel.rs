//! Loops over long vectors on all threads. The chunks have a fixed length, so no result depends on the number of threads.

use std::ops::Range;

use rayon::prelude::*;

/// A shorter loop takes less time than handing it to another thread.
pub const CHUNK: usize = 1 << 14;

/// Calls `change` with each chunk of `values` and with the chunk's range.
pub fn for_each_chunk<T: Send>(values: &mut [T], change: impl Fn(&mut [T], Range<usize>) + Sync) {
    let length = values.len();
    if length <= CHUNK { change(values, 0..length) } else { for_each_dyn(values, &change) }
}

/// Rayon's code is large, so it is compiled only once for each type of value.
fn for_each_dyn<T: Send>(values: &mut [T], change: &(dyn Fn(&mut [T], Range<usize>) + Sync)) {
    let of_chunk = |(index, chunk): (usize, &mut [T])| change(chunk, index * CHUNK..index * CHUNK + chunk.len());
    values.par_chunks_mut(CHUNK).enumerate().for_each(of_chunk);
}

/// Cuts planes of this `volume` into bands of this `length`. Calls `change` with each band of all planes, and with the
/// band's first position.
pub fn for_each_band(
    planes: &mut [f64],
    volume: usize,
    length: usize,
    change: &(dyn Fn(&mut [&mut [f64]], usize) + Sync),
) {
    let mut bands: Vec<Vec<&mut [f64]>> = (0..volume.div_ceil(length)).map(|_| Vec::new()).collect();
    for plane in planes.chunks_exact_mut(volume) {
        bands.iter_mut().zip(plane.chunks_mut(length)).for_each(|(band, part)| band.push(part));
    }
    match &mut bands[..] {
        [only] => change(only, 0),
        all => all.par_iter_mut().enumerate().for_each(|(index, band)| change(band, index * length)),
    }
}

/// Calls `change` with each element of `values` and the same element of `other`. An empty `other` changes nothing.
pub fn zip<T: Send, U: Copy + Sync>(values: &mut [T], other: &[U], change: impl Fn(&mut T, U) + Sync) {
    for_each_chunk(&mut values[..other.len()], |chunk, range| {
        chunk.iter_mut().zip(&other[range]).for_each(|(value, &other)| change(value, other));
    });
}

pub fn copy<T: Copy + Send + Sync>(to: &mut [T], from: &[T]) {
    for_each_chunk(to, |chunk, range| chunk.copy_from_slice(&from[range]));
}

pub fn fill<T: Copy + Send + Sync>(values: &mut [T], value: T) {
    for_each_chunk(values, |chunk, _| chunk.fill(value));
}

/// The vector of `element(index)` for each index below `length`.
pub fn collect<T: Send + Clone + Default>(length: usize, element: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let mut values = vec![T::default(); length];
    for_each_chunk(&mut values, |chunk, range| {
        chunk.iter_mut().zip(range).for_each(|(out, index)| *out = element(index))
    });
    values
}

/// Outside a job's pool, rayon would start its global pool, whose threads do not exist in a forked process.
fn is_serial(length: usize) -> bool {
    length <= CHUNK || rayon::current_thread_index().is_none()
}

/// Appends `element(index)` for each index below `length`.
pub fn extend(values: &mut Vec<f64>, length: usize, element: impl Fn(usize) -> f64 + Sync + Send) {
    match is_serial(length) {
        true => values.extend((0..length).map(element)),
        false => values.par_extend((0..length).into_par_iter().with_min_len(CHUNK).map(element)),
    }
}

/// The result of `part` for each chunk of the indices below `length`, in order. There is at least one chunk.
pub fn of_chunks<T: Send>(length: usize, part: &(dyn Fn(Range<usize>) -> T + Sync)) -> std::vec::IntoIter<T> {
    let chunks = 0..length.div_ceil(CHUNK).max(1);
    let of_chunk = |index: usize| part(index * CHUNK..length.min((index + 1) * CHUNK));
    let parts: Vec<T> =
        if is_serial(length) { chunks.map(of_chunk).collect() } else { chunks.into_par_iter().map(of_chunk).collect() };
    parts.into_iter()
}

/// The sum of `part` over the chunks of the indices below `length`.
pub fn sum(length: usize, part: &(dyn Fn(Range<usize>) -> f64 + Sync)) -> f64 {
    of_chunks(length, part).sum()
}

/// The index of the first value for which `test` holds.
pub fn position(values: &[f64], test: impl Fn(f64) -> bool + Sync) -> Option<usize> {
    of_chunks(values.len(), &|mut range| range.find(|&index| test(values[index]))).flatten().next()
}

/// The keys of different values must differ, so that the order does not depend on the threads.
pub fn sort_by_key<T: Send, K: Ord>(values: &mut [T], key: impl Fn(&T) -> K + Sync) {
    if is_serial(values.len()) { values.sort_unstable_by_key(key) } else { values.par_sort_unstable_by_key(key) }
}

/// The smallest value, or infinity if there is none.
pub fn min(values: &[f32]) -> f32 {
    let of_chunk = |range: Range<usize>| values[range].iter().copied().fold(f32::INFINITY, f32::min);
    of_chunks(values.len(), &of_chunk).fold(f32::INFINITY, f32::min)
}
