//! Draws events over a stretch of a recording.

use std::collections::BTreeSet;

use dcsc_base::{Complex, Signal};
use image::RgbImage;
use plotters::prelude::*;

use super::plot::{DrawResult, LETTER, MAX_CURVES, Panel, heat_map, label, under_pixel, width_of, write};

const WIDTH: i32 = 1200;
/// The room for the title, and for the labels on the other sides.
const TOP: i32 = 4 * LETTER;
const LEFT: i32 = 13 * LETTER;
const RIGHT: i32 = 5 * LETTER;
const BOTTOM: i32 = 5 * LETTER;
const PLOT_WIDTH: i32 = WIDTH - LEFT - RIGHT;
/// The height of all channels together, unless curves would get less than the least height each.
const TRACE_HEIGHT: i32 = 320;
const MIN_CURVE_HEIGHT: i32 = 64;
const ROW_HEIGHT: i32 = 14;
/// Any further filters share one row.
const MAX_ROWS: usize = 32;
const MAX_TICKS: f64 = 10.0;

/// A stretch of a recording, with the events in it.
pub struct EventTrace {
    pub title: String,
    pub signal: Signal,
    /// The position in the recording of the first sample of `signal`.
    pub first: usize,
    pub marks: Vec<Mark>,
}

pub struct Mark {
    /// The position in the stretch.
    pub position: usize,
    pub filter: usize,
    pub amplitude: f64,
}

impl EventTrace {
    /// The column of pixels at the middle of a sample.
    fn column(&self, position: f64) -> i32 {
        LEFT + ((position + 0.5) * f64::from(PLOT_WIDTH) / self.signal.shape.volume() as f64) as i32
    }

    fn channel_name(&self, channel: usize) -> String {
        let details = self.signal.storage.details();
        match details.channel_names.len() == self.signal.true_channels() {
            true => format!("{:.12}", details.channel_names[channel]),
            false => format!("channel {channel}"),
        }
    }
}

/// Draws the channels as curves or as a heat map. Below them, each filter has a row with a dot for each of its events.
pub fn draw(trace: &EventTrace) -> RgbImage {
    let channels = trace.signal.true_channels();
    let curves = if channels > MAX_CURVES { 0 } else { channels as i32 };
    let trace_height = TRACE_HEIGHT.max(curves * MIN_CURVE_HEIGHT);
    let filters = Vec::from_iter(BTreeSet::from_iter(trace.marks.iter().map(|mark| mark.filter)));
    let axis = TOP + trace_height + LETTER + ROW_HEIGHT * filters.len().min(MAX_ROWS + 1) as i32;
    let mut picture = RgbImage::new(WIDTH as u32, (axis + BOTTOM) as u32);
    let size = picture.dimensions();
    let mut draw_all = || -> DrawResult {
        let page = BitMapBackend::with_buffer(&mut picture, size).into_drawing_area();
        page.fill(&WHITE)?;
        write(&page, &format!("{} event(s) over {}", trace.marks.len(), trace.title), (LEFT, LETTER))?;
        match curves {
            0 => draw_heat_map(&page, trace)?,
            _ => (0..channels).try_for_each(|channel| draw_curve(&page, trace, channel, trace_height / curves))?,
        }
        draw_marks(&page, trace, &filters, TOP + trace_height + LETTER)?;
        draw_time_axis(&page, trace, axis)?;
        Ok(page.present()?)
    };
    draw_all().expect("drawing into a buffer of the right size cannot fail");
    picture
}

/// A channel's samples, which are NaN where they are missing.
fn values(signal: &Signal, channel: usize) -> impl Iterator<Item = Complex<f64>> {
    let length = signal.shape.volume();
    (0..length).map(move |at| {
        let index = channel * signal.parts() * length + at;
        let imaginary = if signal.is_complex() { signal.samples[index + length] } else { 0.0 };
        Complex::new(if signal.weight(index) > 0.0 { signal.samples[index] } else { f64::NAN }, imaginary)
    })
}

fn write_left(page: &Panel<'_>, text: &str, top: i32) -> DrawResult {
    write(page, text, (LEFT - 4 - width_of(text), top))
}

/// A complex channel is drawn as its magnitude.
fn draw_curve(page: &Panel<'_>, trace: &EventTrace, channel: usize, height: i32) -> DrawResult {
    let signal = &trace.signal;
    let curve: Vec<f64> = values(signal, channel).map(|z| if signal.is_complex() { z.norm() } else { z.re }).collect();
    let range = |values: &[f64]| [f64::min, f64::max].map(|pick| values.iter().copied().fold(f64::NAN, pick));
    let [min, max] = range(&curve);
    let (top, bottom) = (TOP + channel as i32 * height, TOP + (channel as i32 + 1) * height - LETTER);
    let row = |value: f64| {
        bottom - (f64::from(bottom - top) * if max > min { (value - min) / (max - min) } else { 0.5 }) as i32
    };
    let line = |from: (i32, i32), to: (i32, i32)| page.draw(&PathElement::new([from, to], BLACK));
    // Each column of pixels shows the range of its samples, and is joined to the column before it.
    let columns = (PLOT_WIDTH as u32).min(curve.len().try_into().unwrap_or(u32::MAX));
    let mut previous = None;
    for positions in (0..columns).map(|column| under_pixel(column, columns, curve.len())) {
        let (x, samples) = (trace.column((positions.start + positions.end - 1) as f64 / 2.0), &curve[positions]);
        let point = |value: f64| (!value.is_nan()).then(|| (x, row(value)));
        let [low, high] = range(samples).map(point);
        let lines = [previous.zip(point(samples[0])), low.zip(high)];
        lines.into_iter().flatten().try_for_each(|(from, to)| line(from, to))?;
        previous = point(samples[samples.len() - 1]);
    }
    page.draw(&PathElement::new([(LEFT, top), (LEFT, bottom)], BLACK.mix(0.6)))?;
    write_left(page, &trace.channel_name(channel), (top + bottom - LETTER) / 2)?;
    let details = signal.storage.details();
    let unit = details.units.get(channel).map_or(String::new(), |unit| format!(" {unit:.5}"));
    for (value, y) in [(max, top), (min, bottom - LETTER)].into_iter().filter(|(value, _)| !value.is_nan()) {
        write_left(page, &(label(value) + unit.trim_end()), y)?;
    }
    Ok(())
}

