//! The text and the heat maps that plots of recordings share.

use std::ops::Range;

use dcsc_base::Complex;
use font8x8::legacy::BASIC_LEGACY;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::panels::complex_colour;

/// The width and the height of a letter.
pub const LETTER: i32 = 8;
/// The curves of more channels cannot be told apart, so they become a heat map.
pub const MAX_CURVES: usize = 8;
const POSITIVE: [f64; 3] = [178.0, 24.0, 43.0];
const NEGATIVE: [f64; 3] = [33.0, 102.0, 172.0];

pub type Panel<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
pub type DrawResult = Result<(), Box<dyn std::error::Error>>;

pub fn width_of(text: &str) -> i32 {
    LETTER * text.chars().count() as i32
}

/// Writes text in a bitmap font, because the machine may have no fonts. The font has only ASCII.
pub fn write(panel: &Panel<'_>, text: &str, (left, top): (i32, i32)) -> DrawResult {
    for (index, letter) in (0..).zip(text.replace(['µ', 'μ'], "u").chars()) {
        let rows = BASIC_LEGACY.get(letter as usize).unwrap_or(&BASIC_LEGACY[usize::from(b'?')]);
        for (y, row) in (0..).zip(rows) {
            for x in (0..LETTER).filter(|x| row >> x & 1 == 1) {
                panel.draw_pixel((left + LETTER * index + x, top + y), &BLACK.mix(0.7))?;
            }
        }
    }
    Ok(())
}

/// A value in at most five letters, and its sign.
pub fn label(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        0.01..99.0 => format!("{value:.2}"),
        99.0..99999.0 => format!("{value:.0}"),
        _ => format!("{:.0e}", value as f32),
    }
}

/// The items that one of `pixels` shows, out of `count`. There is at least one.
pub fn under_pixel(pixel: u32, pixels: u32, count: usize) -> Range<usize> {
    let [start, end] = [pixel, pixel + 1].map(|edge| edge as usize * count / pixels as usize);
    start..end.max(start + 1)
}

/// Fills the area with a row for each channel, from the top down. `value` gives a channel's value at a position, with a
/// modulus of at most 1. Real values run from blue through white to red, and NaN is grey.
pub fn heat_map(
    area: &Panel<'_>,
    [channels, length]: [usize; 2],
    is_complex: bool,
    value: impl Fn(usize, usize) -> Complex<f64>,
) -> DrawResult {
    let (width, height) = area.dim_in_pixel();
    for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
        // A pixel shows the strongest of its values, so that a short event stays visible.
        let cells = under_pixel(y, height, channels).flat_map(|c| under_pixel(x, width, length).map(move |at| (c, at)));
        let present = cells.map(|(channel, at)| value(channel, at)).filter(|value| !value.is_nan());
        let [red, green, blue] = match present.max_by(|a, b| a.norm_sqr().total_cmp(&b.norm_sqr())) {
            None => [200; 3],
            Some(value) if is_complex => complex_colour(value),
            Some(Complex { re, .. }) => (if re > 0.0 { POSITIVE } else { NEGATIVE })
                .map(|full| (255.0 + re.abs().min(1.0) * (full - 255.0)).round() as u8),
        };
        area.draw_pixel((x as i32, y as i32), &RGBColor(red, green, blue))?;
    }
    Ok(area.draw(&Rectangle::new([(0, 0), (width as i32 - 1, height as i32 - 1)], BLACK.mix(0.6)))?)
}
