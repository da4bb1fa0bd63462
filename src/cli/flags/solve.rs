//! What `learn` and `encode` minimise, how, and for how long.

use std::path::PathBuf;

use clap::Args;

use super::choice;
use super::machine::{DeviceFlags, MemoryFlags};
use crate::{Beta, Boundary, Coder, Error, Preprocessing, Result, Schedule, SolveOptions, io};

#[derive(Args)]
#[command(next_help_heading = "Model")]
pub struct ModelFlags {
    /// The weight of ‖z‖₁ [default: the dictionary's; else 0.5 after `contrast`; else a ratio of 0.1]
    #[arg(long, allow_hyphen_values = true)]
    beta: Option<f64>,
    /// Set β to R·‖Dᵀx‖∞ at the start
    #[arg(long, value_name = "R", conflicts_with = "beta", allow_hyphen_values = true)]
    beta_ratio: Option<f64>,
    /// [default: the dictionary's; else `contrast` for pictures and video, `none` for the rest]
    #[arg(long, value_parser = choice::<Preprocessing>())]
    preprocess: Option<Preprocessing>,
    /// The smoothness of what `--preprocess highpass` removes [default: 5]
    #[arg(long, value_name = "W", allow_hyphen_values = true)]
    highpass_weight: Option<f64>,
    /// What lies beyond the edges: the opposite edge, the mirrored input, or missing samples
    #[arg(long, value_parser = choice::<Boundary>(), default_value = "circular")]
    boundary: Boundary,
    /// Keep z ≥ 0
    #[arg(long)]
    non_negative_codes: bool,
    /// An array that multiplies β: (K), (K, …) for each position, or (N, K, …) for each example too
    #[arg(long, value_name = "FILE")]
    pub l1_weights: Option<PathBuf>,
    /// Add ½A‖z‖², the elastic net
    #[arg(long, value_name = "A", default_value_t = 0.0, allow_hyphen_values = true)]
    l2_weight: f64,
    /// Add G times the sum over positions of the codes' norm across the filters
    #[arg(long, value_name = "G", default_value_t = 0.0, allow_hyphen_values = true)]
    group_weight: f64,
}

#[derive(Args)]
#[command(next_help_heading = "Solver")]
struct MethodFlags {
    /// `paper` is Algorithm 1 as published
    #[arg(long, value_parser = choice::<Schedule>(), default_value = "fast")]
    schedule: Schedule,
    /// `working-set` is the CPU's. GPUs, f64, groups, --rho and the paper schedule mean `admm`
    #[arg(long, value_parser = choice::<Coder>(), default_value = "auto")]
    coder: Coder,
    /// Hold ADMM's step at this value [default: the schedule's]
    #[arg(long, allow_hyphen_values = true)]
    rho: Option<f64>,
}

#[derive(Args)]
#[command(next_help_heading = "Stopping")]
struct StopFlags {
    /// Stop when the objective has settled to this relative change; 0 turns it off
    #[arg(long, default_value_t = SolveOptions::default().tolerance, allow_hyphen_values = true)]
    tolerance: f64,
    /// Outer iterations for `learn`, ADMM iterations or sweeps for `encode`
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    max_iterations: Option<usize>,
    /// Stop at the first check after this long
    #[arg(long, value_name = "SECONDS", allow_hyphen_values = true)]
    time_limit: Option<f64>,
    /// Stop at this objective; it turns the tolerance off
    #[arg(long, value_name = "F", allow_hyphen_values = true)]
    target_objective: Option<f64>,
}

#[derive(Args)]
pub struct SolveFlags {
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    stop: StopFlags,
    #[command(flatten)]
    pub memory: MemoryFlags,
    #[command(flatten)]
    device: DeviceFlags,
}

impl SolveFlags {
    pub fn apply(&self) -> Result<SolveOptions> {
        let Self { model, method, stop, memory, device } = self;
        let preprocessing = match (model.preprocess, model.highpass_weight) {
            (named, None) => named,
            (Some(Preprocessing::Highpass { .. }), Some(weight)) => Some(Preprocessing::Highpass { weight }),
            _ => return Err(Error::Usage("--highpass-weight needs --preprocess highpass".into())),
        };
        Ok(SolveOptions {
            device: device.apply()?,
            beta: model.beta.map(Beta::Value).or(model.beta_ratio.map(Beta::Ratio)),
            preprocessing,
            boundary: model.boundary,
            non_negative_codes: model.non_negative_codes,
            l1_weights: model.l1_weights.as_deref().map(io::read_l1_weights).transpose()?,
            l2_weight: model.l2_weight,
            group_weight: model.group_weight,
            schedule: method.schedule,
            coder: method.coder,
            rho: method.rho,
            tolerance: stop.tolerance,
            max_iterations: stop.max_iterations,
            time_limit: stop.time_limit,
            target_objective: stop.target_objective,
            max_memory: memory.max_memory,
            spill_folder: None,
            interrupt: None,
        })
    }
}
