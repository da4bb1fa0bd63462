//! What a TIFF says about its pictures. Signals carry it as [`Tags`].

use dcsc_base::Tags;
use serde::{Deserialize, Serialize};
use serde_json::json;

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
    #[serde(skip)]
    pub display: DisplayTables,
}

/// How a viewer shows the measured values.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct DisplayTables {
    pub is_inverted: bool,
    pub colour_map: Vec<u16>,
    /// ImageJ's lookup table for each channel.
    pub channel_tables: Vec<Vec<u8>>,
    /// ImageJ's lowest and highest displayed value for each channel.
    pub channel_ranges: Vec<f64>,
}

impl TiffLayout {
    pub fn of(tags: &Tags) -> Option<Self> {
        let display = DisplayTables::deserialize(&*tags.display).unwrap_or_default();
        Some(Self { display, ..Self::deserialize(tags.stored.get("tiff")?).ok()? })
    }

    pub fn to_tags(&self) -> Tags {
        Tags { stored: json!({ "tiff": self }).into(), display: json!(self.display).into() }
    }
}
