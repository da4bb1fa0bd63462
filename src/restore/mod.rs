//! Denoising and inpainting. `docs/restoration.md` gives the method.

mod blocks;
mod choice;
mod coder;
mod cosines;
mod filters;
mod gaussian;
mod holes;
mod impulse;
mod noise;
mod plan;
mod planes;
mod restoration;
mod task;
mod tiled;
mod wiener;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use self::restoration::Restoration;
use crate::device::DeviceOptions;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::job::{self, Forecast, LearnOptions, Report, SolveOptions};
use crate::model::{Boundary, Dictionary, Shape, Signal};

/// What has spoilt a signal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Noise {
    /// White noise of one strength everywhere.
    #[default]
    Gaussian,
    /// Shot noise, whose variance grows with the signal, with any gain, offset and read noise.
    Poisson,
    /// Salt and pepper, and hot pixels.
    Impulse,
}

/// The options of [`denoise`] and [`inpaint`]. Each `None` has the command line's default.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RestoreOptions {
    pub device: DeviceOptions,
    pub coder: job::Coder,
    /// Without one, pictures get a built-in dictionary, and other signals one learned from them.
    pub dictionary: Option<Dictionary>,
    /// Refine the dictionary on the input.
    pub adapt: bool,
    /// Either of these asks for a dictionary learned from the input.
    pub filters: Option<usize>,
    pub filter_size: Option<Shape>,
    pub seed: u64,
    /// Any but circular.
    pub boundary: Boundary,
    /// For `denoise`.
    pub noise: Noise,
    /// The standard deviation of Gaussian noise, in the file's own units: 25 for a noisy 8-bit picture.
    /// `denoise` estimates it. Beside holes or impulses, there is none unless it is given.
    pub sigma: Option<f64>,
    /// The most bytes that the process, and a GPU, may take. By default, what is free.
    pub max_memory: Option<u64>,
    /// Once this is set, the run ends at its next check with [`Error::Interrupted`].
    pub interrupt: Option<Arc<AtomicBool>>,
}

impl Default for RestoreOptions {
    fn default() -> Self {
        Self {
            device: DeviceOptions::default(),
            coder: job::Coder::default(),
            dictionary: None,
            adapt: false,
            filters: None,
            filter_size: None,
            seed: 0,
            boundary: Boundary::Reflect,
            noise: Noise::default(),
            sigma: None,
            max_memory: None,
            interrupt: None,
        }
    }
}

impl RestoreOptions {
    /// Finds every mistake that needs no data, so that it can be reported before any is read.
    pub fn check(&self) -> Result<()> {
        let problem = match self.sigma {
            Some(sigma) if !(1e-30..=1e30).contains(&sigma) => {
                format!("--sigma must be a finite number above 0, not {sigma}")
            }
            Some(_) if self.noise == Noise::Poisson => "shot noise has no single --sigma; leave it out".into(),
            _ if self.boundary == Boundary::Circular => {
                "restoration never wraps round; pass --boundary reflect or masked".into()
            }
            _ if self.dictionary.is_some() && (self.filters.is_some() || self.filter_size.is_some()) => {
                "--dictionary already has its filters; leave out --filters and --filter-size".into()
            }
            _ => return self.learning().check(),
        };
        Err(Error::Usage(problem))
    }

    fn learning(&self) -> LearnOptions {
        let device = self.device.clone();
        let interrupt = self.interrupt.clone();
        let solve = SolveOptions { device, coder: self.coder, interrupt, ..SolveOptions::default() };
        LearnOptions {
            solve,
            filters: self.filters,
            filter_size: self.filter_size,
            seed: self.seed,
            ..LearnOptions::default()
        }
    }
}

/// The result of [`denoise`] and [`inpaint`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Restored {
    /// Each like its input in size, type and scale.
    pub signals: Vec<Signal>,
    /// The median over the inputs of the Gaussian noise that was removed, in the file's own units.
    pub sigma: Option<f64>,
    /// Of each input's last pass of coding, added up. Its seconds and coding iterations cover all passes.
    pub report: Report,
}

/// Removes noise. Samples that a mask leaves out are filled in.
///
/// ```
/// let pictures = dcsc_gpu::io::samples(&Default::default())?;
/// let restored = dcsc_gpu::denoise(pictures[..1].to_vec(), &Default::default(), &mut |_| {})?;
/// assert!(dcsc_gpu::compare(&restored.signals, &pictures[..1])?.psnr > 30.0);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn denoise(signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Restored> {
    Restoration::new(signals, Some(options.noise), options, observer)?.run(observer)
}

/// Fills in what each signal's mask leaves out. Samples of weight 1 stay as they are, unless a
/// `sigma` is given.
pub fn inpaint(signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Restored> {
    if signals.iter().all(|signal| signal.mask.is_none()) {
        observer(Event::Warning("the mask leaves nothing out; in it, 0 or black marks what is missing".into()));
    }
    Restoration::new(signals, None, options, observer)?.run(observer)
}

/// What [`denoise`] would take. It fails as that would if the job cannot fit.
pub fn forecast_denoising(signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Forecast> {
    Restoration::new(signals, Some(options.noise), options, observer)?.forecast()
}

/// What [`inpaint`] would take. It fails as that would if the job cannot fit.
pub fn forecast_inpainting(signals: Vec<Signal>, options: &RestoreOptions, observer: Observer<'_>) -> Result<Forecast> {
    Restoration::new(signals, None, options, observer)?.forecast()
}
