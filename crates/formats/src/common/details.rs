//! The colour profile, the camera's data, the resolution and the frame times, on their way from an input to an output.

use std::io::Cursor;

use dcsc_base::{Details, Signal};
use exif::{Field, In, Tag};
use image::metadata::Orientation;

use super::picture::frame_rate;

pub const METRES_PER_INCH: f64 = 0.0254;

/// The details of a picture of this stored height and width. `per_metre` is its resolution along y and x. The picture
/// is taken to be turned by the orientation in `exif`.
pub fn picture_details(
    size: [u32; 2],
    per_metre: Option<[f64; 2]>,
    profile: Option<Vec<u8>>,
    exif: Option<Vec<u8>>,
) -> Details {
    let exif = exif.unwrap_or_default();
    let is_turned = Orientation::from_exif_chunk(&exif).is_some_and(|orientation| orientation.to_exif() >= 5);
    let axes = if is_turned { [1, 0] } else { [0, 1] };
    let metres = per_metre.map(|per_metre| axes.map(|axis| f64::from(size[axis]) / per_metre[axis]));
    Details {
        profile: profile.unwrap_or_default(),
        exif: exif_of(&exif_fields(&exif)),
        metres: metres.filter(|metres| metres.iter().all(|length| length.is_normal())),
        ..Details::default()
    }
}

/// The fields that still hold for a result. The thumbnail and the maker's note may show what `inpaint` has removed.
pub fn exif_fields(exif: &[u8]) -> Vec<Field> {
    const OUTDATED: [Tag; 4] = [Tag::Orientation, Tag::PixelXDimension, Tag::PixelYDimension, Tag::MakerNote];
    let exif = exif::Reader::new().read_raw(exif.strip_prefix(b"Exif\0\0").unwrap_or(exif).to_vec());
    let holds = |field: &&Field| {
        field.ifd_num == In::PRIMARY
            && !OUTDATED.contains(&field.tag)
            && !matches!(field.value, exif::Value::Unknown(..))
    };
    exif.iter().flat_map(|exif| exif.fields()).filter(holds).cloned().collect()
}

pub fn exif_of(fields: &[Field]) -> Vec<u8> {
    let mut writer = exif::experimental::Writer::new();
    fields.iter().for_each(|field| writer.push_field(field));
    let mut bytes = Cursor::new(Vec::new());
    // The writer refuses an empty list.
    writer.write(&mut bytes, false).map(|()| bytes.into_inner()).unwrap_or_default()
}

/// The profile, if it is for the channels that the signal has now.
pub fn profile_for(signal: &Signal) -> Option<Vec<u8>> {
    let profile = &signal.storage.details.as_ref()?.profile;
    let space = if signal.channels() == 1 { b"GRAY" } else { b"RGB " };
    (profile.get(16..20)? == space).then(|| profile.clone())
}

/// The resolution along y and x.
pub fn pixels_per_metre(signal: &Signal) -> Option<[f64; 2]> {
    let ([_, height, width], [tall, wide]) = (signal.shape.extents(), signal.storage.details().metres?);
    Some([height as f64 / tall, width as f64 / wide])
}

/// The seconds from the first frame to the start of each frame, and to the end of the last.
pub fn frame_times(clip: &Signal) -> Vec<f64> {
    let (count, (frames, seconds)) = (clip.shape.extents()[0], frame_rate(clip));
    let interval = f64::from(seconds) / f64::from(frames);
    let stored = &clip.storage.details().frames;
    let (Some(_), [first, .., last], true) = (clip.storage.frame_rate, &stored[..], stored.is_sorted_by(|a, b| a < b))
    else {
        return (0..=count).map(|frame| frame as f64 * interval).collect();
    };
    let end = last - first + interval;
    match stored.len() == count {
        true => stored.iter().map(|time| time - first).chain([end]).collect(),
        // A clip that was resized in time still lasts as long.
        false => (0..=count).map(|frame| end * frame as f64 / count as f64).collect(),
    }
}

/// [`super::Writer::loss`] for a format whose frames are evenly spaced.
pub fn uneven_frames(clip: &Signal) -> Option<&'static str> {
    let (frames, seconds) = frame_rate(clip);
    let interval = f64::from(seconds) / f64::from(frames);
    // Containers round times to a millisecond.
    let is_off = |(frame, time): (usize, f64)| (time - frame as f64 * interval).abs() > 0.002;
    frame_times(clip)
        .into_iter()
        .enumerate()
        .any(is_off)
        .then_some("spaces the frames evenly; .mp4 and .mkv keep their times")
}
