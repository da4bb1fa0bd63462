//! Solves an inverse problem whose operator is given as two functions.

use dcsc_base::{Array, Error, Result, four_digits, message};
use dcsc_core::{Event, Observer};

use super::denoiser::Denoiser;
use super::functions::{Function, Functions};
use super::least_squares::LeastSquares;
use super::splitting::{FIRST_SIGMA, Splitting};
use super::{check_memory, check_options};
use crate::options::{Noise, RestoreOptions};
use crate::restore::{Restored, dictionary_choice};

/// A general operator gets more steps than a blur, because it may leave much of x unmeasured.
const STEPS: usize = 20;
/// The smallest last σ of the denoiser, as a fraction of the range.
const MIN_LAST_SIGMA: f64 = 0.007;
/// After a given start, the first denoising is this much weaker, so that it keeps more of that start.
const WARM_FRACTION: f64 = 0.3;

/// Finds x from the measurements y = Ax + noise, for any linear operator A.
///
/// `forward` computes Ax, which has the shape of `y`. `adjoint` computes Aᴴy, which has the shape of x. x is complex if
/// that result has an imaginary part beyond rounding. `axes` names the axes of x, as
/// [`ReadOptions::axes`](crate::io::ReadOptions::axes) does. The two functions are tested against each other first.
/// `options.sigma` is the noise in `y`, and is estimated if it is `None`. [`io::to_array`](crate::io::to_array) turns the
/// resulting signals into x.
///
/// ```
/// use dcsc_gpu::{Array, io};
///
/// // A hides every third sample, so A is its own adjoint.
/// let hide = |x: Array| {
///     let shape = x.shape().to_vec();
///     Array::new(&shape, (0..).zip(x.into_vec()).map(|(at, x)| if at % 3 == 0 { 0.0 } else { x }).collect())
/// };
/// let ramp = Array::new(&[20, 20], (0..400).map(|at| f64::from(at % 20)).collect())?;
/// let found = dcsc_gpu::reconstruct(hide(ramp)?, hide, hide, Some("yx"), &Default::default(), &mut |_| {})?;
/// assert!((io::to_array(&found.signals)?.into_vec()[210] - 10.0).abs() < 0.1);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn reconstruct(
    y: impl Into<Array>,
    mut forward: impl FnMut(Array) -> Result<Array>,
    mut adjoint: impl FnMut(Array) -> Result<Array>,
    axes: Option<&str>,
    options: &RestoreOptions,
    observer: Observer<'_>,
) -> Result<Restored> {
    reconstruct_with(y.into(), [&mut forward, &mut adjoint], axes, options, observer)
}

fn reconstruct_with(
    y: Array,
    functions: [Function<'_>; 2],
    axes: Option<&str>,
    options: &RestoreOptions,
    observer: Observer<'_>,
) -> Result<Restored> {
    check_options(options)?;
    if ![Noise::Auto, Noise::Gaussian].contains(&options.noise) {
        return Err(Error::Usage(message!("reconstruct assumes Gaussian noise; leave out ", [noise])));
    }
    let (mut operator, mut examples) = Functions::new(&y, functions, axes, options.dictionary.as_ref())?;
    let is_complex = operator.has_complex_x();
    if is_complex && options.bounds.is_some() {
        return Err(Error::Usage(message!(
            "x is complex, so it has no ",
            [bounds],
            "; for a real x, let adjoint return its real part"
        )));
    }
    // The denoiser takes the two parts of a complex x as channels.
    examples.iter_mut().for_each(|signal| signal.storage.is_complex = false);
    dictionary_choice::check_inputs(&examples, options)?;
    let length = examples.iter().map(|signal| signal.samples.len()).sum::<usize>();
    let held_bytes = check_memory(options, 0, length + y.numbers().count())?;
    let given_start = options.start.clone().map(|start| operator.samples_of(start)).transpose()?;
    operator.test_adjoint()?.map(|text| Event::Warning(text.into())).into_iter().for_each(&mut *observer);
    let norm = operator.normalize()?;
    let y = y.numbers().map(|value| value / norm).collect();
    let mut data =
        LeastSquares::new(operator, y, examples[0].with_samples(Vec::new()), options.sigma.map(|sigma| sigma / norm))?;
    let first_sigma = FIRST_SIGMA * if given_start.is_some() { WARM_FRACTION } else { 1.0 };
    let start = given_start.map_or_else(|| data.smooth_estimate(length, 1 + usize::from(is_complex)), Ok)?;
    let parts = start.chunks(length / examples.len());
    examples.iter_mut().zip(parts).for_each(|(signal, part)| signal.samples.copy_from_slice(part));
    drop(start);

    let steps = options.steps.unwrap_or(STEPS);
    let mut denoiser = Denoiser::new(options, held_bytes, steps, observer);
    let bounds = options.bounds.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
    let (mut signals, sigma) = Splitting { start: examples, sigmas: [first_sigma, MIN_LAST_SIGMA], bounds, steps }
        .solve(&mut data, &mut denoiser)?;
    signals.iter_mut().for_each(|signal| signal.storage.is_complex = is_complex);
    if options.sigma.is_none() {
        denoiser.note(message!("the σ of the noise in y is estimated at ", (four_digits(sigma * norm))));
    }
    Ok(Restored { signals, sigma: Some(sigma * norm), report: denoiser.into_report() })
}
