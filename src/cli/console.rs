//! Messages and progress go to stderr, and data to stdout.

use std::fmt::Display;
use std::io::Write;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::job::Forecast;
use crate::{Coverage, Error, Event, Report, Result};

const BAR_STEPS: f64 = 1000.0;
/// Where there is no terminal, progress is a line this often.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

pub fn say(message: impl Display) {
    // With stderr closed there is nobody to tell.
    let _ = writeln!(std::io::stderr(), "{message}");
}

pub fn print(data: impl Display) -> Result<()> {
    // In one piece, so that `head -1` does not close the pipe halfway.
    std::io::stdout().write_all(format!("{data}\n").as_bytes()).map_err(|error| Error::data("standard output", error))
}

pub fn json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| Error::data("--json", error))
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(json(value)?)
}

pub fn stop_reason(report: &Report) -> String {
    serde_json::json!(report.stop_reason).as_str().unwrap_or_default().replace('_', " ")
}

pub fn report(report: &Report, as_json: bool) -> Result<String> {
    if as_json {
        return json(report);
    }
    let reason = stop_reason(report);
    let line = format!(
        "objective {} with {} nonzero codes ({:.2}%), after {} iterations in {:.2} s ({reason})",
        number(report.objective),
        report.nonzeros,
        100.0 * report.density,
        report.iterations,
        report.seconds
    );
    let gap = report.duality_gap.map_or(String::new(), |gap| format!("; duality gap {}", number(gap)));
    Ok(match (report.psnr, report.covers) {
        (Some(psnr), _) => format!("{line}\nPSNR {psnr:.2} dB{gap}"),
        (_, Coverage::Crops) => format!("{line}\nit covers {} crops", report.examples),
        (_, Coverage::LastBatch) => format!("{line}\nit covers the last batch, of {} examples", report.examples),
        _ => line,
    })
}

pub fn print_forecast(forecast: &Forecast, as_json: bool) -> Result<()> {
    if as_json {
        return print_json(forecast);
    }
    let Forecast { examples, samples, device, coder, memory, .. } = forecast;
    let time = HumanDuration(
        Duration::try_from_secs_f64(forecast.estimated_seconds.max(1.0)).unwrap_or(Duration::from_secs(1 << 32)),
    );
    print(format!(
        "input   {examples} example(s), {samples} samples\ndevice  {}, with --coder {coder}\nmemory  {memory}\ntime    roughly {time}",
        device.name
    ))
}

/// Six significant digits.
pub fn number(value: f64) -> String {
    match value.abs().log10().floor() as i64 {
        _ if value == 0.0 => "0".into(),
        digits @ -3..=5 => format!("{value:.*}", (5 - digits) as usize),
        _ => format!("{value:.5e}"),
    }
}

/// Shows the library's events.
pub struct Console {
    /// The bar, when it started, and when a line was last logged.
    progress: Option<(ProgressBar, Instant, Instant)>,
}

impl Console {
    pub fn new() -> Self {
        Self { progress: None }
    }

    pub fn show(&mut self, event: Event) {
        let message = match event {
            Event::Note(text) | Event::Device(text) => text,
            Event::Warning(text) => format!("warning: {text}"),
            Event::Progress { iteration, objective, done, .. } => return self.advance(iteration, objective, done),
            Event::Filters(_) => return,
        };
        match &self.progress {
            Some((bar, ..)) => bar.suspend(|| say(message)),
            None => say(message),
        }
    }

    fn advance(&mut self, iteration: usize, objective: f64, done: f64) {
        let (bar, began, logged) = self.progress.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{bar:24} {wide_msg}").expect("the template is valid");
            (ProgressBar::new(BAR_STEPS as u64).with_style(style), Instant::now(), Instant::now())
        });
        let mut message = format!("iteration {iteration}, objective {}", number(objective));
        if done > 0.01 {
            message += &format!(", about {} left", HumanDuration(began.elapsed().mul_f64(1.0 / done - 1.0)));
        }
        if bar.is_hidden() && logged.elapsed() >= LOG_INTERVAL {
            *logged = Instant::now();
            say(&message);
        }
        bar.set_message(message);
        bar.set_position(bar.position().max((done * BAR_STEPS) as u64));
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.progress.iter().for_each(|(bar, ..)| bar.finish_and_clear());
    }
}
