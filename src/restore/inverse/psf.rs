//! The point spread function of a blur.

use std::path::Path;

use dcsc_base::{Array, Error, Medium, Result, Shape, Signal, message};

use crate::io::read_grey_array;
use crate::options::BlurOptions;

/// A Gaussian is cut off at this many standard deviations from its middle.
const GAUSSIAN_RADIUS: f64 = 4.0;
/// The sum of a PSF must be at least this fraction of the sum of its absolute values.
const MIN_SUM: f64 = 1e-3;

/// A point spread function (PSF): what a blur makes of one bright sample. All channels have the same PSF.
#[derive(Debug, Clone)]
pub struct Psf(Kind);

#[derive(Debug, Clone)]
enum Kind {
    Kernel(Box<Signal>),
    Gaussian(Vec<f64>),
}

impl TryFrom<BlurOptions> for Psf {
    type Error = Error;

    fn try_from(options: BlurOptions) -> Result<Self> {
        match (options.psf, options.psf_sigma) {
            (Some((name, array)), None) => Self::from_array(&name, array),
            (None, Some(sigmas)) => Self::gaussian(&sigmas),
            _ => Err(Error::Usage(message!(
                "deblur needs the blur; pass ",
                [psf],
                " or ",
                [psf_sigma],
                ", but not both"
            ))),
        }
    }
}

impl Psf {
    /// A PSF from an array with the axes `[t] [y] x`. The array is scaled to sum 1, and its origin is at ⌊size/2⌋.
    /// Messages refer to the PSF as `name`.
    pub fn from_array(name: &str, array: impl Into<Array>) -> Result<Self> {
        let array = Array::from(array.into().into_real("a PSF").map_err(|problem| Error::data(name, problem))?);
        let sizes = array.shape();
        // A row of a table or of MATLAB has two axes, but must also fit a signal with one.
        let leading_ones = sizes.iter().take(sizes.len().saturating_sub(1)).take_while(|&&size| size == 1).count();
        let Some(shape) = Shape::new(&sizes[leading_ones..]) else {
            let found = if sizes.contains(&0) { "is empty".into() } else { format!("has {} axes", sizes.len()) };
            return Err(Error::data(name, format!("the PSF {found}; give one with the axes [t] [y] x")));
        };
        let taps = array.into_vec();
        let [sum, absolute_sum] = [|tap| tap, f64::abs].map(|of| taps.iter().copied().map(of).sum::<f64>());
        let problem = if !absolute_sum.is_finite() {
            "the PSF holds values that are not finite; replace NaN and infinity by 0"
        } else if absolute_sum == 0.0 {
            "the PSF is empty, because all its values are 0; give the picture of one bright point"
        } else if sum < MIN_SUM * absolute_sum {
            "the PSF does not have a positive sum; give the picture of one bright point on a background of 0"
        } else {
            let kernel = Signal::new(name, Medium::Array, shape, taps.iter().map(|tap| tap / sum).collect());
            return Ok(Self(Kind::Kernel(Box::new(kernel))));
        };
        Err(Error::data(name, problem))
    }

    /// Reads a PSF from an array file, a picture or a TIFF stack, as [`Self::from_array`] would take its values.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_array(&path.as_ref().display().to_string(), read_grey_array(path.as_ref())?)
    }

    /// A Gaussian PSF, with a standard deviation in samples for each of the last axes. A single number is for all
    /// axes, except the time of a video.
    pub fn gaussian(sigmas: &[f64]) -> Result<Self> {
        if sigmas.len() > 3
            || sigmas.iter().all(|&sigma| sigma == 0.0)
            || !sigmas.iter().all(|sigma| (0.0..=1e9).contains(sigma))
        {
            return Err(Error::Usage(message!([psf_sigma], " must be a number above 0, or one number for each axis")));
        }
        Ok(Self(Kind::Gaussian(sigmas.to_vec())))
    }

    /// The kernel with the axes of this signal.
    pub(super) fn kernel_for(&self, signal: &Signal) -> Result<Signal> {
        let (name, shape) = (&signal.name, signal.shape);
        let sigmas = match &self.0 {
            Kind::Kernel(kernel)
                if shape.can_contain(shape.with_extents(kernel.shape.extents()))
                    && kernel.shape.axes() <= shape.axes() =>
            {
                return Ok(Signal { shape: shape.with_extents(kernel.shape.extents()), ..*kernel.clone() });
            }
            Kind::Kernel(kernel) => {
                let fix = if kernel.shape.axes() > shape.axes() {
                    message!("pass ", [video], " or ", [axes], ", or give a PSF with fewer axes")
                } else {
                    "crop the PSF around its middle".into()
                };
                return Err(Error::data(
                    &kernel.name,
                    message!("the PSF is ", (kernel.shape), ", which is larger than {name} ({shape}); ", (fix)),
                ));
            }
            Kind::Gaussian(sigmas) => sigmas,
        };
        if sigmas.len() > shape.axes() {
            return Err(Error::data(
                name,
                message!(
                    "it has ",
                    (shape.axes()),
                    " axes, but ",
                    [psf_sigma],
                    " has ",
                    (sigmas.len()),
                    " numbers; give one for each axis"
                ),
            ));
        }
        let is_video = signal.storage.frame_rate.is_some();
        let sigma = |axis: usize| match sigmas[..] {
            _ if shape.extents()[axis] == 1 => 0.0,
            [sigma] => {
                if axis == 0 && is_video {
                    0.0
                } else {
                    sigma
                }
            }
            _ => (axis + sigmas.len()).checked_sub(3).map_or(0.0, |index| sigmas[index]),
        };
        if (0..3).any(|axis| GAUSSIAN_RADIUS * sigma(axis) > shape.extents()[axis] as f64) {
            return Err(Error::data(
                name,
                message!("the PSF is larger than the input ({shape}); pass a smaller ", [psf_sigma]),
            ));
        }
        let size = shape.with_extents([0, 1, 2].map(|axis| 2 * (GAUSSIAN_RADIUS * sigma(axis)).round() as usize + 1));
        let tap = |index: usize| {
            let distance = |axis: usize| {
                size.position(index)[axis].abs_diff(size.origin()[axis]) as f64 / sigma(axis).max(f64::EPSILON)
            };
            (-0.5 * (0..3).map(|axis| distance(axis).powi(2)).sum::<f64>()).exp()
        };
        let sum: f64 = (0..size.volume()).map(tap).sum();
        Ok(Signal::new(name, Medium::Array, size, (0..size.volume()).map(|index| tap(index) / sum).collect()))
    }
}
