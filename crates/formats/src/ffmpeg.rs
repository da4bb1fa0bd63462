//! Reads and writes other video formats through the `ffmpeg` program.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};
use std::sync::Arc;

use dcsc_base::{Message, Signal, Tags, limits, message};
use image::codecs::pnm::PnmDecoder;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::common::{OutputFrame, Warn, frame_rate, one_clip};
use crate::{
    Format, FormatResult, FrameCallback, Kind, Output, Reader, WriteSeek, Writer, has_extension, quantise, raster,
};

pub const FORMAT: Format = Format {
    needs_extension: true,
    writer: Some(Writer {
        note: Some("is compressed with some loss, and has no sound; .tif is exact"),
        loss,
        ..Writer::new(check, write)
    }),
    ..Format::new(Kind::Clips, EXTENSIONS, |_| true, Reader::Frames { read, header: |_| None })
};

const EXTENSIONS: &[&str] = &["mp4", "m4v", "mov", "avi", "mkv", "webm", "mpg", "mpeg", "wmv", "ogv", "mts"];
const UNKNOWN_FORMAT: &str = "the file is not in a known format of pictures, sound, arrays or tables";

/// How a player shows a video, in the words of ffmpeg. An absent tag was absent in the input too.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
struct VideoTags {
    matrix: Option<String>,
    transfer: Option<String>,
    primaries: Option<String>,
    /// The ratio of a pixel's width to its height.
    pixel_aspect: Option<(u32, u32)>,
}

fn read(path: &Path, warn: Warn<'_>, on_frame: FrameCallback<'_>) -> FormatResult<()> {
    // The prefix stops ffmpeg from reading the file name as an option or a URL.
    let mut input = OsString::from("file:");
    input.push(path);
    let mut probed = None;
    let mut on_frame = |mut frame: Signal| {
        (frame.storage.frame_rate, frame.storage.tags) =
            probed.get_or_insert_with(|| probe(&input)).clone().unwrap_or_default();
        on_frame(frame)
    };
    let mut messages = tempfile::tempfile()?;
    let mut child = Command::new("ffmpeg")
        .args(["-nostdin", "-nostats", "-v", "level+info", "-xerror", "-protocol_whitelist", "file"])
        .args(["-max_pixels", &limits::MAX_PIXELS.to_string()])
        // Input and output are both set to one frame a second, so each frame appears once, whatever the clip's timing.
        .args(["-r", "1", "-i"])
        .arg(&input)
        .args(["-map", "0:v:0", "-vf", "showinfo=checksum=0", "-r", "1", "-f", "image2pipe", "-c:v", "ppm", "-"])
        .env("AV_LOG_FORCE_NOCOLOR", "1")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(messages.try_clone()?)
        .spawn()
        .map_err(|error| {
            format!("{UNKNOWN_FORMAT}, and ffmpeg, which reads other video, did not start ({error}); install ffmpeg")
        })?;
    let reached_end = read_frames(child.stdout.take().ok_or("ffmpeg has no output")?, &mut on_frame);
    if !matches!(reached_end, Ok(true)) {
        child.kill()?;
    }
    let has_failed = !child.wait()?.success() && reached_end.as_ref().is_ok_and(|reached_end| *reached_end);
    messages.rewind()?;
    let lines = BufReader::new(messages).split(b'\n').map_while(Result::ok);
    let mut lines = lines.map(|line| String::from_utf8_lossy(&line).into_owned());
    if has_failed {
        let error = |line: String| Some(line.split_once("[error] ").or(line.split_once("[fatal] "))?.1.to_owned());
        let cause = if has_extension(path, EXTENSIONS) { "the file seems to be damaged" } else { UNKNOWN_FORMAT };
        return Err(format!("{cause}, and ffmpeg says: {}", lines.find_map(error).unwrap_or_default()).into());
    }
    let mut sizes = lines.filter(|line| line.contains("showinfo")).filter_map(|line| {
        let (width, height) = line.split_once(" s:")?.1.split_once(' ')?.0.split_once('x')?;
        Some(format!("{height}x{width}"))
    });
    if let Some(first) = sizes.next()
        && let Some(other) = sizes.find(|size| *size != first)
    {
        warn(message!("the size changes from {first} to {other}; every frame is scaled to {first}"));
    }
    reached_end.map(drop)
}

type FrameRate = Option<(u32, u32)>;

