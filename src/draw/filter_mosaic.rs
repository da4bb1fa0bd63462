//! Draws 2-D and 3-D filters as a mosaic.

use std::ops::Range;

use dcsc_core::model::Dictionary;
use image::{Rgb, RgbImage};

use super::panels::{self, grid};

/// Taps are enlarged until the picture is about this many pixels wide.
const WIDTH: usize = 720;
const GAP: usize = 6;

/// Draws each filter as a strip of `frames`. Three channels are drawn as colour. Any other number of channels is
/// stacked vertically, and so are complex channels, whose hue is the phase and whose brightness is the magnitude.
pub fn draw(dictionary: &Dictionary, filters: &[usize], frames: Range<usize>) -> RgbImage {
    let size = dictionary.size;
    let is_colour = dictionary.channels == 3;
    let [_, height, width] = size.extents();
    let bands = if is_colour { 1 } else { dictionary.channels() };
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
        let complex: Vec<_> = size.complex_values(filter).take_while(|_| dictionary.is_complex).collect();
        let peak = complex.iter().map(|tap| tap.norm()).fold(panels::peak(filter), f64::max);
        for (band, frame) in (0..bands).flat_map(|band| frames.clone().map(move |frame| (band, frame))) {
            let left = GAP + index % columns * cell_width + (frame - frames.start) * tile_width;
            let top = GAP + index / columns * cell_height + band * tile_height;
            for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
                let tap = size.index([frame, y, x]);
                let level =
                    |channel: usize| (127.5 + 127.5 * filter[channel * size.volume() + tap] / peak).round() as u8;
                let colour = match complex.get(band * size.volume() + tap) {
                    Some(value) => panels::complex_colour(value / peak),
                    None if is_colour => [0, 1, 2].map(level),
                    None => [level(band); 3],
                };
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
