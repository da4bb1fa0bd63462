//! Draws 1-D filters as curves or heat maps.

use dcsc_base::{Complex, four_digits};
use dcsc_core::model::Dictionary;
use image::RgbImage;
use plotters::prelude::*;

use super::panels::{self, grid};
use super::plot::{DrawResult, LETTER, MAX_CURVES, Panel, heat_map, label, width_of, write};

const PLOT_WIDTH: usize = 280;
const PLOT_HEIGHT: usize = 160;
/// A filter has up to two plots.
pub const MAX_PANEL_BYTES: usize = 2 * 3 * PLOT_WIDTH * PLOT_HEIGHT;
/// The room for the title, and for the labels at the left and at the bottom.
const TOP: i32 = 3 * LETTER;
const LEFT: i32 = 7 * LETTER;
const BOTTOM: i32 = 3 * LETTER;

/// Draws a panel for each of these filters, with one curve for each channel. A filter of rank 1 with several channels
/// is drawn as its pattern over the channels and its waveform, and a complex filter as its magnitude and its phase.
/// Any other filter with many channels is a heat map.
pub fn draw(dictionary: &Dictionary, filters: &[usize]) -> RgbImage {
    let (channels, taps) = (dictionary.channels, dictionary.size.volume());
    let training = dictionary.training();
    let has_rank_1 = |filter: usize| {
        channels > 1
            && !dictionary.is_complex
            && training.is_some_and(|how| how.rank == Some(1) && filter >= how.fixed_filters)
    };
    let factors = filters
        .iter()
        .any(|&filter| has_rank_1(filter))
        .then(|| <[_; 2]>::from(dictionary.factors()).map(|array| array.into_vec()));
    let has_many_channels = dictionary.channels() > MAX_CURVES;
    let width = PLOT_WIDTH * (1 + usize::from(factors.is_some() || (dictionary.is_complex && !has_many_channels)));
    let (columns, rows) = grid(filters.len(), width, PLOT_HEIGHT);
    let mut picture = RgbImage::new((columns * width) as u32, (rows * PLOT_HEIGHT) as u32);
    let size = picture.dimensions();
    let time = training
        .and_then(|training| training.sample_rate.filter(|&rate| rate > 0.0))
        .map_or((1.0, "sample"), |rate| (rate.recip(), "seconds"));
    let mut draw_all = || -> DrawResult {
        let page = BitMapBackend::with_buffer(&mut picture, size).into_drawing_area();
        page.fill(&WHITE)?;
        for (panel, &filter) in page.split_evenly((rows, columns)).iter().zip(filters) {
            if dictionary.filter(filter).iter().all(|&tap| tap == 0.0) {
                write(panel, &format!("filter {filter}: empty"), (LEFT, LETTER))?;
                let area = plot_area(panel);
                let (width, height) = area.dim_in_pixel();
                area.draw(&Rectangle::new([(0, 0), (width as i32 - 1, height as i32 - 1)], BLACK.mix(0.15)))?;
                continue;
            }
            let share = training.and_then(|training| training.explained_variance.get(filter));
            let share = share.map_or(String::new(), |share| format!(": {:.1}%", 100.0 * share));
            write(panel, &format!("filter {filter}{share}"), (LEFT, LETTER))?;
            match factors.as_ref().filter(|_| has_rank_1(filter)) {
                Some([patterns, waveforms]) => {
                    let (left, right) = panel.split_horizontally(PLOT_WIDTH as u32);
                    plot(&left, &patterns[filter * channels..][..channels], channels, (1.0, "channel"))?;
                    plot(&right, &waveforms[filter * taps..][..taps], taps, time)?;
                }
                None if has_many_channels => plot_heat_map(panel, dictionary, filter, time)?,
                None if dictionary.is_complex => {
                    let polar = dictionary.size.complex_values(dictionary.filter(filter)).map(|tap| tap.to_polar());
                    let (magnitudes, phases): (Vec<f64>, Vec<f64>) = polar.unzip();
                    let (left, right) = panel.split_horizontally(PLOT_WIDTH as u32);
                    plot(&left, &magnitudes, taps, time)?;
                    write(&right, "phase", (LEFT, LETTER))?;
                    plot(&right, &phases, taps, time)?;
                }
                None => plot(panel, dictionary.filter(filter), taps, time)?,
            }
        }
        Ok(page.present()?)
    };
    draw_all().expect("drawing lines into a buffer of the right size cannot fail");
    picture
}

