//! Signal-sized components beside Dz: a smooth background b, and sparse outliers e.

use serde::{Deserialize, Serialize};

use super::penalty::is_zero;

/// The weights of ½W‖∇b‖² and γ‖e‖₁. A weight of 0 means that the model does not have that component.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ComponentWeights {
    /// W.
    #[serde(skip_serializing_if = "is_zero")]
    pub background_weight: f64,
    /// γ.
    #[serde(skip_serializing_if = "is_zero")]
    pub outlier_weight: f64,
}
