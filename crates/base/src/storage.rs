//! How a signal was stored in its file.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Precision;

/// The type of a file's samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Depth {
    /// Integers with this many bits, which were scaled when they were read.
    Bits(u8),
    Float32,
    #[default]
    Float64,
}

impl From<Precision> for Depth {
    fn from(precision: Precision) -> Self {
        if precision == Precision::F64 { Self::Float64 } else { Self::Float32 }
    }
}

impl Depth {
    /// The floating-point type that a result needs for samples of this type.
    pub fn precision(self) -> Precision {
        if self == Self::Float64 { Precision::F64 } else { Precision::F32 }
    }
}

/// How a signal was stored, so that a result can be stored in the same way.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct Storage {
    pub depth: Depth,
    /// Whether a picture was stored as signed integers.
    #[serde(default)]
    pub signed: bool,
    /// The order of the axes in the original array, as letters.
    pub axes: Option<String>,
    /// The frame rate as a ratio: (frames, seconds).
    pub frame_rate: Option<(u32, u32)>,
    /// The sample rate in hertz that the user gave, for a file that states none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sample_rate: Option<f64>,
    /// The SHA-256 hash of the file. It is used to keep a result from overwriting an input by accident.
    pub digest: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tags: Option<Tags>,
}

/// Metadata that only one file format understands, such as the axes of a TIFF. The signals of a file share it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Tags {
    /// An object whose only key names the format.
    pub stored: Arc<Value>,
    /// How a viewer shows the values. Codes leave it out, because they would repeat it for every page.
    #[serde(skip)]
    pub display: Arc<Value>,
}
