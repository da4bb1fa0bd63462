//! Arranges and scales the panels of a drawing.

/// The numbers of columns and rows that arrange `count` cells of this size into an approximate square.
pub fn grid(count: usize, width: usize, height: usize) -> (usize, usize) {
    let columns = (((count * height) as f64 / width as f64).sqrt().ceil() as usize).clamp(1, count);
    (columns, count.div_ceil(columns))
}

/// The largest absolute value in a filter, kept above 0. Each filter is divided by this value, so zero is in the middle
/// of the scale.
pub fn peak(filter: &[f64]) -> f64 {
    filter.iter().fold(f64::MIN_POSITIVE, |peak, tap| tap.abs().max(peak))
}
