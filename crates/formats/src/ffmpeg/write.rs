//! Encodes a video with ffmpeg, in the format that it associates with the extension.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use dcsc_base::{Message, Signal};
use serde::Deserialize;

use super::tags::{VideoTags, as_input};
use crate::common::{OutputFrame, frame_rate, frame_times, one_clip, uneven_frames};
use crate::{FormatResult, Output, OutputTag, WriteSeek, has_extension, quantise};

/// The containers that store a time for each frame. All others have a fixed rate.
const TIMED: &[&str] = &["mp4", "m4v", "mov", "mkv", "webm", "mts"];
/// The containers that get H.264, whose 4:2:0 cannot have an odd size.
const H264: &[&str] = &["mp4", "m4v", "mov", "mkv"];
/// The seconds by which an encoder of sound starts early.
const MAX_PRIMING: f64 = 0.1;
/// The units of a second in which uneven times are counted.
const TICKS: u32 = 90_000;

pub fn check(signals: &[Signal]) -> Option<Message> {
    let is_missing = || Command::new("ffmpeg").arg("-version").output().is_err();
    one_clip(signals)
        .or_else(|| is_missing().then(|| "this format needs the ffmpeg program; install ffmpeg, or use .y4m".into()))
}

/// The filters that turn RGB into this `chroma`, and that attach the tags.
fn output_filters(tags: Option<&VideoTags>, chroma: &str) -> String {
    let (matrix, matrix_tag) = match tags.map(|tags| tags.matrix.as_deref()) {
        // ffmpeg decodes an untagged video with BT.601, so the same matrix restores the stored values.
        Some(None) => ("bt601", "unknown"),
        Some(Some(tag @ ("bt470bg" | "smpte170m"))) => ("bt601", tag),
        Some(Some(tag @ ("fcc" | "smpte240m"))) => (tag, tag),
        Some(Some("bt2020nc" | "bt2020c")) => ("bt2020", "bt2020nc"),
        _ => ("bt709", "bt709"),
    };
    let VideoTags { transfer, primaries, pixel_aspect, .. } = tags.cloned().unwrap_or_default();
    // The tags may come from a file of codes, so only a plain word is passed on.
    let is_word = |tag: &String| tag.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '-');
    let [transfer, primaries] = [transfer, primaries].map(|tag| tag.filter(is_word).unwrap_or("unknown".into()));
    // High dynamic range needs 10 bits.
    let depth = if ["smpte2084", "arib-std-b67"].contains(&transfer.as_str()) { "10le" } else { "" };
    let (x, y) = pixel_aspect.filter(|&(x, y)| x > 0 && y > 0).unwrap_or((1, 1));
    format!(
        "scale=out_color_matrix={matrix}:out_range=tv:flags=accurate_rnd+full_chroma_inp,format={chroma}{depth},\
         setsar={x}/{y}:max=65535,\
         setparams=range=tv:colorspace={matrix_tag}:color_trc={transfer}:color_primaries={primaries}"
    )
}

/// Writes PPM frames in an IVF file, the simplest container that has times. They count units of `seconds / per`.
fn write_frames(path: &Path, clip: &Signal, (per, seconds): (u32, u32), times: &[u64]) -> FormatResult<()> {
    let [frames, height, width] = clip.shape.extents();
    let mut file = BufWriter::new(File::create(path)?);
    file.write_all(b"DKIF\0\0\x20\0PPM ")?;
    for word in [(height << 16 | width) as u32, per, seconds, frames as u32, 0] {
        file.write_all(&word.to_le_bytes())?;
    }
    for (frame, time) in OutputFrame::all(clip).zip(times) {
        let mut picture = format!("P6\n{width} {height}\n65535\n").into_bytes();
        let levels = frame.samples(false).map(|sample| (quantise(sample, 16) as u16).to_be_bytes());
        picture.extend(levels.flat_map(|level| std::iter::repeat_n(level, 3 / clip.channels())).flatten());
        file.write_all(&[&u32::try_from(picture.len())?.to_le_bytes()[..], &time.to_le_bytes(), &picture].concat())?;
    }
    Ok(file.flush()?)
}

