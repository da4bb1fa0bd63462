//! Tells the user what noise was found.

use std::collections::BTreeMap;

use dcsc_base::{Message, Signal, four_digits, message};
use dcsc_core::model::median;
use dcsc_core::{Event, Observer};

use super::noise_estimate::usual_range;
use super::task::Task;
use crate::options::Noise;

/// An input looks clean if its σ is below this fraction of its range. Correlated noise is twice as visible.
const CLEAN_FRACTION: f64 = 0.016;

pub fn missing_fraction(signal: &Signal) -> f64 {
    signal.mask.iter().flatten().filter(|&&weight| weight == 0.0).count() as f64 / signal.samples.len() as f64
}

fn has_shot_noise(task: &Task) -> bool {
    task.noise_transforms.iter().any(|transform| transform.scale().is_none())
}

/// The median of the tasks' σ, in the file's units. Shot noise has no σ.
pub fn median_sigma(tasks: &[Task]) -> Option<f64> {
    let gaussian = tasks.iter().filter(|task| !has_shot_noise(task));
    median(gaussian.filter_map(|task| Some(task.noise.as_ref()?.sigma * task.signal.full_scale())).collect())
}

/// `missing_before` is the sum of the inputs' [`missing_fraction`].
pub fn report(tasks: &[Task], missing_before: f64, kind: Option<Noise>, observer: Observer<'_>) {
    let mut note = |text: Message| observer(Event::Note(text));
    if kind == Some(Noise::Impulse) {
        let found = tasks.iter().map(|task| missing_fraction(&task.signal)).sum::<f64>() - missing_before;
        note(message!(
            (format!("{:.2}", 100.0 * found / tasks.len() as f64)),
            "% of the samples are treated as impulses"
        ));
    }
    let mut levels: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    let mut clean = Vec::new();
    for task in tasks.iter().filter(|task| !task.noise_transforms.is_empty()) {
        let Some(noise) = &task.noise else { continue };
        let subject = match (has_shot_noise(task), noise.spectra.is_empty()) {
            (true, _) => "the noise grows with the signal, and one photon",
            (_, true) => "the noise is taken as white, and its σ",
            _ => "the noise is correlated between pixels or colours, and its σ",
        };
        let of_channels = task.noise_transforms.iter().map(|transform| transform.noise_level(noise.sigma));
        levels.entry(subject).or_default().extend(of_channels.map(|level| level * task.signal.full_scale()));
        let visible_sigma = if noise.spectra.is_empty() { noise.sigma } else { 2.0 * noise.sigma };
        let [low, high] = usual_range(&task.signal);
        clean.extend(
            (task.components.is_none() && visible_sigma < CLEAN_FRACTION * (high - low)).then_some(&task.signal.name),
        );
    }
    for (subject, mut levels) in levels {
        levels.sort_by(f64::total_cmp);
        let [min, max] = [levels[0], levels[levels.len() - 1]].map(four_digits);
        let range = if min == max { min } else { format!("{min} to {max}") };
        note(message!("{subject} is estimated at {range} in the file's units"));
    }
    clean.dedup();
    if let [first, others @ ..] = &clean[..] {
        let others = if others.is_empty() { String::new() } else { format!(", like {} other input(s),", others.len()) };
        note(message!("{first}{others} looks clean, so it hardly changes; pass ", [sigma], " to remove more"));
    }
    if let Some(count) = tasks.iter().filter_map(|task| Some(task.components.as_ref()?.count())).max() {
        note(message!("the channels are reduced to the {count} principal component(s) that stand out of the noise"));
    }
}
