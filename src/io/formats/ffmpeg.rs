//! Any other video, through the `ffmpeg` program.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, Seek, Write};
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};

use image::codecs::pnm::PnmDecoder;

use super::EachFrame;
use crate::io::Parsed;
use crate::model::Signal;

/// The names that make a file in a folder a video.
const EXTENSIONS: [&str; 11] = ["mp4", "m4v", "mov", "avi", "mkv", "webm", "mpg", "mpeg", "wmv", "ogv", "mts"];
const KNOWN: &str = "it is not PNG, JPEG, TIFF, BMP, WebP, PNM, GIF, Y4M, WAV, CSV, .npy, .npz or .mat (v6 or later)";

pub fn is_named_as_video(path: &Path) -> bool {
    crate::io::has_extension(path, &EXTENSIONS)
}

pub fn read(path: &Path, each: EachFrame<'_>) -> Parsed<()> {
    // The prefix keeps a name from being taken as an option or an address.
    let mut input = OsString::from("file:");
    input.push(path);
    let mut rate = None;
    let mut each = |mut frame: Signal| {
        frame.storage.frame_rate = *rate.get_or_insert_with(|| frame_rate(&input));
        each(frame)
    };
    let mut messages = tempfile::tempfile()?;
    let mut child = Command::new("ffmpeg")
        .args(["-nostdin", "-v", "error", "-xerror", "-protocol_whitelist", "file"])
        .args(["-max_pixels", &crate::limits::PIXELS.to_string(), "-i"])
        .arg(&input)
        // One frame a second, in and out: each frame comes once, whatever the clip's timing.
        .args(["-map", "0:v:0", "-vf", "setpts=N/TB", "-r", "1", "-f", "image2pipe", "-c:v", "ppm", "-"])
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(messages.try_clone()?)
        .spawn()
        .map_err(|error| {
            format!("{KNOWN}, and ffmpeg, which reads other video, did not start ({error}); install ffmpeg")
        })?;
    let ended = frames(child.stdout.take().ok_or("ffmpeg has no output")?, &mut each);
    if !matches!(ended, Ok(true)) {
        child.kill()?;
    }
    if !child.wait()?.success() && ended.as_ref().is_ok_and(|ended| *ended) {
        messages.rewind()?;
        let complaint = BufReader::new(messages).lines().map_while(Result::ok).next().unwrap_or_default();
        let verdict = if is_named_as_video(path) { "it seems to be damaged" } else { KNOWN };
        return Err(format!("{verdict}, and ffmpeg says: {complaint}").into());
    }
    ended.map(drop)
}

/// `None` if `ffprobe`, which comes with ffmpeg, does not tell.
fn frame_rate(input: &OsString) -> Option<(u32, u32)> {
    let asked = [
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
        Command::new("ffprobe").args(asked).args(["-of", "default=nw=1:nk=1"]).arg(input).output().ok()?.stdout;
    let (frames, seconds) = std::str::from_utf8(&answer).ok()?.lines().next()?.split_once('/')?;
    frames.parse().ok().zip(seconds.parse().ok())
}

pub fn is_installed() -> bool {
    Command::new("ffmpeg").arg("-version").output().is_ok()
}

/// In the format that ffmpeg takes `extension` for.
pub fn write(mut writer: impl Write, clip: &Signal, extension: &str) -> Parsed<()> {
    let folder = tempfile::tempdir()?;
    let output = format!("out.{extension}");
    super::y4m::write(std::fs::File::create(folder.path().join("in.y4m"))?, clip)?;
    let arguments = ["-nostdin", "-v", "error", "-i", "in.y4m", "-crf", "12", "-q:v", "2", &output];
    let ended = Command::new("ffmpeg").args(arguments).current_dir(&folder).output()?;
    if !ended.status.success() {
        return Err(format!(
            "ffmpeg says: {}",
            String::from_utf8_lossy(&ended.stderr).lines().next().unwrap_or_default()
        )
        .into());
    }
    std::io::copy(&mut std::fs::File::open(folder.path().join(output))?, &mut writer)?;
    Ok(())
}

/// Returns whether the stream was read to its end.
fn frames(stream: ChildStdout, each: EachFrame<'_>) -> Parsed<bool> {
    let mut stream = BufReader::new(stream);
    while !stream.fill_buf()?.is_empty() {
        if !each(super::raster::decode(PnmDecoder::new(&mut stream)?)?)? {
            return Ok(false);
        }
    }
    Ok(true)
}
