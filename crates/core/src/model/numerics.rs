//! Small numerical functions.

/// The ratio of the standard deviation to the median absolute deviation, for Gaussian samples.
pub const DEVIATION_PER_MAD: f64 = 1.4826;

/// The Euclidean norm.
pub fn norm(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// The median, or `None` if there are no values.
pub fn median(mut values: Vec<f64>) -> Option<f64> {
    let count = values.len();
    let mut nth = |index: usize| *values.select_nth_unstable_by(index, f64::total_cmp).1;
    (count > 0).then(|| (nth(count / 2) + nth((count - 1) / 2)) / 2.0)
}

/// Whether all prime factors of `number` are in `primes`. The number must be above 0.
pub fn is_product_of(primes: &[usize], mut number: usize) -> bool {
    for &prime in primes {
        while number.is_multiple_of(prime) {
            number /= prime;
        }
    }
    number == 1
}

/// SHA-256 of the values as little-endian f64.
pub fn digest(values: impl Iterator<Item = f64>) -> String {
    use sha2::{Digest, Sha256};
    let mut hash = Sha256::new();
    let mut bytes = values.map(f64::to_le_bytes).peekable();
    while bytes.peek().is_some() {
        hash.update(bytes.by_ref().take(1024).collect::<Vec<_>>().as_flattened());
    }
    hex::encode(hash.finalize())
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    // With separate sums, no addition waits for the one before.
    let length = a.len().min(b.len());
    let [(a_blocks, a_rest), (b_blocks, b_rest)] = [a, b].map(|values| values[..length].as_chunks::<4>());
    let add = |sums: [f64; 4], (a, b): (&[f64; 4], &[f64; 4])| std::array::from_fn(|i| sums[i] + a[i] * b[i]);
    let [w, x, y, z] = a_blocks.iter().zip(b_blocks).fold([0.0; 4], add);
    (w + x) + (y + z) + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// y ← y + factor·x.
pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
}

/// As `concat`, but the first plane is not copied.
pub fn join_planes(planes: Vec<Vec<f64>>) -> Vec<f64> {
    let length: usize = planes.iter().map(Vec::len).sum();
    let mut planes = planes.into_iter();
    let mut all = planes.next().unwrap_or_default();
    all.reserve_exact(length - all.len());
    planes.for_each(|plane| all.extend(plane));
    all
}
