//! Draws the report's line charts as SVG.

use std::ops::Range;

use plotters::prelude::*;

const SIZE: (u32, u32) = (520, 300);
const LINE_COLOUR: RGBColor = RGBColor(0x1f, 0x5f, 0xa8);

/// The range from the smallest value to the largest. If the values are constant, a small range around them.
pub fn axis_range(values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    let min = values.clone().fold(f64::MAX, f64::min);
    let max = values.fold(f64::MIN, f64::max);
    let margin = if max - min > 1e-9 * max.abs() {
        0.0
    } else if max == 0.0 {
        1.0
    } else {
        0.01 * max.abs()
    };
    min - margin..max + margin
}

/// Draws one curve, and returns the SVG.
pub fn curve(points: &[(f64, f64)], y_range: Range<f64>, x_label: &str, y_label: &str) -> String {
    let mut svg = String::new();
    let format_tick = |value: &f64| {
        let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(*value);
        if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
            rounded.to_string()
        } else {
            format!("{rounded:e}")
        }
    };
    let mut plot = || -> Result<(), Box<dyn std::error::Error>> {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(14)
            .x_label_area_size(40)
            .y_label_area_size(72)
            .build_cartesian_2d(axis_range(points.iter().map(|point| point.0)), y_range.clone())?;
        chart
            .configure_mesh()
            .x_desc(x_label)
            .y_desc(y_label)
            .x_labels(7)
            .y_labels(7)
            .x_label_formatter(&format_tick)
            .y_label_formatter(&format_tick)
            .label_style(("sans-serif", 15))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .draw()?;
        let point_size = if points.len() < 20 { 3 } else { 0 };
        chart.draw_series(
            LineSeries::new(points.iter().copied(), LINE_COLOUR.filled().stroke_width(2)).point_size(point_size),
        )?;
        Ok(area.present()?)
    };
    plot().expect("drawing into a string cannot fail");
    svg
}
