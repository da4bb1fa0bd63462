//! How a signal was stored in its file.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Precision;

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
    pub tiff: Option<Arc<TiffLayout>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub video: Option<Arc<VideoTags>>,
}

/// The convention by which a TIFF declares its axes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TiffFlavour {
    #[default]
    Plain,
    ImageJ,
    Ome,
    /// The JSON that Python's tifffile writes.
    Shaped,
}

/// An axis along which the pages of a stack run: a capital letter such as `T`, `Z` or `C`, and a length.
pub type StackAxis = (char, usize);

/// What a TIFF says about its pictures, apart from their samples.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TiffLayout {
    pub flavour: TiffFlavour,
    /// The axes of the pages, from the slowest to the fastest.
    pub axes: Vec<StackAxis>,
    /// The number of channels in one page.
    pub bands: usize,
    pub is_rgb: bool,
    /// Whether the bands of a page are stored one after the other.
    pub is_planar: bool,
    /// The height and the width to which the pixel size refers.
    pub size: [usize; 2],
    /// Pixels per unit along y and x, each as a ratio.
    pub resolution: Option<[(u32, u32); 2]>,
    pub resolution_unit: Option<u16>,
    /// The entries of the description that still hold after a restoration, such as units and spacings.
    pub fields: Vec<(String, String)>,
    /// Codes do not store the tables, which would be repeated for every page.
    #[serde(skip)]
    pub display: DisplayTables,
}

/// How a viewer shows the measured values.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct DisplayTables {
    pub is_inverted: bool,
    pub colour_map: Vec<u16>,
    /// ImageJ's lookup table for each channel.
    pub channel_tables: Vec<Vec<u8>>,
    /// ImageJ's lowest and highest displayed value for each channel.
    pub channel_ranges: Vec<f64>,
}

/// How a player shows a video, in the words of ffmpeg. An absent tag was absent in the input too.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct VideoTags {
    pub matrix: Option<String>,
    pub transfer: Option<String>,
    pub primaries: Option<String>,
    /// The ratio of a pixel's width to its height.
    pub pixel_aspect: Option<(u32, u32)>,
}
