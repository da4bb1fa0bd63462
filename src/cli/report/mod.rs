//! `learn --report`: what is noted during a run, and the page that is made of it.

mod chart;
mod example;
mod html;
mod page;

use std::cell::RefCell;
use std::ffi::OsString;

use self::page::Page;
use crate::io::Inputs;
use crate::{Codes, Dictionary, Event, Report, Signal, SolveOptions};

/// The run's observer and its taker of codes both write in it.
pub struct Notebook {
    command: String,
    example: Option<Signal>,
    notes: RefCell<Notes>,
}

#[derive(Default)]
struct Notes {
    /// Each is twice as far from the first as the one before, so they stay few.
    snapshots: Vec<Dictionary>,
    /// For each filter, its nonzero codes and their ℓ1 norm.
    usage: Vec<(usize, f64)>,
    warnings: Vec<String>,
}

fn iteration(dictionary: &Dictionary) -> usize {
    dictionary.training().map_or(0, |training| training.iterations)
}

impl Notebook {
    pub fn new(typed: &[OsString], ranks: usize, inputs: &Inputs) -> Self {
        let launcher = (ranks > 1).then(|| format!("mpirun -n {ranks}"));
        let words: Vec<String> = launcher.into_iter().chain(typed.iter().map(quoted)).collect();
        Self { command: words.join(" "), example: inputs.peek(example::middle), notes: RefCell::default() }
    }

    pub fn note(&self, event: &Event) {
        let Notes { snapshots, warnings, .. } = &mut *self.notes.borrow_mut();
        let span = snapshots.first().map(iteration).zip(snapshots.last().map(iteration));
        match event {
            Event::Filters(now)
                if span.is_none_or(|(first, last)| iteration(now) >= (2 * last - first).max(last + 1)) =>
            {
                snapshots.push((**now).clone());
            }
            Event::Warning(text) => warnings.push(text.clone()),
            _ => {}
        }
    }

    pub fn count(&self, codes: &Codes) {
        let usage = &mut self.notes.borrow_mut().usage;
        usage.resize(codes.filters, (0, 0.0));
        for code in codes.examples.iter().flat_map(|maps| &maps.codes) {
            usage[code.filter] = (usage[code.filter].0 + 1, usage[code.filter].1 + code.value.abs());
        }
    }

    pub fn into_page(self, dictionary: &Dictionary, report: &Report, options: &SolveOptions) -> String {
        let Notes { snapshots, usage, warnings } = self.notes.into_inner();
        let earlier = snapshots.iter().map(|own| (iteration(own), own)).filter(|(at, _)| *at < report.iterations);
        Page {
            dictionary,
            report,
            earlier: earlier.collect(),
            example: self.example.map(|input| example::rebuild(input, dictionary, options)),
            usage: &usage,
            warnings: &warnings,
            command: &self.command,
        }
        .to_html()
    }
}

/// As a shell reads it back. What cannot be shown goes as bytes, in the quotes that bash and zsh have for that.
fn quoted(word: &OsString) -> String {
    let plain = word.to_str().filter(|text| !text.contains(char::is_control));
    plain
        .and_then(|text| shlex::try_quote(text).ok())
        .map_or_else(|| format!("$'{}'", word.as_encoded_bytes().escape_ascii()), |text| text.into_owned())
}
