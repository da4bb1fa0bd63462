//! An example whose samples are read tile by tile.

use dcsc_base::{Result, Signal};

use crate::model::{Border, CodeWeights, Components, Region};

/// A part of a preprocessed example, at the input's scale.
pub struct TileWindow {
    pub signal: Signal,
    /// The gain that preprocessing removed from each sample. It is empty if it is 1 everywhere.
    pub gain: Vec<f64>,
}

/// A preprocessed example with its border, which may be in memory or in a file.
pub trait TileSource: Sync {
    fn name(&self) -> &str;
    fn border(&self) -> Border;
    fn channels(&self) -> usize;
    fn weights(&self) -> &CodeWeights;
    fn window(&self, region: Region) -> Result<TileWindow>;
    /// [`dcsc_base::Baseline::roughness`] of the whole example.
    fn roughness(&self) -> f64;
    /// The components that were last set in each part of this region.
    fn components(&self, region: Region) -> Result<Components>;
    fn set_components(&mut self, region: Region, part: &Components) -> Result<()>;
}