pub fn write(writer: &mut dyn WriteSeek, Output { signals, path, .. }: Output<'_>) -> FormatResult<()> {
    let clip = &signals[0];
    let tags = clip.storage.tags.as_ref().and_then(|tags| VideoTags::deserialize(tags.stored.get("video")?).ok());
    let details = clip.storage.details();
    let folder = tempfile::tempdir()?;
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let output = format!("out.{extension}");
    let (times, (frames, seconds)) = (frame_times(clip), frame_rate(clip));
    let start = details.frames.first().copied().filter(|_| details.sound.is_some()).unwrap_or(0.0);
    // Sound may begin well before the first frame.
    let delay = if start > MAX_PRIMING && !details.is_excerpt && has_extension(path, TIMED) { start } else { 0.0 };
    let is_uneven = uneven_frames(clip).is_some() || delay > 0.0;
    let tick =
        |(frame, time): (usize, &f64)| if is_uneven { (time * f64::from(TICKS)).round() as u64 } else { frame as u64 };
    let unit = if is_uneven { (TICKS, 1) } else { (frames, seconds) };
    write_frames(&folder.path().join("in.ivf"), clip, unit, &Vec::from_iter(times.iter().enumerate().map(tick)))?;

    let mut command = Command::new("ffmpeg");
    command.args(["-nostdin", "-v", "error", "-itsoffset", &delay.to_string(), "-c:v", "ppm", "-i", "in.ivf"]);
    if let Some(sound) = details.sound.as_ref().filter(|_| !has_extension(path, &["mjpg", "mjpeg"])) {
        if start > delay {
            command.args(["-ss", &start.to_string()]);
        }
        if details.is_excerpt {
            command.args(["-t", &times[times.len() - 1].to_string()]);
        }
        command.args(["-protocol_whitelist", "file", "-i"]).arg(as_input(sound));
        command.args(["-map", "0:v", "-map", "1:a", "-map_metadata", "1"]);
        // Another container may not take the same codec.
        if has_extension(sound, &[&extension]) && !details.is_excerpt {
            command.args(["-map", "1:s?", "-c:a", "copy", "-c:s", "copy"]);
        } else if !has_extension(path, H264) {
            // The codecs of these containers take only some rates and channels.
            command.args(["-ac", "2", "-ar", "48000"]);
        }
    }
    match is_uneven && has_extension(path, TIMED) {
        true => command.args(["-fps_mode", "passthrough", "-enc_time_base:v", &format!("1/{TICKS}")]),
        false => command.args(["-r", &format!("{frames}/{seconds}")]),
    };
    if extension == "ogv" {
        // Theora would leave out repeated frames, unless each is a key frame.
        command.args(["-g", "1"]);
    }
    let is_odd = clip.shape.extents()[1..].iter().any(|size| size % 2 == 1);
    // Every player shows 4:2:0.
    let chroma = if is_odd && has_extension(path, H264) { "yuv444p" } else { "yuv420p" };
    // Theora's quality rises with the number, and that of the other codecs falls.
    let quality = if extension == "ogv" { "10" } else { "2" };
    command.args(["-vf", &output_filters(tags.as_ref(), chroma), "-crf", "12", "-q:v", quality]);
    command.args(["-metadata", &format!("comment={}", OutputTag::Result.text()), &output]);
    let result = command.current_dir(&folder).output()?;
    if !result.status.success() {
        let messages = String::from_utf8_lossy(&result.stderr);
        return Err(format!("ffmpeg says: {}", messages.lines().next().unwrap_or_default()).into());
    }
    std::io::copy(&mut File::open(folder.path().join(output))?, writer)?;
    Ok(())
}
