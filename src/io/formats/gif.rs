use std::io::{BufRead, Seek};

use image::codecs::gif::GifDecoder;
use image::{AnimationDecoder, ImageDecoder, Limits};

use super::EachFrame;
use crate::io::Parsed;

/// Each frame as it is shown, drawn over those before it.
pub fn read(reader: impl BufRead + Seek, each: EachFrame<'_>) -> Parsed<()> {
    let mut decoder = GifDecoder::new(reader)?;
    decoder.set_limits(Limits::default())?;
    for frame in decoder.into_frames() {
        if !each(super::from_image(frame?.into_buffer().into())?)? {
            break;
        }
    }
    Ok(())
}
