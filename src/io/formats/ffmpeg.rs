//! Reads and writes other video formats through the `ffmpeg` program.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, Seek, Write};
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};

use image::codecs::pnm::PnmDecoder;

use super::FrameCallback;
use crate::io::FormatResult;
use crate::model::Signal;

/// A file in a folder counts as a video if it has one of these extensions.
const VIDEO_EXTENSIONS: [&str; 11] = ["mp4", "m4v", "mov", "avi", "mkv", "webm", "mpg", "mpeg", "wmv", "ogv", "mts"];
const UNKNOWN_FORMAT: &str =
    "the file is not PNG, JPEG, TIFF, BMP, WebP, PNM, GIF, Y4M, WAV, CSV, .npy, .npz or .mat (v6 or later)";

pub fn has_video_extension(path: &Path) -> bool {
    crate::io::has_extension(path, &VIDEO_EXTENSIONS)
}

pub fn read(path: &Path, on_frame: FrameCallback<'_>) -> FormatResult<()> {
    // The prefix stops ffmpeg from reading the file name as an option or a URL.
    let mut input = OsString::from("file:");
    input.push(path);
    let mut rate = None;
    let mut on_frame = |mut frame: Signal| {
        frame.storage.frame_rate = *rate.get_or_insert_with(|| frame_rate(&input));
        on_frame(frame)
    };
    let mut messages = tempfile::tempfile()?;
    let mut child = Command::new("ffmpeg")
        .args(["-nostdin", "-v", "error", "-xerror", "-protocol_whitelist", "file"])
        .args(["-max_pixels", &crate::limits::MAX_PIXELS.to_string(), "-i"])
        .arg(&input)
        // Input and output are both set to one frame a second, so each frame appears once, whatever the clip's timing.
        .args(["-map", "0:v:0", "-vf", "setpts=N/TB", "-r", "1", "-f", "image2pipe", "-c:v", "ppm", "-"])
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
    if !child.wait()?.success() && reached_end.as_ref().is_ok_and(|reached_end| *reached_end) {
        messages.rewind()?;
        let first_message = BufReader::new(messages).lines().map_while(Result::ok).next().unwrap_or_default();
        let cause = if has_video_extension(path) { "the file seems to be damaged" } else { UNKNOWN_FORMAT };
        return Err(format!("{cause}, and ffmpeg says: {first_message}").into());
    }
    reached_end.map(drop)
}

/// The frame rate as (frames, seconds), from `ffprobe`, which comes with ffmpeg. `None` if `ffprobe` gives no rate.
fn frame_rate(input: &OsString) -> Option<(u32, u32)> {
    let arguments = [
        "-v",
        "error",
        "-protocol_whitelist",
        "file",
        "-select_streams",
        "v:0",
        "-show_entries",
        "stream=avg_frame_rate",
    ];
    let answer =
        Command::new("ffprobe").args(arguments).args(["-of", "default=nw=1:nk=1"]).arg(input).output().ok()?.stdout;
    let (frames, seconds) = std::str::from_utf8(&answer).ok()?.lines().next()?.split_once('/')?;
    frames.parse().ok().zip(seconds.parse().ok())
}

pub fn is_installed() -> bool {
    Command::new("ffmpeg").arg("-version").output().is_ok()
}

/// Writes the clip in the format that ffmpeg associates with `extension`.
pub fn write(mut writer: impl Write, clip: &Signal, extension: &str) -> FormatResult<()> {
    let folder = tempfile::tempdir()?;
    let output = format!("out.{extension}");
    super::y4m::write(std::fs::File::create(folder.path().join("in.y4m"))?, clip)?;
    let arguments = ["-nostdin", "-v", "error", "-i", "in.y4m", "-crf", "12", "-q:v", "2", &output];
    let result = Command::new("ffmpeg").args(arguments).current_dir(&folder).output()?;
    if !result.status.success() {
        return Err(format!(
            "ffmpeg says: {}",
            String::from_utf8_lossy(&result.stderr).lines().next().unwrap_or_default()
        )
        .into());
    }
    std::io::copy(&mut std::fs::File::open(folder.path().join(output))?, &mut writer)?;
    Ok(())
}

/// Returns whether the stream was read to its end.
fn read_frames(stream: ChildStdout, on_frame: FrameCallback<'_>) -> FormatResult<bool> {
    let mut stream = BufReader::new(stream);
    while !stream.fill_buf()?.is_empty() {
        if !on_frame(super::raster::decode(PnmDecoder::new(&mut stream)?)?)? {
            return Ok(false);
        }
    }
    Ok(true)
}
