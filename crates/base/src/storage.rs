//! How a signal was stored in its file.

use std::borrow::Cow;
use std::path::PathBuf;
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
    /// Integers with this many bits, which were read in the file's own units.
    Counts(u8),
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
        if matches!(self, Self::Float64 | Self::Counts(25..)) { Precision::F64 } else { Precision::F32 }
    }
}

/// How a signal was stored, so that a result can be stored in the same way.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct Storage {
    pub depth: Depth,
    /// Whether a picture was stored as signed integers.
    #[serde(default)]
    pub signed: bool,
    /// Whether the samples are complex. Each channel then has two planes: its real part, and its imaginary part.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_complex: bool,
    /// The factor and the offset that turn stored counts into samples.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub calibration: Option<[f64; 2]>,
    /// The order of the axes in the original array, as letters.
    pub axes: Option<String>,
    /// The frame rate as a ratio: (frames, seconds).
    pub frame_rate: Option<(u32, u32)>,
    /// The sample rate in hertz, unless the signal is a sound, whose medium has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sample_rate: Option<f64>,
    /// The time in its file of the first sample, if only a stretch of a recording was read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start_seconds: Option<f64>,
    /// The SHA-256 hash of the file. It is used to keep a result from overwriting an input by accident.
    pub digest: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tags: Option<Tags>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub details: Option<Arc<Details>>,
}

impl Storage {
    pub fn details(&self) -> Cow<'_, Details> {
        self.details.as_deref().map_or_else(Cow::default, Cow::Borrowed)
    }

    pub fn set_details(&mut self, details: Details) {
        self.details = (details != Details::default()).then(|| details.into());
    }
}

/// What an output of any format keeps of its input, as far as it can. Codes leave out the parts that are large or private.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    /// The ICC colour profile.
    #[serde(with = "hex", skip_serializing_if = "is_empty_or_large")]
    pub profile: Vec<u8>,
    #[serde(skip)]
    pub exif: Vec<u8>,
    /// The printed height and width in metres. Unlike a resolution, they hold after resizing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metres: Option<[f64; 2]>,
    /// Where each frame lay in its file: in seconds if there is a frame rate, and otherwise in slices.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub frames: Vec<f64>,
    /// The name and the unit of each channel of a recording.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub channel_names: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub units: Vec<String>,
    /// The file that holds the sound of a clip.
    #[serde(skip)]
    pub sound: Option<PathBuf>,
    /// Whether only some frames of that file were read.
    #[serde(skip)]
    pub is_excerpt: bool,
}

/// Codes repeat the profile for each input. The usual wide-gamut profiles have under 1 kB, and the larger sRGB ones say
/// only what viewers assume anyway.
fn is_empty_or_large(profile: &[u8]) -> bool {
    !(1..=2048).contains(&profile.len())
}

/// The integers that a file can store. A sample is `zero` + `step` × such an integer.
#[derive(Debug, Clone, Copy)]
pub struct IntegerScale {
    pub step: f64,
    pub zero: f64,
    pub min: f64,
    pub max: f64,
}

impl IntegerScale {
    /// The sample in steps, before any rounding or clipping.
    pub fn level(self, sample: f64) -> f64 {
        (sample - self.zero) / self.step
    }

    pub fn nearest(self, sample: f64) -> f64 {
        self.level(sample).round().clamp(self.min, self.max)
    }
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
