//! Tells the user what noise was found.

use std::collections::BTreeMap;

use dcsc_base::{Message, Signal, four_digits, message, short_number};
use dcsc_core::{Event, Observer};
use dcsc_denoise::noise::{Channel, Level, NoiseModel};

use super::preparation::Findings;

/// An input looks clean if its σ is below this fraction of its range. Correlated noise is twice as visible.
const CLEAN_FRACTION: f64 = 0.016;

fn range_of(values: impl Iterator<Item = f64> + Clone) -> String {
    let [min, max] = [f64::min, f64::max].map(|pick| four_digits(values.clone().fold(f64::NAN, pick)));
    if min == max { min } else { format!("{min} to {max}") }
}

pub fn report_findings<'a>(all: impl Iterator<Item = &'a Findings> + Clone, observer: Observer<'_>) {
    let mut note = |text: Message| observer(Event::Note(text));
    let markers: usize = all.clone().map(|findings| findings.markers).sum();
    if markers > 0 {
        note(message!("{markers} sample(s) lie far beyond all others; they stay as they are, and take no part"));
    }
    let outliers = 100.0 * all.clone().map(|findings| findings.outliers).sum::<f64>() / all.clone().count() as f64;
    if outliers > 0.0 {
        note(message!((four_digits(outliers)), "% of the samples are treated as impulses"));
    }
    let stripes = all.clone().filter_map(|findings| findings.stripes);
    if stripes.clone().next().is_some() {
        note(message!("stripes are removed, whose σ is estimated at ", (range_of(stripes)), " in the file's units"));
    }
    let mut lines: Vec<f64> = all.flat_map(|findings| findings.hum.clone()).collect();
    lines.sort_by(f64::total_cmp);
    lines.dedup();
    if !lines.is_empty() {
        note(message!("hum is removed at ", (Vec::from_iter(lines.into_iter().map(short_number)).join(", ")), " Hz"));
    }
}

/// Each model comes with the full scale of its signal.
pub fn report_models<'a>(models: impl Iterator<Item = (&'a NoiseModel, f64)>, observer: Observer<'_>) {
    let mut levels: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    for (model, full_scale) in models {
        let subject = match (
            model.levels.iter().find(|level| !matches!(level, Level::Constant(_))),
            model.gaussian.spectra.is_empty(),
        ) {
            (Some(Level::Shot(_)), _) => "the noise grows with the signal, and one photon",
            (Some(_), _) => "the noise varies with the position, and its σ",
            (None, true) => "the noise is taken as white, and its σ",
            (None, false) => "the noise is correlated between samples or colours, and its σ",
        };
        levels
            .entry(subject)
            .or_default()
            .extend(model.levels.iter().flat_map(Level::range).map(|level| level * full_scale));
    }
    for (subject, levels) in levels {
        observer(Event::Note(message!(
            "{subject} is estimated at ",
            (range_of(levels.into_iter())),
            " in the file's units"
        )));
    }
}

/// `signals` have been transformed to the noise of their models.
pub fn report_clean<'a>(signals: impl Iterator<Item = (&'a Signal, &'a NoiseModel)>, observer: Observer<'_>) {
    let looks_clean = |(signal, NoiseModel { gaussian, .. }): &(&Signal, &NoiseModel)| {
        let [low, high] = Channel::all(signal).usual_range();
        (if gaussian.spectra.is_empty() { 1.0 } else { 2.0 }) * gaussian.sigma < CLEAN_FRACTION * (high - low)
    };
    let mut clean: Vec<&str> = signals.filter(looks_clean).map(|(signal, _)| signal.name()).collect();
    clean.dedup();
    if let [first, others @ ..] = &clean[..] {
        let others = if others.is_empty() { String::new() } else { format!(", like {} other input(s),", others.len()) };
        observer(Event::Note(message!(
            "{first}{others} looks clean, so it hardly changes; pass ",
            [sigma],
            " to remove more"
        )));
    }
}
