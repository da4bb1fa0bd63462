//! Draws pictures of dictionaries, codes and signals.

mod code_maps;
mod event_trace;
mod filter_curves;
mod filter_mosaic;
mod panels;
mod plot;

pub(crate) use event_trace::{EventTrace, Mark};

use std::io::Cursor;
use std::iter::repeat_n;

use dcsc_base::{Complex, Signal};
use dcsc_core::model::{Codes, Dictionary};
use image::{ImageFormat, RgbImage};
use rayon::prelude::*;

/// A larger picture is too large to view.
const MAX_BYTES: f64 = 3e8;
const FRAME_CENTISECONDS: u16 = 25;
/// The speed of the colour quantiser, from 1 (best quality) to 30 (fastest).
const GIF_SPEED: i32 = 3;

/// A PNG of all filters. 1-D filters are curves or, with many channels, heat maps.
/// 2-D filters form a mosaic. In the mosaic of 3-D filters, each
/// filter is a strip of its frames. Learned filters are ordered by the variance that they explain. Complex filters
/// show their magnitude and their phase.
pub fn png(dictionary: &Dictionary) -> Vec<u8> {
    filters_png(dictionary, &shown_filters(dictionary, MAX_BYTES))
}

/// The filters that a picture of about this many bytes can show, in their order. A mosaic takes less memory than its
/// filters, but each curve takes a panel.
pub(crate) fn shown_filters(dictionary: &Dictionary, max_bytes: f64) -> Vec<usize> {
    let most = (max_bytes.min(MAX_BYTES) / filter_curves::MAX_PANEL_BYTES as f64) as usize;
    dictionary.order().into_iter().take(if dictionary.size.axes() == 1 { most.max(1) } else { usize::MAX }).collect()
}

/// As [`png`], for these filters in this order.
pub(crate) fn filters_png(dictionary: &Dictionary, filters: &[usize]) -> Vec<u8> {
    to_png(match dictionary.size.axes() {
        1 => filter_curves::draw(dictionary, filters),
        _ => filter_mosaic::draw(dictionary, filters, 0..dictionary.size.extents()[0]),
    })
}

/// A PNG that shows the positions of the codes of the first 100 examples, with one hue for each filter. The hue of a
/// complex code is its phase.
pub fn codes_png(codes: &Codes) -> Vec<u8> {
    to_png(code_maps::draw(codes))
}

/// A PNG of events over a stretch of a recording.
pub(crate) fn events_png(trace: &EventTrace) -> Vec<u8> {
    to_png(event_trace::draw(trace))
}

/// A PNG of a picture, or of a clip's middle frame. The value `black` is drawn black, and `white` is drawn white. A
/// signal with three channels is drawn in colour. Otherwise only the first channel is drawn. A complex sample has
/// the hue of its phase, and is brightest at the magnitude `white`.
pub(crate) fn signal_png(signal: &Signal, black: f64, white: f64) -> Vec<u8> {
    let [frames, height, width] = signal.shape.extents();
    let is_colour = signal.channels() == 3;
    to_png(RgbImage::from_fn(width as u32, height as u32, |x, y| {
        let position = signal.shape.index([frames / 2, y as usize, x as usize]);
        if signal.is_complex() {
            let [re, im] = [0, signal.shape.volume()].map(|start| signal.samples[start + position]);
            return image::Rgb(panels::complex_colour(Complex::new(re, im) / white));
        }
        let level = |channel: usize| {
            255.0 * (signal.samples[channel * signal.shape.volume() + position] - black) / (white - black)
        };
        image::Rgb([0, 1, 2].map(|channel| level(if is_colour { channel } else { 0 }).round() as u8))
    }))
}

fn to_png(picture: RgbImage) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    picture.write_to(&mut bytes, ImageFormat::Png).expect("a PNG of any size fits in memory");
    bytes.into_inner()
}

/// An animated GIF of video filters. `None` for other filters, or a mosaic too large for the format.
pub fn gif(dictionary: &Dictionary) -> Option<Vec<u8>> {
    let &[frames, _, _] = dictionary.size.sizes() else { return None };
    let order = dictionary.order();
    let of_frame = |frame: usize| gif_frame(filter_mosaic::draw(dictionary, &order, frame..frame + 1));
    let frames: Vec<gif::Frame<'_>> = (0..frames).into_par_iter().map(of_frame).collect::<Option<_>>()?;
    let mut encoder = gif::Encoder::new(Vec::new(), frames[0].width, frames[0].height, &[]).ok()?;
    encoder.set_repeat(gif::Repeat::Infinite).ok()?;
    frames.iter().try_for_each(|frame| encoder.write_lzw_pre_encoded_frame(frame)).ok()?;
    encoder.into_inner().ok()
}

fn gif_frame(picture: RgbImage) -> Option<gif::Frame<'static>> {
    let [width, height] = [picture.width(), picture.height()].map(|side| u16::try_from(side).ok());
    // Each tap fills a square, so the quantiser sees only one of equal rows, and one of equal pixels in a row.
    let rows: Vec<&[[u8; 3]]> = picture.as_chunks().0.chunks_exact(picture.width() as usize).collect();
    let bands = || rows.chunk_by(|a, b| a == b).map(|band| (band[0].chunk_by(|a, b| a == b), band.len()));
    let mut colours: Vec<[u8; 3]> = bands().flat_map(|(runs, _)| runs.map(|run| run[0])).collect();
    let side = colours.len().isqrt() + 1;
    colours.resize(side * side, colours[0]);
    let side = u16::try_from(side).ok()?;
    let quantised = gif::Frame::from_rgb_speed(side, side, colours.as_flattened(), GIF_SPEED);
    let mut of_runs = quantised.buffer.iter();
    let mut indices = Vec::new();
    for (runs, height) in bands() {
        let row: Vec<u8> = runs.zip(&mut of_runs).flat_map(|(run, &index)| repeat_n(index, run.len())).collect();
        indices.extend(row.repeat(height));
    }
    let mut frame = gif::Frame::from_palette_pixels(width?, height?, indices, quantised.palette?, None);
    frame.delay = FRAME_CENTISECONDS;
    frame.make_lzw_pre_encoded();
    Some(frame)
}
