//! Reads TIFF files, and groups their pages into pictures.

mod colours;
mod raw_samples;
mod write;

use std::io::{Read, Seek};

use tiff::decoder::Decoder;
use tiff::tags::Tag;
pub use write::write;

use self::raw_samples::PageReader;
use super::FrameCallback;
use crate::io::FormatResult;
use crate::limits;
use crate::model::Signal;

const DNG_VERSION: Tag = Tag::Unknown(50706);
const RAW_MESSAGE: &str = "the camera raw format is not supported; convert the file to TIFF or PNG";

/// The `Software` tag of the first page.
pub fn software(reader: impl Read + Seek) -> Option<String> {
    Decoder::new(reader).ok()?.get_tag_ascii_string(Tag::Software).ok()
}

/// Passes each picture to `on_frame`. A picture is one page, or consecutive pages that hold its channels. Thumbnails
/// are skipped.
pub fn read(reader: impl Read + Seek, on_frame: FrameCallback<'_>) -> FormatResult<()> {
    let mut pages = PageReader::new(reader)?;
    if pages.decoder.image_ifd().find_entry(DNG_VERSION).is_some() {
        return Err(RAW_MESSAGE.into());
    }
    let description = pages.decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let (channels, declared_pages) = parse_stack_description(&description);
    limits::check_channels(channels)?;
    let mut page_count = 0;
    let mut channel_pages = Vec::new();
    loop {
        if pages.tag(Tag::NewSubfileType)?.unwrap_or(0) & 1 == 0 {
            page_count += 1;
            channel_pages.push(colours::read_page(&mut pages)?);
            // An RGB page counts as three of the stack's channels.
            if channel_pages.iter().map(Signal::channels).sum::<usize>() >= channels
                && !on_frame(join_channels(std::mem::take(&mut channel_pages))?)?
            {
                return Ok(());
            }
        }
        if !pages.advance()? {
            break;
        }
    }
    match page_count {
        0 => Err("the file holds only a thumbnail and may be camera raw; convert it to TIFF or PNG".into()),
        _ if page_count < declared_pages || !channel_pages.is_empty() => Err(format!(
            "the file lists only {page_count} of its pages, like an ImageJ stack over 4 GiB; save it as BigTIFF"
        )
        .into()),
        _ => Ok(()),
    }
}

/// Reads an ImageJ or OME description. Returns the number of consecutive channels in one picture, and the declared
/// number of pages. By default, many programs label the pages of a plain stack as channels. The label is therefore
/// trusted only for a composite, or if the channels repeat.
fn parse_stack_description(description: &str) -> (usize, usize) {
    let number = |after: &str| {
        let rest = description.split_once(after)?.1;
        rest[..rest.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(rest.len())].parse::<usize>().ok()
    };
    if description.starts_with("ImageJ=") {
        let channels = number("\nchannels=").unwrap_or(1);
        let pages = number("\nimages=").unwrap_or(1);
        return (if pages > channels || description.contains("\nmode=composite") { channels } else { 1 }, pages);
    }
    let size = |axis: char| number(&format!(" Size{axis}=\"")).unwrap_or(1);
    let order = description.split_once("DimensionOrder=\"XY").map_or("", |(_, rest)| rest);
    let varying_axes: Vec<char> = order.chars().take(3).filter(|&axis| size(axis) > 1).collect();
    let is_one_stack = description.matches("<Pixels ").count() == 1 && !description.contains(" FileName=");
    (if is_one_stack && matches!(varying_axes[..], ['C', _, ..]) { size('C') } else { 1 }, 1)
}

fn join_channels(mut pages: Vec<Signal>) -> FormatResult<Signal> {
    let mut first = pages.remove(0);
    for page in pages {
        if page.shape != first.shape {
            return Err("the channels of a picture differ in size".into());
        }
        first.samples.extend(page.samples);
    }
    Ok(first)
}
