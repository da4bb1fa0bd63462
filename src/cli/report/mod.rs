//! `learn --report`: records a run, and makes an HTML page from the record.

mod chart;
mod html;
mod page;
mod reconstruction;

use std::cell::RefCell;
use std::ffi::OsString;

use self::page::ReportPage;
use self::reconstruction::{Reconstruction, centre_crop};
use super::console::shell_quote;
use crate::io::Inputs;
use crate::{Codes, Dictionary, Event, Report, Signal, SolveOptions};

/// Collects what the report shows while `learn` runs.
pub struct RunRecorder {
    command: String,
    /// The centre of the first input.
    input: Option<Signal>,
    /// Both the callback for events and the callback for codes write here.
    history: RefCell<RunHistory>,
}

#[derive(Default)]
struct RunHistory {
    /// Earlier dictionaries. The number of iterations since the first one doubles each time, so the list stays short.
    snapshots: Vec<Dictionary>,
    usage: Vec<FilterUsage>,
    warnings: Vec<String>,
}

/// How much one filter is used.
#[derive(Clone, Copy, Default)]
struct FilterUsage {
    nonzeros: usize,
    l1_norm: f64,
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
        Self { command: words.join(" "), input: inputs.with_first_example(centre_crop), history: RefCell::default() }
    }

    pub fn record_event(&self, event: &Event) {
        let RunHistory { snapshots, warnings, .. } = &mut *self.history.borrow_mut();
        let span = snapshots.first().map(iteration).zip(snapshots.last().map(iteration));
        match event {
            Event::Filters(current)
                if span.is_none_or(|(first, last)| iteration(current) >= (2 * last - first).max(last + 1)) =>
            {
                snapshots.push((**current).clone());
            }
            Event::Warning(text) => warnings.push(text.clone()),
            _ => {}
        }
    }

    pub fn record_codes(&self, codes: &Codes) {
        let usage = &mut self.history.borrow_mut().usage;
        usage.resize(codes.filters, FilterUsage::default());
        for code in codes.examples.iter().flat_map(|maps| &maps.codes) {
            usage[code.filter].nonzeros += 1;
            usage[code.filter].l1_norm += code.value.abs();
        }
    }

    pub fn into_html(self, dictionary: &Dictionary, report: &Report, options: &SolveOptions) -> String {
        let RunHistory { snapshots, usage, warnings } = self.history.into_inner();
        let numbered = snapshots.iter().map(|snapshot| (iteration(snapshot), snapshot));
        ReportPage {
            dictionary,
            report,
            snapshots: numbered.filter(|(iteration, _)| *iteration < report.iterations).collect(),
            reconstruction: self.input.map(|input| Reconstruction::new(input, dictionary, options)),
            usage: &usage,
            warnings: &warnings,
            command: &self.command,
        }
        .to_html()
    }
}
