//! What several formats share.

mod axes;
mod deflate;
mod details;
mod file;
mod format;
mod number_type;
mod output_tag;
mod picture;
mod raw_volume;
mod recording;
mod request;
mod sound;
mod variables;

pub use axes::{arrange, stack_signals};
pub use deflate::Deflater;
pub use details::{
    METRES_PER_INCH, exif_fields, exif_of, frame_times, picture_details, pixels_per_metre, profile_for, uneven_frames,
};
pub use file::{
    FormatResult, Probe, WriteSeek, file_digest, has_extension, leading_text, open, open_unzipped, outer_text,
};
pub use format::{Format, Kind, Output, Reader, Stack, StoredArray, Writer};
pub use number_type::{NumberKind, NumberType};
pub use output_tag::OutputTag;
pub use picture::{
    BLUE_WEIGHT, FrameCallback, NOT_A_PICTURE, OutputFrame, PictureHeader, RED_WEIGHT, build_picture, frame_rate,
    from_image, one_clip, one_picture, quantise, ycbcr_to_rgb,
};
pub use raw_volume::{RawVolume, Resampling, foreign_geometry, one_volume_file, write_samples};
pub use recording::{Recording, RecordingHeader};
pub use request::{Decimal, NO_DATA_WARNING, Request, Warn};
pub use sound::{CONVERSION, SoundReader, unsupported_sound};
pub use variables::{ArrayKey, Variable};