/// The frame rate as (frames, seconds) and the tags, from `ffprobe`, which comes with ffmpeg.
fn probe(input: &OsString) -> Option<(FrameRate, Option<Tags>)> {
    let entries =
        "stream=avg_frame_rate,color_space,color_transfer,color_primaries,sample_aspect_ratio:stream_side_data";
    let answer = Command::new("ffprobe")
        .args(["-v", "error", "-protocol_whitelist", "file", "-select_streams", "v:0", "-of", "json"])
        .args(["-show_entries", entries])
        .arg(input)
        .output();
    let answer: serde_json::Value = serde_json::from_slice(&answer.ok()?.stdout).ok()?;
    let stream = &answer["streams"][0];
    let tag = |name: &str| stream[name].as_str().filter(|tag| !["unknown", "reserved"].contains(tag)).map(String::from);
    let ratio = |name: &str| {
        let (above, below) = stream[name].as_str()?.split_once(['/', ':'])?;
        above.parse().ok().zip(below.parse().ok())
    };
    // ffmpeg turns the frames upright, and the pixels turn with them.
    let mut side_data = stream["side_data_list"].as_array().into_iter().flatten();
    let is_turned = side_data.any(|entry| entry["rotation"].as_i64().is_some_and(|degrees| degrees % 180 != 0));
    let tags = VideoTags {
        matrix: tag("color_space"),
        transfer: tag("color_transfer"),
        primaries: tag("color_primaries"),
        pixel_aspect: ratio("sample_aspect_ratio").map(|(x, y)| if is_turned { (y, x) } else { (x, y) }),
    };
    Some((ratio("avg_frame_rate"), Some(Tags { stored: json!({ "video": tags }).into(), display: Arc::default() })))
}

fn check(signals: &[Signal]) -> Option<Message> {
    let is_missing = || Command::new("ffmpeg").arg("-version").output().is_err();
    one_clip(signals)
        .or_else(|| is_missing().then(|| "this format needs the ffmpeg program; install ffmpeg, or use .y4m".into()))
}

fn loss(clip: &Signal) -> Option<&'static str> {
    let is_odd = clip.shape.extents()[1..].iter().any(|size| size % 2 == 1);
    is_odd.then_some("repeats the last row or column, because players need even sizes; .tif and .y4m keep the size")
}

/// The filters that turn RGB into 4:2:0, which every player shows, and that attach the tags.
fn output_filters(tags: Option<&VideoTags>) -> String {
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
    let format = if ["smpte2084", "arib-std-b67"].contains(&transfer.as_str()) { "yuv420p10le" } else { "yuv420p" };
    let (x, y) = pixel_aspect.filter(|&(x, y)| x > 0 && y > 0).unwrap_or((1, 1));
    format!(
        "scale=out_color_matrix={matrix}:out_range=tv:flags=accurate_rnd+full_chroma_inp,format={format},\
         setsar={x}/{y}:max=65535,\
         setparams=range=tv:colorspace={matrix_tag}:color_trc={transfer}:color_primaries={primaries}"
    )
}

/// Writes the clip in the format that ffmpeg associates with the extension. 4:2:0 needs even sizes, so an odd last row
/// or column is repeated.
fn write(writer: &mut dyn WriteSeek, Output { signals, path, .. }: Output<'_>) -> FormatResult<()> {
    let clip = &signals[0];
    let tags = clip.storage.tags.as_ref().and_then(|tags| VideoTags::deserialize(tags.stored.get("video")?).ok());
    let folder = tempfile::tempdir()?;
    let output = format!("out.{}", path.extension().unwrap_or_default().to_ascii_lowercase().display());
    let [_, height, width] = clip.shape.extents();
    let [even_height, even_width] = [height, width].map(|size| size.next_multiple_of(2));
    let mut frames = BufWriter::new(std::fs::File::create(folder.path().join("in.rgb"))?);
    for OutputFrame { frame, .. } in OutputFrame::all(clip) {
        for (y, x) in ndarray::indices((even_height, even_width)) {
            let index = (frame * height + y.min(height - 1)) * width + x.min(width - 1);
            for plane in clip.planes().cycle().take(3) {
                frames.write_all(&(quantise(plane[index], 16) as u16).to_le_bytes())?;
            }
        }
    }
    frames.flush()?;
    let (count, seconds) = frame_rate(clip);
    let result = Command::new("ffmpeg")
        .args(["-nostdin", "-v", "error", "-f", "rawvideo", "-pix_fmt", "rgb48le"])
        .args(["-s", &format!("{even_width}x{even_height}"), "-r", &format!("{count}/{seconds}"), "-i", "in.rgb"])
        .args(["-vf", &output_filters(tags.as_ref()), "-crf", "12", "-q:v", "2", &output])
        .current_dir(&folder)
        .output()?;
    if !result.status.success() {
        return Err(format!(
            "ffmpeg says: {}",
            String::from_utf8_lossy(&result.stderr).lines().next().unwrap_or_default()
        )
        .into());
    }
    std::io::copy(&mut std::fs::File::open(folder.path().join(output))?, writer)?;
    Ok(())
}

/// Returns whether the stream was read to its end.
fn read_frames(stream: ChildStdout, on_frame: FrameCallback<'_>) -> FormatResult<bool> {
    let mut stream = BufReader::new(stream);
    while !stream.fill_buf()?.is_empty() {
        if !on_frame(raster::decode(PnmDecoder::new(&mut stream)?)?)? {
            return Ok(false);
        }
    }
    Ok(true)
}
