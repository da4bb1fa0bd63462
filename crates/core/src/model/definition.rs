//! The problem that a job solves. Dictionaries, codes and checkpoints all store it.

use dcsc_base::named_choices;
use serde::{Deserialize, Serialize};

use super::{Band, Boundary, Cleaning, ComponentWeights, Penalty};

/// The preprocessing that is applied to a signal before it is coded.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "lowercase")]
pub enum Preprocessing {
    /// The signal's local contrast is normalised.
    Contrast,
    /// A Tikhonov low-pass version of the signal is subtracted from the signal.
    Highpass {
        /// The Tikhonov regularisation weight. A larger weight gives a smoother low-pass signal.
        weight: f64,
    },
    /// The signal is coded unchanged.
    None,
    /// The mean of each channel of each example is subtracted.
    Demean,
    /// For recordings: an offset, a drift, mains hum, unequal channels and gross artefacts are dealt with, each only if
    /// the data show the need.
    Auto,
}

named_choices! {
    Preprocessing { "auto": Self::Auto, "contrast": Self::Contrast, "highpass": Self::Highpass { weight: 5.0 }, "demean": Self::Demean, "none": Self::None }
}

/// All that defines the objective, apart from the signals with their masks, and the filters.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Model {
    /// The band-pass that comes before all else.
    #[serde(default, skip_serializing_if = "Band::is_open")]
    pub band: Band,
    pub preprocessing: Preprocessing,
    #[serde(default, skip_serializing_if = "Cleaning::is_empty")]
    pub cleaning: Cleaning,
    /// The norms of a weak and of a strong patch of the recordings from which β was chosen. β follows them to a
    /// recording with another gain. `None` if β was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub patch_norms: Option<[f64; 2]>,
    /// The number by which each channel is divided after the preprocessing. Empty if the channels are not scaled.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub channel_scales: Vec<f64>,
    pub boundary: Boundary,
    #[serde(flatten)]
    pub penalty: Penalty,
    #[serde(flatten)]
    pub components: ComponentWeights,
    /// The factor of β for each filter. Empty if all are 1, or if they vary with the position.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub l1_weights: Vec<f64>,
    /// Whether the factors of β vary with the position. Like masks, such maps belong to the signals and are not stored.
    #[serde(default)]
    pub has_weight_maps: bool,
}

impl Model {
    /// ½‖x − Dz‖² + β‖z‖₁, for circular signals that are not preprocessed.
    pub fn plain(beta: f64) -> Self {
        Self {
            band: Band::default(),
            preprocessing: Preprocessing::None,
            cleaning: Cleaning::default(),
            patch_norms: None,
            channel_scales: Vec::new(),
            boundary: Boundary::Circular,
            penalty: Penalty::l1(beta),
            components: ComponentWeights::default(),
            l1_weights: Vec::new(),
            has_weight_maps: false,
        }
    }

    /// Checks a model that a file gave for this many filters.
    pub fn check(&self, filters: usize) -> Result<(), &'static str> {
        let Penalty { beta, l2_weight, group_weight, joint_weight, .. } = self.penalty;
        let ComponentWeights { background_weight, outlier_weight } = self.components;
        let weights = [beta, l2_weight, group_weight, joint_weight, background_weight, outlier_weight];
        if !weights.iter().chain(&self.l1_weights).all(|&weight| weight >= 0.0) {
            Err("a weight of the penalty is below 0")
        } else if ![0, filters].contains(&self.l1_weights.len()) {
            Err("`l1_weights` must have one number for each filter")
        } else if matches!(self.preprocessing, Preprocessing::Highpass { weight: ..=0.0 }) {
            Err("the weight of the high-pass is not above 0")
        } else if !self.band.is_valid() || !self.cleaning.hum.iter().all(|&line| line > 0.0) {
            Err("the band or a mains line has a frequency that is out of range")
        } else {
            Ok(())
        }
    }
}
