//! Draws 2-D and 3-D filters as a mosaic.

use std::ops::Range;

use dcsc_core::model::Dictionary;
use image::{Rgb, RgbImage};

use super::panels::{self, grid};

/// Taps are enlarged until the picture is about this many pixels wide.
const WIDTH: usize = 720;
const GAP: usize = 6;

/// Draws each filter as a strip of `frames`. Three channels are drawn as colour. Any other number of channels is
/// stacked vertically.
pub fn draw(dictionary: &Dictionary, filters: &[usize], frames: Range<usize>) -> RgbImage {
    let size = dictionary.size;
    let channels = dictionary.channels;
    let [_, height, width] = size.extents();
    let bands = if channels == 3 { 1 } else { channels };
    let (columns, rows) = grid(filters.len(), frames.len() * width, bands * height);
    let zoom = (WIDTH / (columns * frames.len() * width).max(rows * bands * height)).clamp(1, 16);
    // A line of one pixel separates the tiles of one filter.
    let tile_width = width * zoom + 1;
    let tile_height = height * zoom + 1;
    let cell_width = frames.len() * tile_width - 1 + GAP;
    let cell_height = bands * tile_height - 1 + GAP;
    let mut picture =
        RgbImage::from_pixel((columns * cell_width + GAP) as u32, (rows * cell_height + GAP) as u32, Rgb([255; 3]));
    for (index, filter) in filters.iter().map(|&filter| dictionary.filter(filter)).enumerate() {
        let peak = panels::peak(filter);
        for (band, frame) in (0..bands).flat_map(|band| frames.clone().map(move |frame| (band, frame))) {
            let left = GAP + index % columns * cell_width + (frame - frames.start) * tile_width;
            let top = GAP + index / columns * cell_height + band * tile_height;
            for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
                let tap = size.index([frame, y, x]);
                let level =
                    |channel: usize| (127.5 + 127.5 * filter[channel * size.volume() + tap] / peak).round() as u8;
                let colour = if channels == 3 { [0, 1, 2].map(level) } else { [level(band); 3] };
                for row in top + y * zoom..top + (y + 1) * zoom {
                    for column in left + x * zoom..left + (x + 1) * zoom {
                        picture.put_pixel(column as u32, row as u32, Rgb(colour));
                    }
                }
            }
        }
    }
    picture
}
