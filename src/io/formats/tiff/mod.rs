//! TIFF: which pages make a picture.

mod bands;
mod colours;
mod write;

use std::io::{Read, Seek};

use tiff::decoder::Decoder;
use tiff::tags::Tag;
pub use write::write;

use self::bands::Pages;
use super::EachFrame;
use crate::io::Parsed;
use crate::limits;
use crate::model::Signal;

const DNG_VERSION: Tag = Tag::Unknown(50706);
const RAW: &str = "it is camera raw, which we cannot read; develop it to TIFF or PNG";

pub fn software(reader: impl Read + Seek) -> Option<String> {
    Decoder::new(reader).ok()?.get_tag_ascii_string(Tag::Software).ok()
}

/// Each page but for thumbnails, or each run of pages that are one picture's channels.
pub fn read(reader: impl Read + Seek, each: EachFrame<'_>) -> Parsed<()> {
    let mut pages = Pages::new(reader)?;
    if pages.decoder.image_ifd().find_entry(DNG_VERSION).is_some() {
        return Err(RAW.into());
    }
    let description = pages.decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let (channels, promised) = stack(&description);
    limits::channels(channels)?;
    let mut seen = 0;
    let mut run = Vec::new();
    loop {
        if pages.tag(Tag::NewSubfileType)?.unwrap_or(0) & 1 == 0 {
            seen += 1;
            run.push(colours::picture(&mut pages)?);
            // The colours of an RGB page count among a stack's channels.
            if run.iter().map(Signal::channels).sum::<usize>() >= channels && !each(joined(std::mem::take(&mut run))?)?
            {
                return Ok(());
            }
        }
        if !pages.advance()? {
            break;
        }
    }
    match seen {
        0 => Err("it holds only a thumbnail, as camera raw does; develop it to TIFF or PNG".into()),
        _ if seen < promised || !run.is_empty() => {
            Err(format!("it lists only {seen} of its pages, as ImageJ's stacks beyond 4 GiB do; save it as BigTIFF")
                .into())
        }
        _ => Ok(()),
    }
}

/// From ImageJ's or OME's description: the channels that follow one another, and the pages promised.
/// Programs that are not told call a plain stack's pages channels, so those must be a composite or
/// come round more than once.
fn stack(description: &str) -> (usize, usize) {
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
    let changing: Vec<char> = order.chars().take(3).filter(|&axis| size(axis) > 1).collect();
    let is_one_stack = description.matches("<Pixels ").count() == 1 && !description.contains(" FileName=");
    (if is_one_stack && matches!(changing[..], ['C', _, ..]) { size('C') } else { 1 }, 1)
}

fn joined(mut pages: Vec<Signal>) -> Parsed<Signal> {
    let mut first = pages.remove(0);
    for page in pages {
        if page.shape != first.shape {
            return Err("its channels differ in size".into());
        }
        first.samples.extend(page.samples);
    }
    Ok(first)
}
