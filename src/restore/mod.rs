//! Denoising, inpainting and inverse problems. `docs/restoration.md` gives the method.

mod block_matrix;
mod blocks;
mod components;
mod dct;
mod denoising;
mod dictionary_choice;
mod impulse_detection;
mod inpainting;
mod inverse;
mod noise_estimate;
mod noise_notes;
mod pass_runner;
mod restoration;
mod sample_ops;
mod spectrum;
mod task;
mod tiled;
mod unit_dictionary;
mod wiener;

pub use self::inverse::{Psf, deblur, forecast_deblurring, reconstruct};
use self::restoration::{Resources, Restoration};
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::job::{Forecast, Report};
use crate::model::Signal;
use crate::options::RestoreOptions;

/// The result of [`denoise`], [`inpaint`], [`deblur`] and [`reconstruct`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Restored {
    /// The restored signals. Each has the size, the sample type and the scale of its input.
    pub signals: Vec<Signal>,
    /// The standard deviation of the Gaussian noise that was removed, in the file's units, as a median over the inputs.
    pub sigma: Option<f64>,
    /// The sum of the reports of each input's last coding pass. The seconds and the coding iterations cover all passes.
    pub report: Report,
}

/// Removes noise. Samples that a mask marks as missing are filled in.
///
/// ```
/// let pictures = dcsc_gpu::io::samples(&Default::default())?;
/// let restored = dcsc_gpu::denoise(pictures[..1].to_vec(), &Default::default(), &mut |_| {})?;
/// assert!(dcsc_gpu::compare(&restored.signals, &pictures[..1])?.psnr > 30.0);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn denoise(signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Restored> {
    Restoration::plan(signals, Some(options.noise), options, Resources::default(), observer)?
        .run(observer)
        .map(|(restored, _)| restored)
}

/// Fills in the samples that each signal's mask marks as missing. Samples of weight 1 do not change, unless `sigma` is
/// given.
pub fn inpaint(signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Restored> {
    if signals.iter().all(|signal| signal.mask.is_none()) {
        observer(Event::Warning("the mask leaves nothing out; in a mask, 0 or black marks the missing samples".into()));
    }
    Restoration::plan(signals, None, options, Resources::default(), observer)?
        .run(observer)
        .map(|(restored, _)| restored)
}

/// What [`denoise`] would take. If the job cannot fit, this fails in the same way.
pub fn forecast_denoising(signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Forecast> {
    Restoration::plan(signals, Some(options.noise), options, Resources::default(), observer)?.forecast()
}

/// What [`inpaint`] would take. If the job cannot fit, this fails in the same way.
pub fn forecast_inpainting(signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Forecast> {
    Restoration::plan(signals, None, options, Resources::default(), observer)?.forecast()
}
