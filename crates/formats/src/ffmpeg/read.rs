//! Decodes a video with ffmpeg.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;

use dcsc_base::{Details, Storage, Tags, limits, message};
use image::codecs::pnm::PnmDecoder;
use serde_json::{Value, json};

use super::tags::{VideoTags, as_input};
use crate::common::Warn;
use crate::{FormatResult, FrameCallback, has_extension, raster};

pub const EXTENSIONS: &[&str] =
    &["mp4", "m4v", "mov", "avi", "mkv", "webm", "mpg", "mpeg", "wmv", "ogv", "mts", "mjpg", "mjpeg"];
const UNKNOWN_FORMAT: &str = "the file is not in a known format of pictures, sound, arrays or tables";

/// ffmpeg's messages, which are read while it writes them.
struct Log {
    lines: BufReader<std::fs::File>,
    first_error: Option<String>,
}

impl Log {
    /// The seconds and the size of the next frame. `showinfo` logs them before ffmpeg writes that frame.
    fn next_frame(&mut self) -> Option<(Option<f64>, String)> {
        for line in self.lines.by_ref().split(b'\n').map_while(Result::ok) {
            let line = String::from_utf8_lossy(&line);
            let field = |name: &str| line.split_once(name)?.1.split_whitespace().next();
            if let Some((_, error)) = line.split_once("[error] ").or(line.split_once("[fatal] ")) {
                self.first_error.get_or_insert(error.to_owned());
            } else if let Some((width, height)) = field(" s:").and_then(|size| size.split_once('x'))
                && line.starts_with("[Parsed_showinfo")
            {
                let microseconds = field(" pts:").and_then(|time| time.parse::<f64>().ok());
                return Some((microseconds.map(|time| time / 1e6), format!("{height}x{width}")));
            }
        }
        None
    }
}

pub fn read(path: &Path, warn: Warn<'_>, on_frame: FrameCallback<'_>) -> FormatResult<()> {
    let (storage, omits_repeats) = probe(path).unwrap_or_default();
    let rate = storage.frame_rate.filter(|_| omits_repeats);
    let repeats = rate.map_or(String::new(), |(frames, seconds)| format!("fps={frames}/{seconds},"));
    // The output gets one frame a second, so each frame appears once, whatever the clip's timing.
    let filters = format!("{repeats}settb=AVTB,showinfo=checksum=0,settb=1,setpts=N");
    let messages = tempfile::NamedTempFile::new()?;
    let mut log = Log { lines: BufReader::new(messages.reopen()?), first_error: None };
    let mut child = Command::new("ffmpeg")
        .args(["-nostdin", "-nostats", "-v", "level+info", "-xerror", "-protocol_whitelist", "file"])
        .args(["-max_pixels", &limits::MAX_PIXELS.to_string(), "-reinit_filter", "0", "-i"])
        .arg(as_input(path))
        .args(["-map", "0:v:0", "-vf", &filters, "-r", "1", "-f", "image2pipe", "-c:v", "ppm", "-"])
        .env("AV_LOG_FORCE_NOCOLOR", "1")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(messages.reopen()?)
        .spawn()
        .map_err(|error| {
            format!("{UNKNOWN_FORMAT}, and ffmpeg, which reads other video, did not start ({error}); install ffmpeg")
        })?;
    let mut stream = BufReader::new(child.stdout.take().ok_or("ffmpeg has no output")?);
    let mut sizes: Vec<String> = Vec::new();
    let mut reaches_end = || -> FormatResult<bool> {
        while !stream.fill_buf()?.is_empty() {
            let mut frame = raster::decode(PnmDecoder::new(&mut stream)?, None)?;
            // At the end of a clip, ffmpeg may repeat a frame that it has already written.
            let Some((seconds, size)) = log.next_frame() else { continue };
            if sizes.len() < 2 && !sizes.contains(&size) {
                sizes.push(size);
            }
            frame.storage = Storage { depth: frame.storage.depth, ..storage.clone() };
            frame.storage.set_details(Details { frames: Vec::from_iter(seconds), ..storage.details().into_owned() });
            if !on_frame(frame)? {
                return Ok(false);
            }
        }
        Ok(true)
    };
    let reached_end = reaches_end();
    if !matches!(reached_end, Ok(true)) {
        child.kill()?;
    }
    let has_succeeded = child.wait()?.success();
    // ffmpeg only logs some errors, such as the early end of a Matroska file.
    if reached_end? && (log.next_frame().is_some() || log.first_error.is_some() || !has_succeeded) {
        let cause = match has_extension(path, EXTENSIONS) || !sizes.is_empty() {
            true => "the file seems to be damaged or truncated (`ffmpeg -i FILE out.mkv` keeps what can be read)",
            false => UNKNOWN_FORMAT,
        };
        return Err(format!("{cause}, and ffmpeg says: {}", log.first_error.unwrap_or_default()).into());
    }
    if let [first, other] = &sizes[..] {
        warn(message!("the size changes from {first} to {other}; every frame is scaled to {first}"));
    }
    Ok(())
}

/// Asks `ffprobe`, which comes with ffmpeg. Also says whether the codec leaves out a frame that repeats the one before.
fn probe(path: &Path) -> Option<(Storage, bool)> {
    let entries = "stream=codec_type,codec_name,avg_frame_rate,r_frame_rate,color_space,color_transfer,color_primaries,\
                   sample_aspect_ratio:stream_side_data";
    let answer = Command::new("ffprobe")
        .args(["-v", "error", "-protocol_whitelist", "file", "-of", "json", "-show_entries", entries])
        .arg(as_input(path))
        .output();
    let answer: Value = serde_json::from_slice(&answer.ok()?.stdout).ok()?;
    let stream_of = |kind: &str| answer["streams"].as_array()?.iter().find(|stream| stream["codec_type"] == kind);
    let stream = stream_of("video")?;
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
    let mut storage = Storage {
        frame_rate: ratio("avg_frame_rate").filter(|&(frames, _)| frames > 0).or(ratio("r_frame_rate")),
        tags: Some(Tags { stored: json!({ "video": tags }).into(), display: Arc::default() }),
        ..Storage::default()
    };
    storage
        .set_details(Details { sound: stream_of("audio").and(std::path::absolute(path).ok()), ..Details::default() });
    Some((storage, stream["codec_name"] == "theora"))
}
