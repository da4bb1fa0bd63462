//! Estimates of how sparse the codes will be, and of the work that a coder will need.

/// How sparse the codes are expected to be.
#[derive(Debug, Clone, Copy)]
pub struct Sparsity {
    /// β divided by the signals' RMS, for filters of norm 1.
    pub relative_beta: f64,
    /// The fewest nonzero codes for each position that memory is planned for.
    pub min_nonzeros: f64,
}

impl Sparsity {
    pub fn new(relative_beta: f64) -> Self {
        Self { relative_beta, min_nonzeros: 0.0 }
    }

    /// An ℓ2 weight spreads a signal over all codes whose correlation exceeds β. Each has a chance of about exp(−β²/2).
    pub fn with_l2_weight(self, l2_weight: f64, filters: usize) -> Self {
        Self { min_nonzeros: l2_weight.min(1.0) * filters as f64 * (-0.5 * self.relative_beta.powi(2)).exp(), ..self }
    }

    /// The nonzero codes for each sample. The formula is fitted to pictures.
    pub fn nonzeros_per_sample(self) -> f64 {
        (0.15 * self.relative_beta.powf(-0.4)).min(1.0)
    }

    /// The nonzero codes for each position that memory is planned for: twice the expected number.
    pub fn planned_nonzeros(self, channels: usize) -> f64 {
        (2.0 * channels as f64 * self.nonzeros_per_sample()).max(self.min_nonzeros)
    }
}

/// The predicted cost of one iteration of learning, as the multiply-adds of a dense correlation that would take equally long.
#[derive(Debug, Clone, Copy)]
pub struct WorkEstimate {
    /// The work that visits every code.
    pub dense: f64,
    /// The work that grows with the number of nonzero codes.
    pub sparse: f64,
}

impl WorkEstimate {
    pub fn total(self) -> f64 {
        self.dense + self.sparse
    }
}
