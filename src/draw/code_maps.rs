//! Draws the positions of the nonzero codes.

use dcsc_core::model::{CodeMaps, Codes};
use image::{Rgb, RgbImage};
use plotters::style::{Color, HSLColor};

use super::panels::{grid, phase_hue};

/// The largest number of examples that are drawn.
const MAX_EXAMPLES: usize = 100;
/// The longest side of the picture without the gaps, in pixels.
const MAX_SIDE: usize = 1600;
const GAP: usize = 4;
/// The largest height of one filter's row for 1-D signals, in pixels.
const ROW_HEIGHT: usize = 6;

/// Draws one panel for each example, with one dot for each code. The filter sets the hue, and the magnitude sets the
/// brightness. The frames of a clip are overlaid, and a 1-D signal has one row for each filter. The hue of a complex
/// code is its phase.
pub fn draw(codes: &Codes) -> RgbImage {
    let examples = &codes.examples[..codes.examples.len().min(MAX_EXAMPLES)];
    let has_filter_rows = examples.iter().any(|maps| maps.shape.axes() == 1);
    let extent = |maps: &CodeMaps| {
        [maps.shape.extents()[2], if has_filter_rows { codes.filters } else { maps.shape.extents()[1] }]
    };
    let [width, height] = [0, 1].map(|axis| examples.iter().map(|maps| extent(maps)[axis]).max().unwrap_or(1).max(1));
    let (columns, rows) =
        if has_filter_rows { (1, examples.len()) } else { grid(examples.len().max(1), width, height) };
    let max_zoom = [MAX_SIDE as f64 / (columns as f64 * width as f64), MAX_SIDE as f64 / (rows as f64 * height as f64)];
    let zoom = if has_filter_rows {
        [max_zoom[0].min(4.0), max_zoom[1].min(ROW_HEIGHT as f64)]
    } else {
        [max_zoom[0].min(max_zoom[1]).min(4.0); 2]
    };
    let zoom = zoom.map(|zoom| if zoom > 1.0 { zoom.floor() } else { zoom });
    let span = |axis: usize, position: usize| {
        (position as f64 * zoom[axis]) as usize..(position as f64 * zoom[axis] + zoom[axis].max(1.0)) as usize
    };
    let cell = [span(0, width - 1).end + GAP, span(1, height - 1).end + GAP];
    let mut picture =
        RgbImage::from_pixel((columns * cell[0] + GAP) as u32, (rows * cell[1] + GAP) as u32, Rgb([255; 3]));
    for (index, maps) in examples.iter().enumerate() {
        let mut paint = |xs: std::ops::Range<usize>, ys: std::ops::Range<usize>, colour: [u8; 3]| {
            for (x, y) in xs.flat_map(|x| ys.clone().map(move |y| (x, y))) {
                let x = GAP + index % columns * cell[0] + x;
                let y = GAP + index / columns * cell[1] + y;
                picture.put_pixel(x as u32, y as u32, Rgb(colour));
            }
        };
        let [width, height] = extent(maps).map(|size| size.max(1));
        paint(0..span(0, width - 1).end, 0..span(1, height - 1).end, [0; 3]);
        let mut weakest_first = codes.complex_codes(maps);
        weakest_first.sort_by_cached_key(|code| code.value.norm().to_bits());
        let full_brightness = weakest_first.get(weakest_first.len() * 98 / 100).map_or(1.0, |code| code.value.norm());
        for code in weakest_first {
            let [_, y, x] = maps.shape.position(code.position);
            let lightness = 0.6 * (code.value.norm() / full_brightness).sqrt().min(1.0);
            let hue = if codes.is_complex { phase_hue(code.value) } else { code.filter as f64 / codes.filters as f64 };
            let colour = HSLColor(hue, 1.0, lightness).rgb();
            paint(span(0, x), span(1, if has_filter_rows { code.filter } else { y }), colour.into());
        }
    }
    picture
}
