//! Denoising, inpainting and inverse problems. `docs/restoration.md` gives the method.

mod block_dct;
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
pub use restoration::Restored;

use dcsc_base::{Result, Signal};
use dcsc_core::{Event, Observer};

use self::restoration::{Resources, Restoration};
use crate::job::Forecast;
use crate::options::RestoreOptions;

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
