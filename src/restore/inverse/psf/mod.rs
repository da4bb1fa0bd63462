//! The point spread function of a blur.

mod grid;
mod measured;

use std::path::Path;

use dcsc_base::{Array, Error, Medium, Result, Shape, Signal, four_digits, message};
use dcsc_formats::Spacing;

use crate::input::read_with_spacing;
use crate::options::BlurOptions;

/// A Gaussian is cut off at this many standard deviations from its middle.
const GAUSSIAN_RADIUS: f64 = 4.0;
/// The sum of a PSF must be at least this fraction of the sum of its absolute values.
const MIN_SUM: f64 = 1e-3;
/// Pixel sizes that differ by less than this fraction are the same, and by more than the ratio a mistake.
const SAME_SPACING: f64 = 0.01;
const MAX_SPACING_RATIO: f64 = 20.0;

/// A point spread function (PSF): what a blur makes of one bright sample. All channels have the same PSF.
#[derive(Debug, Clone)]
pub struct Psf(Kind);

#[derive(Debug, Clone)]
enum Kind {
    Kernel(Box<Kernel>),
    Gaussian(Vec<f64>),
}

#[derive(Debug, Clone)]
struct Kernel {
    taps: Signal,
    spacing: Spacing,
    /// What has been done to the given taps.
    notes: Vec<String>,
}

impl Kernel {
    /// The taps on the signal's grid, with its axes, and with a sum of 1.
    fn for_signal(&self, signal: &Signal, note: &mut dyn FnMut(String)) -> Result<Signal> {
        let (name, shape, sizes) = (&signal.name, signal.shape, signal.shape.extents());
        let too_large = |fix: dcsc_base::Message| {
            Error::data(
                &self.taps.name,
                message!("the PSF is ", (self.taps.shape), ", which is larger than {name} ({shape}); ", (fix)),
            )
        };
        if self.taps.shape.axes() > shape.axes() {
            return Err(too_large(message!("pass ", [video], " or ", [axes], ", or give a PSF with fewer axes")));
        }
        let mut note = |text: &str| note(format!("{}: the PSF {text}", self.taps.name));
        self.notes.iter().for_each(|text| note(text));
        let mut taps = Signal { shape: shape.with_extents(self.taps.shape.extents()), ..self.taps.clone() };
        let spacing = dcsc_formats::spacing(signal);
        let step =
            |axis: usize| Some(spacing[axis]? / self.spacing[axis]?).filter(|step| (step - 1.0).abs() > SAME_SPACING);
        let steps = [0, 1, 2].map(|axis| step(axis).filter(|_| taps.shape.extents()[axis] > 1).unwrap_or(1.0));
        let ratios = Vec::from_iter(steps[3 - shape.axes()..].iter().map(|step| four_digits(step.recip()))).join(", ");
        if !steps.iter().all(|step| (1.0 / MAX_SPACING_RATIO..MAX_SPACING_RATIO).contains(step)) {
            let problem = format!(
                "its declared pixels are {ratios} times as large as those of {name}; correct one of the two files"
            );
            return Err(Error::data(&taps.name, problem));
        } else if steps != [1.0; 3] {
            taps = grid::resample(&taps, steps, [0.0; 3]);
            note(&format!("declares pixels that are {ratios} times as large as the input's; it is resampled"));
        }
        // A tap further out than this joins no two samples of the signal.
        let mut taps = grid::trim(&taps, sizes.map(|size| size - 1));
        for axis in (1..3).filter(|&axis| taps.shape.extents()[axis] > sizes[axis]) {
            let sums = grid::profile(&taps, axis);
            let peak = sums.iter().copied().fold(0.0, f64::max);
            if sums.iter().filter(|&&sum| 2.0 * sum > peak).count() > sizes[axis] {
                return Err(too_large("a blur that is wider than the input cannot be undone".into()));
            }
        }
        let sum: f64 = taps.samples.iter().sum();
        if sum <= MIN_SUM * taps.samples.iter().map(|tap| tap.abs()).sum::<f64>() {
            return Err(too_large("crop it around its spot".into()));
        }
        taps.samples.iter_mut().for_each(|tap| *tap /= sum);
        Ok(taps)
    }
}

impl TryFrom<BlurOptions> for Psf {
    type Error = Error;

    fn try_from(options: BlurOptions) -> Result<Self> {
        match (options.psf, options.psf_sigma) {
            (Some((name, array, spacing)), None) => Self::with_spacing(&name, array, spacing),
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
    /// A measured bead loses its background and is centred. Messages refer to the PSF as `name`.
    pub fn from_array(name: &str, array: impl Into<Array>) -> Result<Self> {
        Self::with_spacing(name, array.into(), Spacing::default())
    }

    pub(crate) fn axes(&self) -> usize {
        match &self.0 {
            Kind::Kernel(kernel) => kernel.taps.shape.axes(),
            Kind::Gaussian(sigmas) => sigmas.len(),
        }
    }

    fn with_spacing(name: &str, array: Array, spacing: Spacing) -> Result<Self> {
        let array = Array::from(array.into_real("a PSF").map_err(|problem| Error::data(name, problem))?);
        let sizes = array.shape();
        // A row of a table or of MATLAB has two axes, but must also fit a signal with one.
        let leading_ones = sizes.iter().take(sizes.len().saturating_sub(1)).take_while(|&&size| size == 1).count();
        let Some(shape) = Shape::new(&sizes[leading_ones..]) else {
            let found = if sizes.contains(&0) { "is empty".into() } else { format!("has {} axes", sizes.len()) };
            return Err(Error::data(name, format!("the PSF {found}; give one with the axes [t] [y] x")));
        };
        let (mut taps, mut notes) = (Signal::new(name, Medium::Array, shape, array.into_vec()), Vec::new());
        if taps.samples.iter().all(|tap| tap.is_finite()) {
            measured::clean(&mut taps, &mut |note| notes.push(note));
        }
        let [sum, absolute_sum] = [|tap| tap, f64::abs].map(|of| taps.samples.iter().copied().map(of).sum::<f64>());
        let problem = if !absolute_sum.is_finite() {
            "the PSF holds values that are not finite; replace NaN and infinity by 0"
        } else if absolute_sum == 0.0 {
            "the PSF is empty, because all its values are 0; give the picture of one bright point"
        } else if sum < MIN_SUM * absolute_sum {
            "the PSF does not have a positive sum; give the picture of one bright point on a background of 0"
        } else {
            return Ok(Self(Kind::Kernel(Box::new(Kernel { taps, spacing, notes }))));
        };
        Err(Error::data(name, problem))
    }

    /// Reads a PSF from an array file, a picture or a TIFF stack, as [`Self::from_array`] would take its values. If
    /// this file and an input both declare a pixel size, the PSF is brought to the input's.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let (array, spacing) = read_with_spacing(path.as_ref())?;
        Self::with_spacing(&path.as_ref().display().to_string(), array, spacing)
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

    /// The kernel with the axes of this signal. Each thing that was done to it is said to `note`.
    pub(super) fn kernel_for(&self, signal: &Signal, note: &mut dyn FnMut(String)) -> Result<Signal> {
        let (name, shape) = (&signal.name, signal.shape);
        let sigmas = match &self.0 {
            Kind::Kernel(kernel) => return kernel.for_signal(signal, note),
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
