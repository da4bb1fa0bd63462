//! A recording of named channels, of which any stretch can be read.

use std::ops::Range;

use crate::FormatResult;

pub struct RecordingHeader {
    /// The number of samples in each channel.
    pub length: usize,
    pub sample_rate: f64,
    /// The name and the unit of each channel.
    pub names: Vec<String>,
    pub units: Vec<String>,
    /// Whether some samples are NaN, because the recording paused.
    pub has_gaps: bool,
}

pub trait Recording: Send + Sync {
    fn header(&self) -> &RecordingHeader;
    /// The samples at these positions in their physical units, with the axes `c x`.
    fn read(&self, positions: Range<usize>) -> FormatResult<Vec<f64>>;
}
