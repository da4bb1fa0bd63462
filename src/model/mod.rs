//! Plain data that knows no device and no file.

mod array;
mod blob;
mod border;
mod codes;
mod dictionary;
mod input_info;
mod patches;
mod shape;
mod signal;
mod stats;
mod tiles;
mod weights;

pub use array::{Array, Precision};
pub use blob::{Blob, BlobReader};
pub use border::{Border, Boundary};
pub use codes::{Code, CodeMaps, CoderState, Codes, InputFormat, Normalization, merge};
pub use dictionary::{Dictionary, Preprocessing, Training};
pub use input_info::{InputInfo, InputInfoTable};
pub use patches::strongest_patches;
pub use shape::Shape;
pub use signal::{Depth, Medium, Signal, Storage};
pub use stats::SignalStats;
pub use tiles::{Region, Tile, Tiling};
pub use weights::L1Weights;

/// The Euclidean norm.
pub(crate) fn norm(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// `None` if there are no values.
pub(crate) fn median(mut values: Vec<f64>) -> Option<f64> {
    let count = values.len();
    let mut nth = |index: usize| *values.select_nth_unstable_by(index, f64::total_cmp).1;
    (count > 0).then(|| (nth(count / 2) + nth((count - 1) / 2)) / 2.0)
}

/// Whether a number above 0 has no prime factor but these.
pub(crate) fn is_product_of(primes: &[usize], mut number: usize) -> bool {
    for &prime in primes {
        while number.is_multiple_of(prime) {
            number /= prime;
        }
    }
    number == 1
}

pub(crate) fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// SHA-256 of the values as little-endian f64.
pub(crate) fn digest(values: impl Iterator<Item = f64>) -> String {
    use sha2::{Digest, Sha256};
    let mut hash = Sha256::new();
    values.for_each(|value| hash.update(value.to_le_bytes()));
    hexadecimal(&hash.finalize())
}
