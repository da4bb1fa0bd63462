//! Runs the passes of a restoration on one device, and keeps count of them.

use crate::device::Device;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::job::{self, Beta, Crop, LearnOptions, Report, SolveOptions};
use crate::model::{Dictionary, L1Weights, Preprocessing, Signal};
use crate::solver::stopping::Record;

/// Beyond these a result no longer improves.
const MAX_CODING: usize = 96;
const MAX_LEARNING: usize = 30;

pub struct Coder<'a> {
    options: SolveOptions,
    device: Option<Device>,
    observer: Observer<'a>,
    room: u64,
    tasks: usize,
    /// The last pass of each task so far, and of the present one.
    finished: Vec<Report>,
    last: Option<Report>,
    coding_iterations: usize,
    /// Of the present task: the passes that are done, and those that it will take.
    passes: (usize, usize),
}

impl<'a> Coder<'a> {
    /// Each tile counts as one of the `tasks`, and has been planned to fit. Learning has `room` bytes.
    pub fn new(
        options: SolveOptions,
        device: Option<Device>,
        (tasks, room): (usize, u64),
        observer: Observer<'a>,
    ) -> Self {
        let options = SolveOptions { preprocessing: Some(Preprocessing::None), max_memory: Some(u64::MAX), ..options };
        Self {
            options,
            device,
            room,
            observer,
            tasks,
            finished: Vec::new(),
            last: None,
            coding_iterations: 0,
            passes: (0, 1),
        }
    }

    pub fn note(&mut self, text: String) {
        (self.observer)(Event::Note(text));
    }

    pub fn expect_passes(&mut self, count: usize) {
        self.passes = (0, count);
    }

    pub fn learn(&mut self, signals: Vec<Signal>, beta: f64, options: LearnOptions) -> Result<Dictionary> {
        let solve =
            SolveOptions { beta: Some(Beta::Value(beta)), max_iterations: Some(MAX_LEARNING), ..self.options.clone() };
        let options =
            LearnOptions { solve: SolveOptions { max_memory: Some(self.room), ..solve }, crop: Crop::None, ..options };
        let observer = &mut |event| relay(event, |_| 0.0, self.observer);
        let (dictionary, report) = job::learn_on(&mut self.device, signals.into(), &options, None, observer)?;
        self.go_on()?;
        self.coding_iterations += report.coding_iterations;
        Ok(Dictionary { training: None, ..dictionary })
    }

    /// Dz for the codes of `signal`. A dictionary of one channel takes the channels one by one.
    pub fn fit(
        &mut self,
        signal: Signal,
        dictionary: &Dictionary,
        beta: f64,
        l1_weights: Option<L1Weights>,
    ) -> Result<Vec<f64>> {
        let shape = signal.shape;
        let beta = Some(Beta::Value(beta));
        let max_iterations = Some(MAX_CODING);
        let options = SolveOptions { beta, l1_weights, max_iterations, ..self.options.clone() };
        let tasks_done = self.finished.len() as f64;
        let (passes_done, passes) = self.passes;
        let overall = |done: f64| (tasks_done + (passes_done as f64 + done) / passes as f64) / self.tasks as f64;
        let observer = &mut |event| relay(event, overall, self.observer);
        let encoded = job::encode_on(&mut self.device, vec![signal].into(), dictionary, &options, false, observer)?;
        self.go_on()?;
        self.passes.0 += 1;
        self.coding_iterations += encoded.report.coding_iterations;
        self.last = Some(encoded.report);
        Ok(encoded.codes.examples.iter().flat_map(|maps| dictionary.synthesize(shape, &maps.codes)).collect())
    }

    fn go_on(&self) -> Result<()> {
        if self.options.is_interrupted() { Err(Error::Interrupted) } else { Ok(()) }
    }

    pub fn next_task(&mut self) {
        self.finished.extend(self.last.take());
    }

    pub fn report(self, seconds: f64) -> Report {
        let add = |sum: Report, one: Report| Report {
            objective: sum.objective + one.objective,
            data_term: sum.data_term + one.data_term,
            l1_norm: sum.l1_norm + one.l1_norm,
            nonzeros: sum.nonzeros + one.nonzeros,
            density: sum.density + one.density,
            examples: sum.examples + one.examples,
            iterations: sum.iterations.max(one.iterations),
            ..one
        };
        let sum = self.finished.into_iter().reduce(add).expect("every task takes a pass");
        let history = vec![Record { iteration: sum.iterations, seconds, objective: sum.objective }];
        Report {
            density: sum.density / self.tasks as f64,
            seconds,
            coding_iterations: self.coding_iterations,
            history,
            ..sum
        }
    }
}

/// The passes' other messages are about a β and channels that the user did not choose.
fn relay(event: Event, overall: impl Fn(f64) -> f64, observer: Observer<'_>) {
    match event {
        Event::Progress { iteration, objective, done } => {
            observer(Event::Progress { iteration, objective, done: overall(done) })
        }
        Event::Device(_) => observer(event),
        _ => {}
    }
}
