//! Runs the passes of coding and learning that a restoration needs, and adds up their reports.

use dcsc_base::{Error, Message, Result, Signal};
use dcsc_core::model::{Dictionary, L1Weights, Preprocessing};
use dcsc_core::solver::stopping::Record;
use dcsc_core::{Event, Observer};

use crate::coders::Device;
use crate::job::{self, LearnContext, Report};
use crate::options::{Beta, Crop, LearnOptions, SolveOptions};

/// More iterations than these do not improve a restoration.
const MAX_CODING_ITERATIONS: usize = 96;
const MAX_LEARNING_ITERATIONS: usize = 30;

pub struct PassRunner<'a> {
    options: SolveOptions,
    device: Device,
    observer: Observer<'a>,
    /// The memory that learning may use, in bytes.
    free_bytes: u64,
    /// The number of tiles of all tasks.
    tiles: usize,
    /// The report of the last pass of each finished tile.
    finished: Vec<Report>,
    /// The report of the present tile's latest pass.
    latest: Option<Report>,
    coding_iterations: usize,
    /// The passes of the present tile that are done, and the number that it needs.
    passes_done: usize,
    passes: usize,
}

impl<'a> PassRunner<'a> {
    pub fn new(options: SolveOptions, device: Device, tiles: usize, free_bytes: u64, observer: Observer<'a>) -> Self {
        // Each tile has already been planned to fit, so a pass needs no limit of its own.
        let options = SolveOptions { preprocessing: Some(Preprocessing::None), max_memory: Some(u64::MAX), ..options };
        Self {
            options,
            device,
            observer,
            free_bytes,
            tiles,
            finished: Vec::new(),
            latest: None,
            coding_iterations: 0,
            passes_done: 0,
            passes: 1,
        }
    }

    pub fn note(&mut self, text: Message) {
        (self.observer)(Event::Note(text));
    }

    /// Sets the number of passes of the present tile, for the progress reports.
    pub fn expect_passes(&mut self, count: usize) {
        self.passes_done = 0;
        self.passes = count;
    }

    pub fn learn(&mut self, signals: Vec<Signal>, beta: f64, options: LearnOptions) -> Result<Dictionary> {
        let solve = SolveOptions {
            beta: Some(Beta::Value(beta)),
            max_iterations: Some(MAX_LEARNING_ITERATIONS),
            max_memory: Some(self.free_bytes),
            ..self.options.clone()
        };
        let options = LearnOptions { solve, crop: Crop::None, ..options };
        let observer = &mut |event| forward_progress(event, |_| 0.0, self.observer);
        let context = LearnContext { device: Some(self.device.clone()), ..LearnContext::default() };
        let (dictionary, report) = job::learn_on(&context, signals.into(), &options, None, observer)?;
        self.check_interrupt()?;
        self.coding_iterations += report.coding_iterations;
        Ok(Dictionary { training: None, ..dictionary })
    }

    /// Codes `signal`, and returns Dz. A dictionary of one channel takes the channels one by one.
    pub fn fit(
        &mut self,
        signal: Signal,
        dictionary: &Dictionary,
        beta: f64,
        l1_weights: Option<L1Weights>,
    ) -> Result<Vec<f64>> {
        let shape = signal.shape;
        let beta = Some(Beta::Value(beta));
        let options =
            SolveOptions { beta, l1_weights, max_iterations: Some(MAX_CODING_ITERATIONS), ..self.options.clone() };
        let of_tile = |done: f64| (self.passes_done as f64 + done) / self.passes as f64;
        let of_job = |done: f64| (self.finished.len() as f64 + of_tile(done)) / self.tiles as f64;
        let observer = &mut |event| forward_progress(event, of_job, self.observer);
        let encoded =
            job::encode_on(Some(self.device.clone()), vec![signal].into(), dictionary, &options, false, observer)?;
        self.check_interrupt()?;
        self.passes_done += 1;
        self.coding_iterations += encoded.report.coding_iterations;
        self.latest = Some(encoded.report);
        Ok(encoded.codes.examples.iter().flat_map(|maps| dictionary.synthesize(shape, &maps.codes)).collect())
    }

    fn check_interrupt(&self) -> Result<()> {
        if self.options.is_interrupted() { Err(Error::Interrupted) } else { Ok(()) }
    }

    pub fn finish_tile(&mut self) {
        self.finished.extend(self.latest.take());
    }

    pub fn into_report(self, seconds: f64) -> Report {
        let add = |sum: Report, tile: Report| Report {
            objective: sum.objective + tile.objective,
            data_term: sum.data_term + tile.data_term,
            l1_norm: sum.l1_norm + tile.l1_norm,
            nonzeros: sum.nonzeros + tile.nonzeros,
            density: sum.density + tile.density,
            examples: sum.examples + tile.examples,
            iterations: sum.iterations.max(tile.iterations),
            ..tile
        };
        let sum = self.finished.into_iter().reduce(add).expect("every tile takes a pass");
        let history = vec![Record { iteration: sum.iterations, seconds, objective: sum.objective }];
        Report {
            density: sum.density / self.tiles as f64,
            filters: Vec::new(),
            seconds,
            coding_iterations: self.coding_iterations,
            history,
            ..sum
        }
    }
}

/// Forwards only progress. The other events of a pass are about a β and channels that the user did not choose.
fn forward_progress(event: Event, fraction_of_job: impl Fn(f64) -> f64, observer: Observer<'_>) {
    if let Event::Progress { iteration, objective, done } = event {
        observer(Event::Progress { iteration, objective, done: fraction_of_job(done) });
    }
}
