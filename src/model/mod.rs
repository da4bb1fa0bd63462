//! The data types of the library: shapes, signals, dictionaries and codes. They use no device and no file.

mod array;
mod blob;
mod border;
mod code_totals;
mod code_weights;
mod codes;
mod codes_output;
mod dictionary;
mod filter_usage;
mod input_info;
mod l1_weights;
mod low_rank;
mod method;
mod named_choice;
mod patches;
mod penalty;
mod problem;
mod shape;
mod signal;
mod stats;
mod storage;
mod tiles;

pub use array::{Array, Precision};
pub use blob::{Blob, BlobReader};
pub use border::{Border, Boundary};
pub use code_totals::CodeTotals;
pub use code_weights::{CodeWeights, WeightLayout};
pub use codes::{Code, CodeMaps, CoderState, Codes, CodesSink, Fit, InputFormat, Normalization, merge_duplicate_codes};
pub(crate) use codes_output::{CodesInMemory, CodesOutput};
pub use dictionary::{Dictionary, Preprocessing, Training};
pub use filter_usage::{FilterUsage, UsageSums};
pub use input_info::{EXAMPLE_SAMPLES, InputInfo, InputInfoTable};
pub use l1_weights::L1Weights;
pub use low_rank::{SingularPair, add_scaled, dot, singular_pairs};
pub use method::{Coder, Schedule};
pub(crate) use named_choice::{NamedChoice, named_choices};
pub use patches::{patch_energies, strongest_patches, strongest_patches_of_samples};
pub use penalty::{Conjugate, Correlation, Penalty};
pub use problem::{DictionaryShape, ExampleSizes, Problem, ProblemSpec, Requirements, group_by_shape, shapes};
pub use shape::Shape;
pub use signal::{Medium, Signal};
pub use stats::SignalStats;
pub use storage::{Depth, DisplayTables, StackAxis, Storage, TiffFlavour, TiffLayout, VideoTags};
pub use tiles::{Region, Tile, Tiling};

/// The Euclidean norm.
pub(crate) fn norm(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// The median, or `None` if there are no values.
pub(crate) fn median(mut values: Vec<f64>) -> Option<f64> {
    let count = values.len();
    let mut nth = |index: usize| *values.select_nth_unstable_by(index, f64::total_cmp).1;
    (count > 0).then(|| (nth(count / 2) + nth((count - 1) / 2)) / 2.0)
}

/// Whether all prime factors of `number` are in `primes`. The number must be above 0.
pub(crate) fn is_product_of(primes: &[usize], mut number: usize) -> bool {
    for &prime in primes {
        while number.is_multiple_of(prime) {
            number /= prime;
        }
    }
    number == 1
}

/// Formats a number with four significant digits.
pub(crate) fn four_digits(value: f64) -> String {
    let text = format!("{value:.3e}");
    if (1e-4..1e6).contains(&value) { text.parse().unwrap_or(value).to_string() } else { text }
}

/// Formats a number exactly, and with an exponent if it is very large or very small.
pub(crate) fn short_number(value: f64) -> String {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

pub(crate) fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// SHA-256 of the values as little-endian f64.
pub(crate) fn digest(values: impl Iterator<Item = f64>) -> String {
    use sha2::{Digest, Sha256};
    let mut hash = Sha256::new();
    let mut bytes = values.map(f64::to_le_bytes).peekable();
    while bytes.peek().is_some() {
        hash.update(bytes.by_ref().take(1024).collect::<Vec<_>>().as_flattened());
    }
    hexadecimal(&hash.finalize())
}
