//! Denoising, inpainting and inverse problems. `docs/restoration.md` gives the method.

mod denoising;
mod dictionary_choice;
mod hole_windows;
mod inpainting;
mod inverse;
mod noise_notes;
mod pass_runner;
mod preparation;
mod repair;
mod restoration;
mod sample_ops;
mod sparse_fit;
mod task;
mod tiled;
mod unit_dictionary;

pub use self::inverse::{Psf, deblur, reconstruct};
pub use repair::Repair;
pub use restoration::Restored;

use dcsc_base::{Result, Signal};
use dcsc_core::{Event, Observer};

use self::restoration::{Damage, Resources, Restoration};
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
    Restoration::plan(signals, Damage::Noise, options, Resources::default(), observer)?
        .run(observer)
        .map(|(restored, _)| restored)
}

/// Fills in the samples that each signal's mask marks as missing. Samples of weight 1 do not change, unless `sigma` is
/// given.
pub fn inpaint(signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Restored> {
    if signals.iter().all(|signal| signal.mask.is_none()) {
        observer(Event::Warning("the mask leaves nothing out; in a mask, 0 or black marks the missing samples".into()));
    }
    Restoration::plan(signals, Damage::Holes, options, Resources::default(), observer)?
        .run(observer)
        .map(|(restored, _)| restored)
}
