//! Fits the background and the outliers on the device, for both coders. `HostComponents` has the equations.

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::backend::smoother::eigenvalue;
use dcsc_core::model::{ComponentWeights, Components, Problem, ProblemSpec};

use super::dispatch::{BufferId, Buffers, Dispatch};
use super::executor::Executor;
use super::fft::SignalFft;
use super::kernel::{Element, Kernel};

/// The largest array has this many bytes for each real or complex sample.
const SAMPLE_BYTES: usize = 16;
/// Stands for an infinite bound, which not every device keeps.
const NO_BOUND: f64 = 1e30;

/// How a coder holds the vectors that the components change.
#[derive(Clone, Copy)]
pub enum Layout {
    /// Floats with axes `[t] [y] x c`, from this index on. The residual is w·r, and it is updated.
    Interleaved { start: usize },
    /// Real parts of complex numbers, with axes `c [t] [y] x`. The residual times `scale` is w²r.
    Planar { scale: f64 },
}

/// Signals of one shape that are consecutive in a coder's buffers.
pub struct Run {
    signals: Vec<usize>,
    shape: Shape,
    /// The workgroups of each signal, and the index of the run's first one among all.
    chunks: usize,
    first_chunk: usize,
    inputs: BufferId,
    weights: BufferId,
    state: BufferId,
    /// The transform and its table of eigenvalues, if there is a background.
    smoothing: Option<(SignalFft, BufferId)>,
}

pub struct ComponentsPlan {
    weights: ComponentWeights,
    parts: usize,
    /// The real or complex channels.
    channels: usize,
    /// Empty if the model has no components.
    pub runs: Vec<Run>,
    /// Two floats for each chunk, as in `fit_outliers.wgsl`.
    pub penalties: BufferId,
    smoothed: BufferId,
    bluestein: BufferId,
}

impl ComponentsPlan {
    pub fn new(spec: &ProblemSpec, buffers: &mut Buffers) -> Self {
        let parts = spec.blocks().parts;
        let [penalties, smoothed, bluestein] =
            ["penalties", "background", "Bluestein"].map(|label| buffers.add(label, 0));
        let (weights, channels) = (spec.requirements.components, spec.dictionary.channels / parts);
        Self { weights, parts, channels, runs: Vec::new(), penalties, smoothed, bluestein }
    }

    /// The size of the largest array.
    pub fn bytes_per_position(&self) -> usize {
        SAMPLE_BYTES * self.channels * usize::from(self.weights.has_any())
    }

    fn chunk_count(&self) -> usize {
        self.runs.last().map_or(0, |run| run.first_chunk + run.signals.len() * run.chunks)
    }

    fn samples(&self, run: &Run) -> usize {
        run.signals.len() * self.channels * run.shape.volume()
    }

    /// Does nothing unless the model has components. Each signal is divided among this many `chunks`.
    pub fn add_run(&mut self, signals: &[usize], shape: Shape, chunks: usize, buffers: &mut Buffers) {
        if !self.weights.has_any() {
            return;
        }
        let planes = signals.len() * self.channels;
        let samples = planes * shape.volume();
        let smoothing = self.weights.has_background().then(|| {
            let fft = SignalFft::new(shape, buffers);
            buffers.reserve(self.smoothed, 8 * samples);
            buffers.reserve(self.bluestein, 8 * planes * fft.scratch());
            let of_axis = |axis: &Vec<usize>| {
                Vec::from_iter(axis.iter().map(|&frequency| eigenvalue(frequency, axis.len()) as f32))
            };
            let table = buffers.table(bytemuck::cast_slice(&fft.frequencies.each_ref().map(of_axis).concat()));
            (fft, table)
        });
        let [inputs, state] = [(); 2].map(|()| buffers.add("components", SAMPLE_BYTES * samples));
        let (weights, first_chunk) = (buffers.add("mask", 4 * samples), self.chunk_count());
        self.runs.push(Run {
            signals: signals.to_vec(),
            shape,
            chunks,
            first_chunk,
            inputs,
            weights,
            state,
            smoothing,
        });
        buffers.reserve(self.penalties, 8 * self.chunk_count());
    }

