//! What several formats share.

mod axes;
mod file;
mod format;
mod number_type;
mod output_tag;
mod picture;
mod request;
mod sound;
mod variables;

pub use axes::{arrange, stack_signals};
pub use file::{FormatResult, Probe, WriteSeek, file_digest, has_extension, leading_text, open};
pub use format::{Format, Kind, Output, Reader, Stack, StoredArray, Writer};
pub use number_type::{COMPLEX_MESSAGE, NumberKind, NumberType};
pub use output_tag::OutputTag;
pub use picture::{
    BLUE_WEIGHT, FrameCallback, NOT_A_PICTURE, OutputFrame, PictureHeader, RED_WEIGHT, build_picture, frame_rate,
    from_image, one_clip, one_picture, quantise, ycbcr_to_rgb,
};
pub use request::{Decimal, NO_DATA_WARNING, Request, Warn};
pub use sound::{CONVERSION, SoundReader, unsupported_sound};
pub use variables::{ArrayKey, Variable};
