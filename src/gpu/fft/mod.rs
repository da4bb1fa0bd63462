//! FFT plans: values that say which passes to dispatch. Nothing here touches a device.

mod axis;
mod grid;
mod signal;

pub use axis::AxisFft;
pub use grid::{FftPass, GridFft};
pub use signal::SignalFft;

use dcsc_base::Shape;

/// Returns, for each position of a spectrum, the position of the opposite frequency. `frequencies` gives the frequency
/// at each position of each axis.
fn mirror(shape: Shape, frequencies: [Vec<usize>; 3]) -> Vec<u32> {
    let opposite = frequencies.map(|frequencies| {
        let length = frequencies.len();
        let positions = positions(&frequencies);
        frequencies.iter().map(|frequency| positions[(length - frequency) % length]).collect::<Vec<_>>()
    });
    let mirrored = |[t, y, x]: [usize; 3]| shape.index([opposite[0][t], opposite[1][y], opposite[2][x]]) as u32;
    (0..shape.volume()).map(|index| mirrored(shape.position(index))).collect()
}

/// The position of each frequency, given the frequency at each position.
fn positions(frequencies: &[usize]) -> Vec<usize> {
    let mut positions = vec![0; frequencies.len()];
    frequencies.iter().enumerate().for_each(|(position, &frequency)| positions[frequency] = position);
    positions
}
