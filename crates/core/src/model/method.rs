//! The choices of method that users have: the coder and the schedule.

use dcsc_base::named_choices;
use serde::Serialize;

/// The algorithm that finds the codes. All coders reach the same optimum.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Coder {
    /// The coder that is predicted to be fastest on the device.
    #[default]
    Auto,
    /// ADMM on the dual problem, as in the paper.
    Admm,
    /// Coordinate descent on the tight constraints of the dual problem. It computes in f32.
    WorkingSet,
}

named_choices! {
    Coder { "auto": Self::Auto, "admm": Self::Admm, "working-set": Self::WorkingSet }
}

/// How coding steps and dictionary steps alternate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Schedule {
    /// Short interleaved steps, with ρ chosen from the codes.
    #[default]
    Fast,
    /// Algorithm 1 as published: each step runs to convergence.
    Paper,
}

named_choices! {
    Schedule { "fast": Self::Fast, "paper": Self::Paper }
}
