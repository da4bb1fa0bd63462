//! Runs the passes of coding and learning that a restoration needs, and adds up their reports.

use std::any::Any;

use dcsc_base::{Error, Medium, Message, Result, Signal, parallel};
use dcsc_core::backend::{BackendSource, ResidentBackend};
use dcsc_core::model::{Dictionary, Preprocessing, Problem, ProblemSpec, SignalStats, shapes};
use dcsc_core::solver::stopping::Record;
use dcsc_core::{Event, Observer};
use dcsc_denoise::backend::{FilterBackend, Planes};
use rayon::prelude::*;

use super::sparse_fit::{self, Fit};
use crate::coders::{BackendBuilder, Device};
use crate::gpu::denoise::GpuFilters;
use crate::gpu::working_set::backend::GpuWorkingSet;
use crate::job::{self, LearnContext, Report};
use crate::options::{Beta, Crop, LearnOptions, SolveOptions};

/// More iterations than these do not improve a restoration.
const MAX_LEARNING_ITERATIONS: usize = 30;

pub struct PassRunner<'a> {
    options: SolveOptions,
    builder: BackendBuilder,
    observer: Observer<'a>,
    /// The memory that learning may use, in bytes.
    free_bytes: u64,
    /// The number of tiles of all tasks.
    tiles: usize,
    finished_tiles: usize,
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
    pub fn new(
        options: SolveOptions,
        builder: BackendBuilder,
        tiles: usize,
        free_bytes: u64,
        observer: Observer<'a>,
    ) -> Self {
        let options = SolveOptions { preprocessing: Some(Preprocessing::None), ..options };
        Self {
            options,
            builder,
            finished_tiles: 0,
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
        // The other events are about a β and channels that the user did not choose.
        let observer = &mut |event| {
            if let Event::Progress { iteration, objective, .. } = event {
                (self.observer)(Event::Progress { iteration, objective, done: 0.0 });
            }
        };
        let context = LearnContext { device: Some(self.builder.device.clone()), ..LearnContext::default() };
        let (dictionary, report) = job::learn_on(&context, signals.into(), &options, None, observer)?;
        self.check_interrupt()?;
        self.coding_iterations += report.coding_iterations;
        Ok(Dictionary { training: None, ..dictionary })
    }

    pub fn device(&self) -> &Device {
        &self.builder.device
    }

    /// Codes the signals together, and returns Dz of each.
    pub fn fit(&mut self, signals: &[Signal], fit: Fit<'_>) -> Result<Vec<Vec<f64>>> {
        let examples = fit.examples(signals);
        let spec = fit.spec(&shapes(&examples)).with_stats(&SignalStats::of(&examples));
        let mut backend = self.builder.build(Problem { spec: &spec, signals: &examples, weights: &fit.weights })?;
        self.code(&fit, &mut *backend, &spec)?;
        let codes = backend.read_codes()?;
        let fitted: Vec<_> = examples
            .par_iter()
            .zip(codes)
            .map(|(example, codes)| fit.dictionary.synthesize(example.shape, &codes))
            .collect();
        Ok(fitted.chunks(examples.len() / signals.len()).map(<[_]>::concat).collect())
    }

    /// Replaces the detail that the filters hold by the residual of its fit.
    pub fn fit_detail(&mut self, filters: &mut dyn FilterBackend, fit: Fit<'_>) -> Result<()> {
        let (shape, channels) = (filters.shape(), fit.dictionary.channels);
        let shapes = vec![shape; filters.channels() / channels];
        let spec = ProblemSpec { has_open_edges: true, ..fit.spec(&shapes) };
        let mut backend = self.builder.factory.build(&spec, &shapes, &self.builder.device)?;
        if let Some(filters) = (filters as &mut dyn Any).downcast_mut::<GpuFilters>()
            && let Some(coder) = (&mut *backend as &mut dyn Any).downcast_mut::<GpuWorkingSet>()
            && coder.has_one_batch()
        {
            filters.send_detail(coder, channels, &fit.weights);
            self.code(&fit, coder, &spec)?;
            filters.receive_residual(coder, channels);
            return Ok(());
        }
        let mut detail = filters.take(Planes::Detail)?;
        let example =
            |part: &[f32]| Signal::new("", Medium::Array, shape, parallel::collect(part.len(), |at| part[at].into()));
        let examples: Vec<Signal> = detail.chunks(channels * shape.volume()).map(example).collect();
        backend.load(Problem { spec: &spec, signals: &examples, weights: &fit.weights });
        drop(examples);
        self.code(&fit, &mut *backend, &spec)?;
        for (out, own) in detail.chunks_mut(channels * shape.volume()).zip(backend.read_residual()?) {
            parallel::zip(out, &own, |out, own| *out = own as f32);
        }
        filters.write(Planes::Detail, detail);
        Ok(())
    }

    fn code(&mut self, fit: &Fit<'_>, backend: &mut dyn ResidentBackend, spec: &ProblemSpec) -> Result<()> {
        let report = fit.run(&self.builder.clone(), backend, spec, |Record { iteration, objective, .. }, done| {
            let of_tile = (self.passes_done as f64 + done) / self.passes.max(self.passes_done + 1) as f64;
            let done = (self.finished_tiles as f64 + of_tile) / self.tiles as f64;
            (self.observer)(Event::Progress { iteration, objective, done });
            self.check_interrupt()
        })?;
        self.passes_done += 1;
        self.coding_iterations += report.coding_iterations;
        self.latest = Some(report);
        Ok(())
    }

    pub fn check_interrupt(&self) -> Result<()> {
        if self.options.is_interrupted() { Err(Error::Interrupted) } else { Ok(()) }
    }

    pub fn finish_tile(&mut self) {
        self.finished_tiles += 1;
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
        let count = self.finished.len().max(1);
        let sum = self.finished.into_iter().reduce(add).unwrap_or_else(|| sparse_fit::empty_report(&self.builder));
        let history = vec![Record { iteration: sum.iterations, seconds, objective: sum.objective }];
        Report {
            density: sum.density / count as f64,
            filters: Vec::new(),
            seconds,
            coding_iterations: self.coding_iterations,
            history,
            ..sum
        }
    }
}
