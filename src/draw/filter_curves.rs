//! Draws 1-D filters as curves.

use image::RgbImage;
use plotters::prelude::*;

use crate::model::Dictionary;

const PANEL_WIDTH: usize = 240;
const PANEL_HEIGHT: usize = 120;

/// Draws one panel for each filter, with one curve for each channel.
pub fn draw(dictionary: &Dictionary) -> RgbImage {
    let (columns, rows) = super::grid(dictionary.count(), PANEL_WIDTH, PANEL_HEIGHT);
    let mut picture = RgbImage::new((columns * PANEL_WIDTH) as u32, (rows * PANEL_HEIGHT) as u32);
    let size = picture.dimensions();
    let taps = dictionary.size.volume();
    let mut plot = || -> Result<(), Box<dyn std::error::Error>> {
        let page = BitMapBackend::with_buffer(&mut picture, size).into_drawing_area();
        page.fill(&WHITE)?;
        for (panel, filter) in page.split_evenly((rows, columns)).iter().zip(dictionary.filters()) {
            let peak = super::peak(filter);
            let end = (taps - 1).max(1) as f64;
            let mut chart = ChartBuilder::on(panel).margin(8).build_cartesian_2d(0.0..end, -1.0..1.0)?;
            chart.draw_series(LineSeries::new([(0.0, 0.0), (end, 0.0)], BLACK.mix(0.2)))?;
            for (channel, curve) in filter.chunks_exact(taps).enumerate() {
                let colour = if channel == 0 { BLACK.to_rgba() } else { Palette99::pick(channel - 1).to_rgba() };
                chart.draw_series(LineSeries::new(
                    curve.iter().enumerate().map(|(tap, value)| (tap as f64, value / peak)),
                    colour,
                ))?;
            }
        }
        Ok(page.present()?)
    };
    plot().expect("drawing lines into a buffer of the right size cannot fail");
    picture
}