fn plot_area<'a>(panel: &Panel<'a>) -> Panel<'a> {
    panel.margin(TOP, BOTTOM, LEFT, LETTER)
}

/// Draws a filter with a row for each channel, and with its largest modulus above it.
fn plot_heat_map(panel: &Panel<'_>, dictionary: &Dictionary, filter: usize, time: (f64, &str)) -> DrawResult {
    let (channels, taps, filter) = (dictionary.channels(), dictionary.size.volume(), dictionary.filter(filter));
    let values: Vec<Complex<f64>> = match dictionary.is_complex {
        true => dictionary.size.complex_values(filter).collect(),
        false => filter.iter().map(Complex::from).collect(),
    };
    let peak = values.iter().map(|tap| tap.norm()).fold(f64::MIN_POSITIVE, f64::max);
    let area = plot_area(panel);
    heat_map(&area, [channels, taps], dictionary.is_complex, |channel, tap| values[channel * taps + tap] / peak)?;
    let (width, height) = (area.dim_in_pixel().0 as i32, area.dim_in_pixel().1 as i32);
    let last = (channels - 1).to_string();
    for (text, y) in [("0", 0), ("chan.", (height - LETTER) / 2), (&last, height - LETTER)] {
        write(panel, text, (LEFT - 4 - width_of(text), TOP + y))?;
    }
    let scale = format!("|{}|", label(peak));
    write(panel, &scale, (LEFT + width - width_of(&scale), LETTER))?;
    label_time(panel, taps, time)
}

/// Draws curves of this length with their axes.
fn plot(panel: &Panel<'_>, curves: &[f64], length: usize, time: (f64, &str)) -> DrawResult {
    let peak = panels::peak(curves);
    let end = (length - 1).max(1) as f64;
    let area = plot_area(panel);
    let mut chart = ChartBuilder::on(&area).build_cartesian_2d(0.0..end, -1.0..1.0)?;
    chart.draw_series(LineSeries::new([(0.0, 0.0), (end, 0.0)], BLACK.mix(0.2)))?;
    chart.draw_series(LineSeries::new([(0.0, 1.0), (0.0, -1.0), (end, -1.0)], BLACK.mix(0.6)))?;
    for (channel, curve) in curves.chunks_exact(length).enumerate() {
        let colour = if channel == 0 { BLACK.to_rgba() } else { Palette99::pick(channel - 1).to_rgba() };
        chart.draw_series(LineSeries::new(
            curve.iter().enumerate().map(|(at, value)| (at as f64, value / peak)),
            colour,
        ))?;
    }
    let (height, top) = (area.dim_in_pixel().1 as i32, label(peak));
    for (text, y) in [(format!("-{top}"), height), ("0".into(), height / 2), (top, 0)] {
        write(panel, &text, (LEFT - 4 - width_of(&text), TOP + y - LETTER / 2))?;
    }
    label_time(panel, length, time)
}

/// Labels the horizontal axis. Its points are `step` of the `unit` apart.
fn label_time(panel: &Panel<'_>, length: usize, (step, unit): (f64, &str)) -> DrawResult {
    let (width, height) = plot_area(panel).dim_in_pixel();
    let (width, height) = (width as i32, height as i32);
    let last = four_digits(step * (length - 1).max(1) as f64);
    for (text, x) in [("0", 0), (unit, (width - width_of(unit)) / 2), (&last, width - width_of(&last))] {
        write(panel, text, (LEFT + x, TOP + height + 5))?;
    }
    Ok(())
}
