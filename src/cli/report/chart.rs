use std::ops::Range;

use plotters::prelude::*;

const SIZE: (u32, u32) = (520, 300);
const INK: RGBColor = RGBColor(0x1f, 0x5f, 0xa8);

/// From the least to the largest, or round a constant.
pub fn span(values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    let least = values.clone().fold(f64::MAX, f64::min);
    let most = values.fold(f64::MIN, f64::max);
    let margin = if most - least > 1e-9 * most.abs() {
        0.0
    } else if most == 0.0 {
        1.0
    } else {
        0.01 * most.abs()
    };
    least - margin..most + margin
}

/// One curve, as SVG.
pub fn curve(points: &[(f64, f64)], heights: Range<f64>, [across, up]: [&str; 2]) -> String {
    let mut svg = String::new();
    let short = |value: &f64| {
        let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(*value);
        if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
            rounded.to_string()
        } else {
            format!("{rounded:e}")
        }
    };
    let mut plot = || -> Result<(), Box<dyn std::error::Error>> {
        let page = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut chart = ChartBuilder::on(&page)
            .margin(14)
            .x_label_area_size(40)
            .y_label_area_size(72)
            .build_cartesian_2d(span(points.iter().map(|point| point.0)), heights.clone())?;
        chart
            .configure_mesh()
            .x_desc(across)
            .y_desc(up)
            .x_labels(7)
            .y_labels(7)
            .x_label_formatter(&short)
            .y_label_formatter(&short)
            .label_style(("sans-serif", 15))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .draw()?;
        let dot = if points.len() < 20 { 3 } else { 0 };
        chart.draw_series(LineSeries::new(points.iter().copied(), INK.filled().stroke_width(2)).point_size(dot))?;
        Ok(page.present()?)
    };
    plot().expect("drawing into a string cannot fail");
    svg
}
