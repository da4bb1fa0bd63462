//! Prints messages and progress on stderr, and results on stdout.

use std::ffi::OsStr;
use std::fmt::Display;
use std::io::Write;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use super::flags::spell;
use crate::job::Forecast;
use crate::{Coverage, Error, Event, Report, Result};

const BAR_STEPS: f64 = 1000.0;
/// The time between lines of progress when stderr is not a terminal.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// Names come from files, so a control character in a name could command the terminal. The escapes are valid in JSON.
fn printable(text: impl Display) -> String {
    let mut printable = String::new();
    for letter in text.to_string().chars() {
        match letter.is_control() && !"\n\t".contains(letter) {
            true => printable += &format!("\\u{:04x}", u32::from(letter)),
            false => printable.push(letter),
        }
    }
    printable
}

/// Prints a line on stderr.
pub fn print_message(message: impl Display) {
    // If stderr is closed, the failure cannot be reported.
    let _ = writeln!(std::io::stderr(), "{}", printable(message));
}

/// Prints a line on stdout.
pub fn print(data: impl Display) -> Result<()> {
    // A single write keeps `head -1` from closing the pipe in the middle of the text.
    std::io::stdout()
        .write_all((printable(data) + "\n").as_bytes())
        .map_err(|error| Error::data("standard output", error))
}

/// Quotes `word` for a shell. A word that cannot be printed is written as bytes, in the `$'…'` quotes of bash and zsh.
pub fn shell_quote(word: &OsStr) -> String {
    let printable = word.to_str().filter(|text| !text.contains(char::is_control));
    printable
        .and_then(|text| shlex::try_quote(text).ok())
        .map_or_else(|| format!("$'{}'", word.as_encoded_bytes().escape_ascii()), |text| text.into_owned())
}

pub fn to_json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| Error::data("the JSON", error.to_string()))
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(to_json(value)?)
}

/// Why the run stopped, in words.
pub fn stop_reason(report: &Report) -> String {
    serde_json::json!(report.stop_reason).as_str().unwrap_or_default().replace('_', " ")
}

/// The summary that `learn` and `encode` print.
pub fn format_report(report: &Report, as_json: bool) -> Result<String> {
    if as_json {
        return to_json(report);
    }
    let reason = stop_reason(report);
    let line = format!(
        "objective {} with {} nonzero codes ({:.2}%), after {} iterations in {:.2} s ({reason})",
        format_number(report.objective),
        report.nonzeros,
        100.0 * report.density,
        report.iterations,
        report.seconds
    );
    let gap = report.duality_gap.map_or(String::new(), |gap| format!("; duality gap {}", format_number(gap)));
    Ok(match (report.psnr, report.covers) {
        (Some(psnr), _) => format!("{line}\nPSNR {psnr:.2} dB{gap}"),
        (_, Coverage::Crops) => format!("{line}\nthe objective covers {} crops", report.examples),
        (_, Coverage::LastBatch) => {
            format!("{line}\nthe objective covers only the last batch, which has {} examples", report.examples)
        }
        _ => line,
    })
}

/// Prints the result of `--dry-run`.
pub fn print_forecast(forecast: &Forecast, as_json: bool) -> Result<()> {
    if as_json {
        return print_json(forecast);
    }
    let Forecast { examples, samples, device, coder, memory, .. } = forecast;
    let duration =
        |seconds: f64| HumanDuration(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::from_secs(1 << 32)));
    let [shortest, longest] = forecast.estimated_seconds_range;
    let time = match longest {
        ..1.0 => "a second or less".into(),
        _ => format!(
            "{}, and probably between {} and {}",
            duration(forecast.estimated_seconds.max(1.0)),
            duration(shortest),
            duration(longest.ceil())
        ),
    };
    print(format!(
        "input   {examples} example(s), {samples} samples\ndevice  {}, with --coder {coder}\nmemory  {memory}\ntime    roughly {time}",
        device.name
    ))
}

/// Formats `value` with six significant digits.
pub fn format_number(value: f64) -> String {
    match value.abs().log10().floor() as i64 {
        _ if value == 0.0 => "0".into(),
        digits @ -3..=5 => format!("{value:.*}", (5 - digits) as usize),
        _ => format!("{value:.5e}"),
    }
}

/// Shows the library's events.
pub struct Console {
    /// `None` until the first progress event.
    progress: Option<ProgressDisplay>,
}

struct ProgressDisplay {
    bar: ProgressBar,
    start_time: Instant,
    last_log_time: Instant,
}

impl Console {
    pub fn new() -> Self {
        Self { progress: None }
    }

    pub fn show(&mut self, event: Event) {
        let message = match event {
            Event::Note(text) | Event::Device(text) => text.spelled(spell),
            Event::Warning(text) | Event::Skipped(text) => format!("warning: {}", text.spelled(spell)),
            Event::Progress { iteration, objective, done } => {
                return self.advance(format!("iteration {iteration}, objective {}", format_number(objective)), done);
            }
            Event::Filters(_) => return,
        };
        match &self.progress {
            Some(progress) => progress.bar.suspend(|| print_message(message)),
            None => print_message(message),
        }
    }

    /// Shows that this fraction of a step is `done`.
    pub fn advance(&mut self, mut message: String, done: f64) {
        let ProgressDisplay { bar, start_time, last_log_time } = self.progress.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{bar:24} {wide_msg}").expect("the template is valid");
            let bar = ProgressBar::new(BAR_STEPS as u64).with_style(style);
            ProgressDisplay { bar, start_time: Instant::now(), last_log_time: Instant::now() }
        });
        if done > 0.01 {
            message += &format!(", about {} left", HumanDuration(start_time.elapsed().mul_f64(1.0 / done - 1.0)));
        }
        if bar.is_hidden() && last_log_time.elapsed() >= LOG_INTERVAL {
            *last_log_time = Instant::now();
            print_message(&message);
        }
        bar.set_message(message);
        bar.set_position(bar.position().max((done * BAR_STEPS) as u64));
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.progress.iter().for_each(|progress| progress.bar.finish_and_clear());
    }
}
