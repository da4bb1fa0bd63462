//! The flags that `learn` and `encode` share, and their conversion to `SolveOptions`.

use std::path::PathBuf;

use clap::Args;

use super::{DeclaredFlags, DeviceFlags, choice_parser};
use crate::options::declaration::heading::{MEMORY, MODEL};
use crate::{Beta, Error, Preprocessing, Result, SolveOptions, io};

#[derive(Args)]
#[command(next_help_heading = MODEL)]
pub struct SolveFlags {
    /// The weight β of the sparsity penalty ‖z‖₁ [default: the dictionary's β; otherwise 0.5 after `--preprocess
    /// contrast`; otherwise chosen from the norms of the input's patches]
    #[arg(long, allow_hyphen_values = true)]
    beta: Option<f64>,
    /// Set β to R·‖Dᵀx‖∞, with the initial dictionary D. At R = 1, all codes are zero
    #[arg(long, value_name = "R", conflicts_with = "beta", allow_hyphen_values = true)]
    beta_ratio: Option<f64>,
    /// How the inputs are preprocessed: `contrast` normalises the local contrast, `highpass` subtracts a smoothed
    /// copy, and `demean` subtracts the mean of each channel [default: as the dictionary was learned; otherwise `contrast` for pictures and video, and `none` for
    /// other inputs]
    #[arg(long, value_parser = choice_parser::<Preprocessing>())]
    preprocess: Option<Preprocessing>,
    /// The smoothing weight of `--preprocess highpass`. A larger weight subtracts a smoother copy [default: 5]
    #[arg(long, value_name = "W", allow_hyphen_values = true)]
    highpass_weight: Option<f64>,
    /// An array of factors that multiply β. Its shape is (K) for each filter, (K, …) for each filter and position,
    /// or (N, K, …) for each example as well
    #[arg(long, value_name = "FILE")]
    pub l1_weights: Option<PathBuf>,
    #[command(flatten)]
    declared: DeclaredFlags<SolveOptions>,
    #[command(flatten)]
    device: DeviceFlags,
}

impl SolveFlags {
    pub fn names_boundary(&self) -> bool {
        self.declared.given.contains(&"--boundary")
    }

    /// Starts the global thread pool, reads `--l1-weights`, and returns the options. `default_threads` applies
    /// without `--threads`.
    pub fn apply(&self, default_threads: Option<usize>) -> Result<SolveOptions> {
        let preprocessing = match (self.preprocess, self.highpass_weight) {
            (named, None) => named,
            (Some(Preprocessing::Highpass { .. }), Some(weight)) => Some(Preprocessing::Highpass { weight }),
            _ => return Err(Error::Usage("--highpass-weight needs --preprocess highpass".into())),
        };
        Ok(SolveOptions {
            device: self.device.apply_with_threads(default_threads)?,
            beta: self.beta.map(Beta::Value).or(self.beta_ratio.map(Beta::Ratio)),
            preprocessing,
            l1_weights: self.l1_weights.as_deref().map(io::read_l1_weights).transpose()?,
            ..self.declared.options.clone()
        })
    }
}

#[derive(Args)]
pub struct DryRunFlag {
    /// Print the memory plan and an estimate of the time, then exit without writing any file
    #[arg(long = "dry-run", id = "dry_run", help_heading = MEMORY)]
    pub is_set: bool,
}
