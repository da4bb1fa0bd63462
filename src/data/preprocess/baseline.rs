//! The first estimate b₀ of a fitted background. It is subtracted, so that all defaults see the signal that will be coded.

use dcsc_base::{Baseline, Shape, Signal};
use dcsc_core::backend::smoother::Smoother;
use dcsc_core::model::{Border, ComponentWeights, Components, Normalization, dot, for_each_difference};
use rayon::prelude::*;

use dcsc_core::model::fill;

/// Subtracts b₀ from the signal, adds it to what was `removed`, and returns it.
pub fn subtract(
    signal: &mut Signal,
    weights: ComponentWeights,
    is_circular: bool,
    removed: &mut Normalization,
) -> Vec<f64> {
    let shape = signal.shape;
    let margins = shape.extents().map(|size| if is_circular { 0 } else { weights.reach().min(size - 1) });
    let mirrored = Border::with_margins(shape, margins);
    let smoother = Smoother::new(mirrored.outer, 1, 1.0, weights.background_weight);
    let smooth = |plane: &[f64]| {
        let mut extended = mirrored.extend(plane, None);
        smoother.apply(&mut extended);
        mirrored.crop(&extended)
    };
    let of_plane = |plane: &[f64]| {
        let mut baseline = smooth(plane);
        // Each step of the solver moves b by at most γ. So the trace of gross outliers is removed here, in ever smaller steps.
        let mut bound = plane.iter().zip(&baseline).map(|(x, b)| (x - b).abs()).fold(0.0, f64::max) / 2.0;
        while bound > 2.0 * weights.bound() {
            baseline.iter_mut().zip(plane).for_each(|(b, x)| *b += (x - *b).clamp(-bound, bound));
            baseline = smooth(&baseline);
            bound /= 2.0;
        }
        baseline
    };
    let background = fill(signal).par_chunks_exact(shape.volume()).map(of_plane).collect::<Vec<_>>().concat();
    for (index, (sample, baseline)) in signal.samples.iter_mut().zip(&background).enumerate() {
        *sample -= if signal.mask.as_ref().is_none_or(|mask| mask[index] > 0.0) { *baseline } else { 0.0 };
    }
    let components = Components { background, outliers: Vec::new() };
    removed.add_components(&components, Border::with_margins(shape, [0; 3]));
    components.background
}

/// ∇ᵀ∇ of some planes. `wraps` says along which axes the last sample is followed by the first.
pub fn curvature(shape: Shape, planes: &[f64], wraps: [bool; 3]) -> Vec<f64> {
    let mut curvature = vec![0.0; planes.len()];
    for_each_difference(shape, planes.len(), wraps, |from, to| {
        curvature[to] += planes[to] - planes[from];
        curvature[from] -= planes[to] - planes[from];
    });
    curvature
}

/// b₀ is mirrored into a border, and the two ends of a border are not tied to each other.
pub fn for_solver(baseline: &[f64], border: Border, is_circular: bool) -> Box<Baseline> {
    let padded = border.extend(baseline, None);
    let curvature = curvature(border.outer, &padded, [is_circular; 3]);
    Box::new(Baseline { roughness: dot(&padded, &curvature), curvature })
}
