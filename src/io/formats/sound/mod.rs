//! Reads sound block by block, and writes WAV.

mod compressed;
mod wav;

use std::fs::File;
use std::io::{BufReader, Read, Seek};

pub use wav::write as write_wav;

use crate::io::FormatResult;
use crate::limits;
use crate::model::Depth;

const CONVERSION: &str = "convert the file with `ffmpeg -i FILE -c:a pcm_f32le out.wav`";

/// Returns the next samples, with the channels interleaved and integers scaled to [−1, 1], or `None` at the end.
type NextBlock = Box<dyn FnMut() -> FormatResult<Option<Vec<f64>>>>;

/// A sound whose header has been read.
pub struct SoundReader {
    pub sample_rate: u32,
    pub channels: usize,
    pub depth: Depth,
    /// The number of samples in each channel, if the header states an exact number.
    pub length: Option<u64>,
    pub next_block: NextBlock,
}

impl SoundReader {
    pub fn open(mut file: BufReader<File>) -> FormatResult<Self> {
        let mut magic = [0; 4];
        file.read_exact(&mut magic)?;
        file.rewind()?;
        let sound = match &magic {
            b"RIFF" | b"RF64" | b"BW64" => wav::open(file),
            _ => compressed::open(file.into_inner()),
        }?;
        limits::check_channels(sound.channels)?;
        if sound.channels == 0 || sound.sample_rate == 0 {
            return Err("the header gives no channels or no sample rate".into());
        }
        Ok(sound)
    }
}

pub fn unsupported(encoding: &str) -> String {
    format!("{encoding} sound is not supported; {CONVERSION}")
}
