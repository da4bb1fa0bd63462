//! The options of a restoration.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use dcsc_base::{Array, Result, Shape, message, named_choices};
use dcsc_core::model::{Boundary, Coder, Dictionary};

pub use dcsc_denoise::noise::Noise;
use dcsc_formats::Spacing;

use super::declaration::heading::{LARGE_DATA, RESTORATION};
use super::declaration::{Nested, check_ranges, declare_options, flag};
use super::range::{COUNT, DEVIATION, FILTER_COUNT, refuse_first};
use super::value::{OptionValue, ValueKind, choice_values};
use crate::{DeviceOptions, LearnOptions, SolveOptions};

/// How `denoise` uses the dictionary.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Method {
    /// A sparse fit guides a Wiener filter.
    #[default]
    Best,
    /// Plain convolutional sparse coding.
    Sparse,
}

named_choices! {
    Method { "best": Self::Best, "sparse": Self::Sparse }
}

choice_values!(Method, Noise);

declare_options! {
    /// The options of [`denoise`](crate::denoise), [`inpaint`](crate::inpaint), [`deblur`](crate::deblur) and
    /// [`reconstruct`](crate::reconstruct).
    pub struct RestoreOptions {
        /// The dictionary to restore with. Only its filters are used, scaled to norm 1. Default: a built-in dictionary for
        /// pictures, and one that is learned from the input for other signals.
        pub dictionary: Option<Dictionary> = None => flag(RESTORATION).short('d');

        /// `gaussian` is white noise, `poisson` photon counts, and `impulse` salt-and-pepper noise and hot pixels. `auto`
        /// finds any of these, an uneven level, a spectrum, stripes and hum.
        pub noise: Noise = Noise::Auto => flag(RESTORATION).only_for(&["denoise", "deblur"]);

        /// `sparse` is plain convolutional sparse coding, which shows the quality of the dictionary alone.
        pub method: Method = Method::Best => flag(RESTORATION).only_for(&["denoise"]);

        /// The standard deviation of the Gaussian noise in the input's units, such as 25 for a noisy 8-bit picture.
        /// Default: estimated, but 0 for `inpaint` and for impulse noise.
        pub sigma: Option<f64> = None => flag(RESTORATION).range(DEVIATION);

        /// The first estimate of x. Default: a smooth fit to the measurements.
        pub start: Option<Array> = None => flag(RESTORATION).only_for(&["reconstruct"]);

        /// The lowest and the highest value of a real x.
        pub bounds: Option<(f64, f64)> = None => flag(RESTORATION).only_for(&["reconstruct"]);

        /// The number of times that a denoising and a fit to the measurements alternate. Default: 20.
        pub steps: Option<usize> = None => flag(RESTORATION).only_for(&["reconstruct"]).range(COUNT);

        /// Refine the dictionary on the input.
        pub adapt: bool = false => flag(RESTORATION);

        /// Learn a dictionary with this many filters from the input. A learned dictionary otherwise has 32.
        pub filters: Option<usize> = None => flag(RESTORATION).short('k').value_name("K").range(FILTER_COUNT);

        /// Learn a dictionary with filters of this size from the input. Learned filters otherwise have 32, 8x8 or 5x7x7
        /// samples.
        pub filter_size: Option<Shape> = None => flag(RESTORATION).value_name("SIZE");

        /// The seed for a dictionary that is learned from the input.
        pub seed: u64 = 0 => flag(RESTORATION);

        /// What lies beyond an edge: the mirrored signal, or missing samples.
        pub boundary: Boundary = Boundary::Reflect => flag(RESTORATION)
            .kind(ValueKind::Choice(vec!["reflect", "masked"]))
            .only_for(&["denoise", "inpaint", "deblur"]);

        /// The algorithm that finds the codes. `auto` takes the one that should be faster. Only `admm` has f64.
        pub coder: Coder = Coder::Auto => flag(RESTORATION);

        /// The memory limit of the process, and separately of a GPU, such as 500M or 2G. Default: the free memory.
        pub max_memory: Option<u64> = None => flag(LARGE_DATA).kind(ValueKind::Bytes);

        pub device: DeviceOptions = DeviceOptions::default() => Nested;

        /// When this flag is set, the run stops at its next convergence check with [`crate::Error::Interrupted`].
        pub interrupt: Option<Arc<AtomicBool>> = None;
    }
}

impl RestoreOptions {
    /// Finds the mistakes in the options that do not depend on the data.
    pub fn check(&self) -> Result<()> {
        check_ranges(self)?;
        refuse_first([
            (
                self.bounds.is_some_and(|(low, high)| low.partial_cmp(&high).is_none_or(|order| order.is_ge())),
                message!([bounds], " must be a low value and a higher one"),
            ),
            (
                self.sigma.is_some() && self.noise == Noise::Poisson,
                message!("Poisson noise has no single standard deviation; leave out ", [sigma]),
            ),
            (
                self.boundary == Boundary::Circular,
                message!(
                    "restoration does not support a circular boundary; pass ",
                    [boundary = "reflect"],
                    " or masked"
                ),
            ),
            (
                self.dictionary.is_some() && (self.filters.is_some() || self.filter_size.is_some()),
                message!([dictionary], " already gives the filters; leave out ", [filters], " and ", [filter_size]),
            ),
        ])?;
        self.device.check()
    }

    /// The kind of noise whose outliers, stripes and hum are looked for. A given σ says that the noise is only Gaussian.
    pub(crate) fn noise_to_find(&self) -> Option<Noise> {
        Some(self.noise).filter(|&kind| self.sigma.is_none() || kind == Noise::Impulse)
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

declare_options! {
    /// The blur that `deblur` undoes.
    pub struct BlurOptions {
        /// The point spread function, as a picture or an array with the axes `[t] [y] x`. It is scaled to sum 1, and its
        /// origin is at ⌊size/2⌋. A measured bead may lie on a background, off centre, or on another declared pixel size.
        pub psf: Option<(String, Array, Spacing)> = None => flag(RESTORATION);

        /// A Gaussian point spread function with this standard deviation in samples, or with one for each axis.
        pub psf_sigma: Option<Vec<f64>> = None => flag(RESTORATION).value_name("S[,S…]");
    }
}
