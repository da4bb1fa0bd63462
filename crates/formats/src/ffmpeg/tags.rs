//! What a video says about its colours and its pixels.

use std::ffi::OsString;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// How a player shows a video, in the words of ffmpeg. An absent tag was absent in the input too.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct VideoTags {
    pub matrix: Option<String>,
    pub transfer: Option<String>,
    pub primaries: Option<String>,
    /// The ratio of a pixel's width to its height.
    pub pixel_aspect: Option<(u32, u32)>,
}

/// The prefix stops ffmpeg from reading the file name as an option or a URL.
pub fn as_input(path: &Path) -> OsString {
    let mut input = OsString::from("file:");
    input.push(path);
    input
}