fn draw_heat_map(page: &Panel<'_>, trace: &EventTrace) -> DrawResult {
    let signal = &trace.signal;
    let channels = signal.true_channels();
    // The offsets of the channels would hide everything else.
    let centred = |channel: usize| {
        let mut present: Vec<f64> = values(signal, channel).map(|z| z.re).filter(|value| !value.is_nan()).collect();
        let middle = present.len() / 2;
        let has_offset = !present.is_empty() && !signal.is_complex();
        let median = if has_offset { *present.select_nth_unstable_by(middle, f64::total_cmp).1 } else { 0.0 };
        Vec::from_iter(values(signal, channel).map(|value| value - median))
    };
    let rows: Vec<_> = (0..channels).map(centred).collect();
    let peak = rows.iter().flatten().map(|value| value.norm()).fold(f64::MIN_POSITIVE, f64::max);
    let area = page.clone().shrink((LEFT, TOP), (PLOT_WIDTH, TRACE_HEIGHT));
    heat_map(&area, [channels, signal.shape.volume()], signal.is_complex(), |channel, at| rows[channel][at] / peak)?;
    for channel in (0..channels).step_by(channels.div_ceil((TRACE_HEIGHT / (2 * LETTER)) as usize)) {
        let middle = (2 * channel + 1) * TRACE_HEIGHT as usize / (2 * channels);
        write_left(page, &trace.channel_name(channel), TOP + middle as i32 - LETTER / 2)?;
    }
    let scale = format!("full colour at {}", label(peak));
    write(page, &scale, (WIDTH - RIGHT - width_of(&scale), TOP - LETTER - 4))
}

/// The area of a dot follows the event's amplitude, and the dot is hollow if that is negative.
fn draw_marks(page: &Panel<'_>, trace: &EventTrace, filters: &[usize], top: i32) -> DrawResult {
    let middle = |row: usize| top + ROW_HEIGHT * row.min(MAX_ROWS) as i32 + ROW_HEIGHT / 2;
    for (row, filter) in filters.iter().enumerate().take(MAX_ROWS + 1) {
        let name = if row < MAX_ROWS { format!("filter {filter}") } else { "others".into() };
        write_left(page, &name, middle(row) - LETTER / 2)?;
        page.draw(&PathElement::new([(LEFT, middle(row)), (WIDTH - RIGHT, middle(row))], BLACK.mix(0.1)))?;
    }
    let largest = trace.marks.iter().map(|mark| mark.amplitude.abs()).fold(f64::MIN_POSITIVE, f64::max);
    for mark in &trace.marks {
        let row = filters.partition_point(|&filter| filter < mark.filter);
        let (x, y) = (trace.column(mark.position as f64), middle(row));
        // Steps of the golden ratio give neighbouring filters distinct hues.
        let colour = HSLColor((0.6 + 0.618 * mark.filter as f64).fract(), 0.8, 0.42);
        page.draw(&PathElement::new([(x, TOP), (x, y)], colour.mix(0.35)))?;
        let radius = (5.0 * (mark.amplitude.abs() / largest).sqrt()).round().max(2.0) as i32;
        let style = if mark.amplitude < 0.0 { colour.stroke_width(1) } else { colour.filled() };
        page.draw(&Circle::new((x, y), radius, style))?;
    }
    Ok(())
}

fn draw_time_axis(page: &Panel<'_>, trace: &EventTrace, y: i32) -> DrawResult {
    let known_rate = trace.signal.sample_rate().filter(|rate| rate.is_normal());
    let (rate, unit) = known_rate.map_or((1.0, "sample"), |rate| (rate, "seconds"));
    let start = trace.signal.storage.start_seconds.unwrap_or(0.0) + trace.first as f64 / rate;
    let duration = trace.signal.shape.volume() as f64 / rate;
    let least = (duration / MAX_TICKS).max(rate.recip());
    let power = 10f64.powf(least.log10().floor());
    let step =
        [1.0, 2.0, 5.0].map(|factor| factor * power).into_iter().find(|&step| step >= least).unwrap_or(10.0 * power);
    let digits = (-step.log10() - 1e-9).ceil() as usize;
    page.draw(&PathElement::new([(LEFT, y), (WIDTH - RIGHT, y)], BLACK.mix(0.6)))?;
    let ticks = (0..=MAX_TICKS as usize).map(|tick| ((start / step).ceil() + tick as f64) * step);
    for time in ticks.filter(|&time| time < start + duration) {
        let (x, text) = (trace.column((time - start) * rate), format!("{time:.digits$}"));
        page.draw(&PathElement::new([(x, y), (x, y + 4)], BLACK.mix(0.6)))?;
        write(page, &text, (x - width_of(&text) / 2, y + LETTER))?;
    }
    write(page, unit, (LEFT + (PLOT_WIDTH - width_of(unit)) / 2, y + 3 * LETTER))
}
