//! Sound that is read block by block.

use dcsc_base::{Depth, limits};

use crate::FormatResult;

pub const CONVERSION: &str = "convert the file with `ffmpeg -i FILE -c:a pcm_f32le out.wav`";

/// Returns the next samples, with the channels interleaved and integers scaled to [−1, 1], or `None` at the end.
type NextBlock = Box<dyn FnMut() -> FormatResult<Option<Vec<f64>>>>;

/// A sound whose header has been read.
pub struct SoundReader {
    pub sample_rate: u32,
    pub channels: usize,
    pub depth: Depth,
    /// The least number of samples in each channel, if the header states it.
    pub length: Option<u64>,
    pub next_block: NextBlock,
}

impl SoundReader {
    pub(crate) fn checked(self) -> FormatResult<Self> {
        limits::check_channels(self.channels)?;
        if self.channels == 0 || self.sample_rate == 0 {
            return Err("the header gives no channels or no sample rate".into());
        }
        Ok(self)
    }
}

pub fn unsupported_sound(encoding: &str) -> String {
    format!("{encoding} sound is not supported; {CONVERSION}")
}
