//! The options of a restoration.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::declaration::heading::{MEMORY, RESTORATION};
use super::declaration::{Declaration, Declared, Flag, check_ranges, declare_options};
use super::range::{DEVIATION, FILTER_COUNT};
use crate::error::{Error, Result};
use crate::model::{Boundary, Coder, Dictionary, Shape, named_choices};
use crate::options::{DeviceOptions, LearnOptions, SolveOptions};

/// The kind of noise in a signal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Noise {
    /// White noise with the same variance everywhere.
    Gaussian,
    /// Shot noise, whose variance grows with the signal. The gain, offset and read noise may have any values.
    Poisson,
    /// Salt-and-pepper noise and hot pixels.
    Impulse,
    /// White noise, shot noise, or noise that is correlated between pixels, whichever the signal shows.
    #[default]
    Auto,
}

/// How `denoise` uses the dictionary.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Method {
    /// A weighted sparse fit guides a Wiener filter.
    #[default]
    Best,
    /// Plain convolutional sparse coding.
    Sparse,
}

named_choices! {
    Method { "best": Self::Best, "sparse": Self::Sparse }
}

named_choices! {
    Noise { "auto": Self::Auto, "gaussian": Self::Gaussian, "poisson": Self::Poisson, "impulse": Self::Impulse }
}

declare_options! {
    /// The options of [`denoise`](crate::denoise), [`inpaint`](crate::inpaint), [`deblur`](crate::deblur) and
    /// [`reconstruct`](crate::reconstruct). A field that is `None` has the command line's default.
    pub struct RestoreOptions {
        pub device: DeviceOptions = DeviceOptions::default();

        /// The dictionary to restore with. Default: a built-in dictionary for pictures, and a dictionary learned from
        /// the input for other signals.
        pub dictionary: Option<Dictionary> = None;

        /// The kind of noise that `denoise` removes: `gaussian` for white noise, `poisson` for photon counts, and
        /// `impulse` for salt-and-pepper noise and hot pixels. `auto` fits white, shot or correlated noise.
        pub noise: Noise = Noise::Auto => Flag::new("--noise", RESTORATION).only_for("denoise");

        /// `sparse` is plain convolutional sparse coding, which shows the quality of the dictionary alone.
        pub method: Method = Method::Best => Flag::new("--method", RESTORATION).only_for("denoise");

        /// The standard deviation of the Gaussian noise in the units of the file, such as 25 for a noisy 8-bit picture.
        /// Default: estimated, but 0 for `inpaint` and for impulse noise.
        pub sigma: Option<f64> = None => Flag::new("--sigma", RESTORATION).range(DEVIATION);

        /// Refine the dictionary on the input.
        pub adapt: bool = false => Flag::new("--adapt", RESTORATION);

        /// Learn a dictionary with this many filters from the input.
        pub filters: Option<usize> = None
            => Flag::new("--filters", RESTORATION).short('k').value_name("K").range(FILTER_COUNT);

        /// Learn a dictionary with filters of this size from the input.
        pub filter_size: Option<Shape> = None => Flag::new("--filter-size", RESTORATION).value_name("SIZE");

        /// The seed for random choices when a dictionary is learned from the input.
        pub seed: u64 = 0 => Flag::new("--seed", RESTORATION);

        /// How a signal continues beyond its edges: `reflect` mirrors the signal, and `masked` treats the samples
        /// there as missing. `circular` is not allowed.
        pub boundary: Boundary = Boundary::Reflect => Flag::new("--boundary", RESTORATION).hide_choices();

        /// The algorithm that finds the codes. `auto` takes the one that should be faster. `--precision f64` needs
        /// `admm`.
        pub coder: Coder = Coder::Auto => Flag::new("--coder", RESTORATION);

        /// The memory limit of the process, and also of a GPU, in bytes. The command line takes a unit, as in 500M or
        /// 2G. Default: the free memory.
        pub max_memory: Option<u64> = None => Flag::new("--max-memory", MEMORY).value_name("SIZE").bytes();

        /// When this flag is set, the run stops at its next convergence check with [`Error::Interrupted`].
        pub interrupt: Option<Arc<AtomicBool>> = None;
    }
}

impl RestoreOptions {
    /// Finds every mistake in the options that can be found without reading data.
    pub fn check(&self) -> Result<()> {
        check_ranges(self)?;
        let problem = if self.sigma.is_some() && self.noise == Noise::Poisson {
            "Poisson noise has no single standard deviation; leave out --sigma"
        } else if self.boundary == Boundary::Circular {
            "restoration does not support a circular boundary; pass --boundary reflect or masked"
        } else if self.dictionary.is_some() && (self.filters.is_some() || self.filter_size.is_some()) {
            "--dictionary already gives the filters; leave out --filters and --filter-size"
        } else {
            return self.learn_options().check();
        };
        Err(Error::Usage(problem.into()))
    }

    /// The options for learning a dictionary from the input.
    pub(crate) fn learn_options(&self) -> LearnOptions {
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
