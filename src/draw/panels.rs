//! Arranges, scales and colours the panels of a drawing.

use std::f64::consts::TAU;

use dcsc_base::Complex;
use plotters::style::{Color, HSLColor};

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

/// The hue of a phase, from 0 to 1. A positive number is red, and a negative one cyan.
pub fn phase_hue(value: Complex<f64>) -> f64 {
    (value.arg() / TAU + 1.0).fract()
}

/// Shows the phase as the hue, and the magnitude as the brightness, which is full at 1.
pub fn complex_colour(value: Complex<f64>) -> [u8; 3] {
    HSLColor(phase_hue(value), 1.0, 0.5 * value.norm().min(1.0)).rgb().into()
}
