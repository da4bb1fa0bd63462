//! The built-in learning problem of the benchmark, set up on one device.

use std::time::Instant;

use dcsc_base::{Precision, Result, Signal};
use dcsc_core::backend::profile::{KernelCost, Profile, Roofline};
use dcsc_core::backend::{FilterVector, ResidentBackend};
use dcsc_core::model::{Coder, Penalty, Preprocessing, Schedule, SignalStats};
use dcsc_core::solver::learner::Learner;
use dcsc_core::solver::stopping::{Record, StopCriteria, StopReason};
use dcsc_core::solver::{SolverSettings, initial_filters};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;

use crate::coders::Device;
use crate::data::preprocess;
use crate::device_selection::open_for_benchmark;
use crate::options::DeviceOptions;
use crate::verify::TestProblem;

const FILTERS: usize = 49;
pub const FILTER_SIZE: &[usize] = &[11, 11];
pub const BETA: f64 = 0.5;

/// A problem with `copies` of the embedded photographs. Each copy is shifted differently.
pub fn photographs(colour: bool, copies: usize) -> Result<TestProblem> {
    let mut originals = crate::input::photographs()?;
    for signal in &mut originals {
        if !colour {
            signal.samples.truncate(signal.shape.volume());
        }
        preprocess::apply(Preprocessing::Contrast, signal);
    }
    let shifted = |copy: usize, signal: &Signal| {
        let mut signal = signal.clone();
        let volume = signal.shape.volume();
        signal.samples.chunks_exact_mut(volume).for_each(|plane| plane.rotate_left(copy * 1237 % volume));
        signal
    };
    Ok(problem_of((0..copies).flat_map(|copy| originals.iter().map(move |signal| shifted(copy, signal))).collect()))
}

pub fn problem_of(signals: Vec<Signal>) -> TestProblem {
    TestProblem::new(signals, FILTERS, FILTER_SIZE)
}

/// Masks a random fifth of the samples.
pub fn with_holes(signal: Signal) -> Signal {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let weights = signal.samples.iter().map(|_| f64::from(random.random_bool(0.8))).collect();
    signal.masked(weights).expect("some samples are left")
}

/// The seconds that `work` takes, and its result.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let start_time = Instant::now();
    work().map(|result| (start_time.elapsed().as_secs_f64(), result))
}

pub fn criteria(max_iterations: Option<usize>, seconds: f64, target: Option<f64>) -> StopCriteria {
    StopCriteria { max_iterations, seconds: Some(seconds), target, ..StopCriteria::NONE }
}

/// A run of learning on one problem, with one coder.
pub struct BenchRun<'a> {
    problem: &'a TestProblem,
    pub backend: Box<dyn ResidentBackend>,
    /// The first call of [`Self::learn`] after [`Self::restart`] creates it.
    learner: Option<Learner>,
}

impl<'a> BenchRun<'a> {
    /// Call [`Self::restart`] before learning.
    pub fn new(device: &Device, coder: Coder, problem: &'a TestProblem) -> Result<Self> {
        Ok(Self { problem, backend: problem.backend(device, coder)?, learner: None })
    }

    /// Uploads the problem and its initial filters, and waits for the upload.
    pub fn restart(&mut self) -> Result<()> {
        self.learner = None;
        self.backend.load(self.problem.problem());
        self.backend
            .write_filters(FilterVector::Dictionary, &initial_filters::gaussian(self.problem.spec.dictionary, 0));
        self.backend.use_dictionary();
        self.backend.read_norms().map(drop)
    }

    /// Continues until a criterion is met. The seconds count from this call.
    pub fn learn(&mut self, criteria: StopCriteria) -> Result<(Record, StopReason)> {
        let learner = self.learner.get_or_insert_with(|| {
            let code_scale = SignalStats::of(&self.problem.signals).rms() / BETA;
            let settings =
                SolverSettings { penalty: Penalty::l1(BETA), schedule: Schedule::Fast, rho: None, code_scale };
            Learner::new(&mut *self.backend, self.problem.spec.dictionary, settings, Default::default())
        });
        let start_time = Instant::now();
        loop {
            learner.advance(&mut *self.backend, &criteria)?;
            let seconds = start_time.elapsed().as_secs_f64();
            let record = Record { iteration: learner.iteration, seconds, objective: learner.objective.total() };
            if let Some(reason) = learner.stop_reason(&criteria, &[record]) {
                return Ok((record, reason));
            }
        }
    }
}

/// Times each kernel of a run of learning.
pub struct KernelTimer<'a> {
    run: BenchRun<'a>,
    profile: Profile,
    roofline: Roofline,
    iteration: usize,
}

impl<'a> KernelTimer<'a> {
    /// Takes the first steps untimed, because their codes are unusually dense.
    pub fn new(device: &Device, coder: Coder, problem: &'a TestProblem, roofline: Roofline) -> Result<Self> {
        let profile = Profile::default();
        let mut run = BenchRun::new(&device.clone().with_profile(&profile), coder, problem)?;
        run.restart()?;
        let mut timer = Self { run, profile, roofline, iteration: 0 };
        timer.time_steps(10).map(|_| timer)
    }

    /// Takes `count` more steps, and returns each kernel's time, the longest first.
    pub fn time_steps(&mut self, count: usize) -> Result<Vec<KernelTime>> {
        self.iteration += count;
        self.run.learn(StopCriteria { max_iterations: Some(self.iteration), ..StopCriteria::NONE })?;
        let mut kernels: Vec<_> =
            self.profile.take().into_iter().map(|(name, cost)| KernelTime::new(name, cost, self.roofline)).collect();
        kernels.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
        Ok(kernels)
    }
}

/// This function serves the project's own benchmarks, and may change in any release.
#[doc(hidden)]
pub fn with_kernel_timer(
    options: &DeviceOptions,
    measure: impl FnOnce(&mut dyn FnMut() -> Vec<KernelTime>),
) -> Result<()> {
    let problem = photographs(false, 1)?;
    let device = open_for_benchmark(options, &mut |_| {})?;
    let coder = if options.precision == Precision::F64 { Coder::Admm } else { Coder::WorkingSet };
    let mut timer = KernelTimer::new(&device, coder, &problem, Roofline::default())?;
    measure(&mut || timer.time_steps(2).unwrap_or_default());
    Ok(())
}

/// All runs of one kernel in a few steps of learning.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct KernelTime {
    pub name: &'static str,
    pub runs: usize,
    pub seconds: f64,
    pub gigabytes_per_second: f64,
    pub gigaflops: f64,
    /// The least time that the kernel's traffic or its arithmetic allows, divided by the time that the kernel took.
    pub share_of_roofline: f64,
}

impl KernelTime {
    fn new(name: &'static str, cost: KernelCost, roofline: Roofline) -> Self {
        let [bytes, multiplies] = [cost.bytes, cost.multiplies].map(|count| count as f64 / cost.seconds.max(1e-9));
        Self {
            name,
            runs: cost.runs,
            seconds: cost.seconds,
            gigabytes_per_second: bytes / 1e9,
            gigaflops: 2.0 * multiplies / 1e9,
            share_of_roofline: (bytes / roofline.bytes).max(multiplies / roofline.multiplies),
        }
    }
}
