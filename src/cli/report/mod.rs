//! `learn --report`: records a run, and makes an HTML page from the record.

mod chart;
mod html;
mod page;
mod reconstruction;

use std::ffi::OsString;

use self::page::ReportPage;
use self::reconstruction::{Reconstruction, centre_crop};
use super::console::shell_quote;
use super::flags::spell;
use crate::io::Inputs;
use crate::{Dictionary, Event, Report, Signal, SolveOptions};

/// Collects what the report shows while `learn` runs.
pub struct RunRecorder {
    command: String,
    /// The centre of the first input, and the coordinate x at which it starts.
    input: Option<(Signal, usize)>,
    history: RunHistory,
}

#[derive(Default)]
struct RunHistory {
    /// Earlier dictionaries. The number of iterations since the first one doubles each time, so the list stays short.
    snapshots: Vec<Dictionary>,
    warnings: Vec<String>,
}

/// The number of iterations that `dictionary` was learned for.
fn iteration(dictionary: &Dictionary) -> usize {
    dictionary.training().map_or(0, |training| training.iterations)
}

impl RunRecorder {
    pub fn new(command_line: &[OsString], rank_count: usize, inputs: &Inputs) -> Self {
        let launcher = (rank_count > 1).then(|| format!("mpirun -n {rank_count}"));
        let words: Vec<String> =
            launcher.into_iter().chain(command_line.iter().map(|word| shell_quote(word))).collect();
        Self { command: words.join(" "), input: inputs.with_first_example(centre_crop), history: RunHistory::default() }
    }

    pub fn record_event(&mut self, event: &Event) {
        let RunHistory { snapshots, warnings } = &mut self.history;
        let span = snapshots.first().map(iteration).zip(snapshots.last().map(iteration));
        match event {
            Event::Filters(current)
                if span.is_none_or(|(first, last)| iteration(current) >= (2 * last - first).max(last + 1)) =>
            {
                snapshots.push((**current).clone());
            }
            Event::Warning(text) | Event::Skipped(text) => warnings.push(text.spelled(spell)),
            _ => {}
        }
    }

    pub fn into_html(self, dictionary: &Dictionary, report: &Report, options: &SolveOptions) -> String {
        let RunHistory { snapshots, warnings } = self.history;
        let numbered = snapshots.iter().map(|snapshot| (iteration(snapshot), snapshot));
        ReportPage {
            dictionary,
            report,
            snapshots: numbered.filter(|(iteration, _)| *iteration < report.iterations).collect(),
            reconstruction: self.input.map(|(input, first)| Reconstruction::new(input, first, dictionary, options)),
            warnings: &warnings,
            command: &self.command,
        }
        .to_html()
    }
}