    /// Writes the coder's `data`. With `takes_step`, first fits the components to its `residual`.
    pub fn update(
        &self,
        run: &Run,
        layout: Layout,
        [residual, data]: [BufferId; 2],
        takes_step: bool,
    ) -> Vec<Dispatch> {
        let samples = self.samples(run);
        let (start, scale) = match layout {
            Layout::Interleaved { start } => (start, 1.0),
            Layout::Planar { scale } => (0, scale),
        };
        let kernel = |name: &'static str| {
            Kernel::new(name)
                .flag("PLANAR", matches!(layout, Layout::Planar { .. }))
                .flag("BACKGROUND", run.smoothing.is_some())
                .counts([("PARTS", self.parts), ("CHANNELS", self.channels)])
        };
        let with_common = |dispatch: Dispatch| {
            dispatch
                .index("volume", run.shape.volume())
                .index("start", start)
                .float("scale", scale)
                .float("bound", self.weights.bound().min(NO_BOUND))
                .reads(run.inputs, SAMPLE_BYTES * samples)
                .reads(run.weights, 4 * samples)
        };
        let coder_bytes = 4 * self.parts * samples;
        let mut out = Vec::new();
        if let Some((fft, eigenvalues)) = run.smoothing.as_ref().filter(|_| takes_step) {
            let transform =
                |inverse| fft.transform(self.smoothed, samples / run.shape.volume(), self.bluestein, inverse);
            out.push(
                with_common(Dispatch::each(kernel("components/fit_background"), samples))
                    .index("count", samples)
                    .reads(run.state, SAMPLE_BYTES * samples)
                    .reads(residual, coder_bytes)
                    .writes(self.smoothed, 8 * samples),
            );
            out.extend(transform(false));
            out.push(
                Dispatch::each(Kernel::new("components/smooth").with_element(Element::Complex), samples)
                    .index("count", samples)
                    .float("weight", self.weights.background_weight)
                    .extents("size", run.shape.extents())
                    .reads(*eigenvalues, 0)
                    .updates(self.smoothed, 8 * samples),
            );
            out.extend(transform(true));
        }
        out.push(
            with_common(Dispatch::groups(kernel("components/fit_outliers"), run.signals.len() * run.chunks))
                .index("chunks", run.chunks)
                .index("first_chunk", run.first_chunk)
                .float("outlier_weight", self.weights.outlier_weight)
                .index("takes_step", usize::from(takes_step))
                .reads(self.smoothed, 8 * samples * usize::from(run.smoothing.is_some()))
                .updates(run.state, SAMPLE_BYTES * samples)
                .updates(residual, coder_bytes)
                .writes(data, coder_bytes)
                .updates(self.penalties, 0),
        );
        out
    }

    /// Two real or complex values for each sample of a run. `values` gives them for a signal and an index into its planes.
    fn pairs(&self, run: &Run, values: impl Fn(usize, usize) -> [f64; 2]) -> Vec<[f32; 4]> {
        let volume = run.shape.volume();
        let of_sample = |signal: usize, sample: usize| {
            let index = sample / volume * self.parts * volume + sample % volume;
            let [re, im] =
                [values(signal, index), if self.parts == 2 { values(signal, index + volume) } else { [0.0; 2] }];
            [re[0], im[0], re[1], im[1]].map(|value| value as f32)
        };
        let samples =
            run.signals.iter().flat_map(|&signal| (0..self.channels * volume).map(move |sample| (signal, sample)));
        samples.map(|(signal, sample)| of_sample(signal, sample)).collect()
    }

    /// Takes new signals, whose components are zero.
    pub fn load(&mut self, executor: &mut Executor, problem: Problem<'_>) {
        self.weights = problem.spec.requirements.components;
        let pull = |signal: &Signal, index: usize| {
            signal.baseline.as_ref().map_or(0.0, |baseline| self.weights.background_weight * baseline.curvature[index])
        };
        let mut penalties = Vec::new();
        for run in &self.runs {
            let inputs = |signal: usize, index| {
                [problem.signals[signal].weighted_at(index), pull(&problem.signals[signal], index)]
            };
            executor.write(run.inputs, &self.pairs(run, inputs));
            let weights = self.pairs(run, |signal, index| [problem.signals[signal].weight(index), 0.0]);
            executor.write(run.weights, &Vec::from_iter(weights.into_iter().map(|own| own[0])));
            executor.clear(run.state);
            for &signal in &run.signals {
                let share = self.weights.of_baseline(&problem.signals[signal]) / run.chunks as f64;
                penalties.extend(std::iter::repeat_n([share as f32; 2], run.chunks));
            }
        }
        if !penalties.is_empty() {
            executor.write(self.penalties, &penalties);
        }
    }

    pub fn write(&self, executor: &mut Executor, components: &[Components]) {
        let values = |signal: usize, index: usize| {
            [&components[signal].background, &components[signal].outliers]
                .map(|all| all.get(index).copied().unwrap_or(0.0))
        };
        self.runs.iter().for_each(|run| executor.write(run.state, &self.pairs(run, values)));
    }

    pub fn read(&self, executor: &mut Executor) -> Result<Vec<Components>> {
        let mut all = vec![Components::default(); self.runs.iter().map(|run| run.signals.len()).sum()];
        for run in &self.runs {
            let floats = executor.read(&[(run.state, 4 * self.samples(run))])?;
            let volume = run.shape.volume();
            for (&signal, samples) in
                run.signals.iter().zip(floats.as_chunks::<4>().0.chunks_exact(self.channels * volume))
            {
                let planes = |exists: bool, first: usize| {
                    let parts = samples
                        .chunks_exact(volume)
                        .flat_map(|channel| (first..first + self.parts).map(move |part| (channel, part)));
                    parts
                        .filter(|_| exists)
                        .flat_map(|(channel, part)| channel.iter().map(move |sample| f64::from(sample[part])))
                        .collect()
                };
                all[signal] = Components {
                    background: planes(self.weights.has_background(), 0),
                    outliers: planes(self.weights.has_outliers(), 2),
                };
            }
        }
        Ok(all)
    }

    /// ½W‖∇b‖² + γ‖e‖₁ after the last step.
    pub fn read_penalty(&self, executor: &mut Executor) -> Result<f64> {
        if self.runs.is_empty() {
            return Ok(0.0);
        }
        Ok(executor
            .read(&[(self.penalties, 2 * self.chunk_count())])?
            .into_iter()
            .skip(1)
            .step_by(2)
            .map(f64::from)
            .sum())
    }
}
