//! Denoises the estimates of an inverse problem, all on one device.

use std::time::Instant;

use dcsc_base::{Message, Result, Signal};
use dcsc_core::model::{Dictionary, join_planes};
use dcsc_core::{Event, Observer};
use dcsc_denoise::denoiser::Steps;

use crate::job::Report;
use crate::options::{Noise, RestoreOptions};
use crate::restore::restoration::{Damage, Resources, Restoration};

pub struct Denoiser<'a> {
    options: &'a RestoreOptions,
    resources: Resources,
    /// The dictionary of the latest step, which saves learning another.
    dictionary: Option<Dictionary>,
    observer: Observer<'a>,
    steps_done: usize,
    steps: usize,
    /// The latest step's report, with the coding iterations of all steps.
    report: Option<Report>,
    start_time: Instant,
}

impl<'a> Denoiser<'a> {
    /// `held_bytes` is the memory that the caller needs, and `steps` is the number of times that it will denoise.
    pub fn new(options: &'a RestoreOptions, held_bytes: f64, steps: usize, observer: Observer<'a>) -> Self {
        let resources = Resources { device: None, held_bytes };
        Self {
            options,
            resources,
            dictionary: None,
            observer,
            steps_done: 0,
            steps,
            report: None,
            start_time: Instant::now(),
        }
    }

    pub fn note(&mut self, text: Message) {
        (self.observer)(Event::Note(text));
    }

    /// Returns the samples of all denoised signals.
    pub fn denoise(&mut self, signals: Vec<Signal>, sigma: f64, steps: Steps) -> Result<Vec<f64>> {
        let mut options = RestoreOptions {
            sigma: Some(sigma * signals[0].full_scale()),
            noise: Noise::Gaussian,
            ..self.options.clone()
        };
        let fits = |dictionary: &Dictionary| {
            dictionary.channels == signals[0].channels() && signals[0].shape.can_contain(dictionary.size)
        };
        if let Some(dictionary) = self.dictionary.take().filter(|dictionary| steps == Steps::Full && fits(dictionary)) {
            options = RestoreOptions {
                dictionary: Some(dictionary),
                adapt: false,
                filters: None,
                filter_size: None,
                ..options
            };
        }
        let observer = &mut |event| match event {
            Event::Progress { iteration, objective, done } => {
                let done = (self.steps_done as f64 + done) / self.steps as f64;
                (self.observer)(Event::Progress { iteration, objective, done });
            }
            event if self.steps_done == 0 => (self.observer)(event),
            _ => {}
        };
        let restoration = Restoration::plan(signals, Damage::Step(steps), &options, self.resources.clone(), observer)?;
        self.resources.device = Some(restoration.device());
        let (restored, dictionary) = restoration.run(observer)?;
        self.dictionary = (steps == Steps::Full).then_some(dictionary);
        self.steps_done += 1;
        let earlier = self.report.as_ref().map_or(0, |report| report.coding_iterations);
        self.report =
            Some(Report { coding_iterations: earlier + restored.report.coding_iterations, ..restored.report });
        Ok(join_planes(restored.signals.into_iter().map(|signal| signal.samples).collect()))
    }

    pub fn into_report(self) -> Report {
        let mut report = self.report.expect("there was a step");
        report.seconds = self.start_time.elapsed().as_secs_f64();
        report.history.iter_mut().for_each(|record| record.seconds = report.seconds);
        report.memory.host_bytes = report.memory.host_bytes.max(self.resources.held_bytes as u64);
        report
    }
}
