//! A built-in learning problem, set up on one device.

use std::time::Instant;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::KernelTime;
use crate::backend::profile::{Profile, Roofline};
use crate::backend::{Backend, FilterVector, Method, Penalty, Problem};
use crate::device::{Device, DeviceOptions};
use crate::error::Result;
use crate::model::{Preprocessing, Shape, Signal};
use crate::solver::learn::Learner;
use crate::solver::stopping::{Record, StopCriteria, StopReason};
use crate::solver::{Schedule, Settings, start};

pub const FILTERS: usize = 49;
const BETA: f64 = 0.5;

/// The embedded photographs, `copies` times over, each copy shifted.
pub fn photographs(colour: bool, copies: usize) -> Result<Vec<Signal>> {
    let mut originals = crate::io::photographs()?;
    for signal in &mut originals {
        if !colour {
            signal.samples.truncate(signal.shape.volume());
        }
        crate::preprocess::apply(Preprocessing::Contrast, signal);
    }
    let shifted = |copy: usize, signal: &Signal| {
        let mut signal = signal.clone();
        let volume = signal.shape.volume();
        signal.samples.chunks_exact_mut(volume).for_each(|plane| plane.rotate_left(copy * 1237 % volume));
        signal
    };
    Ok((0..copies).flat_map(|copy| originals.iter().map(move |signal| shifted(copy, signal))).collect())
}

/// With a fifth of the samples missing, at random.
pub fn with_holes(signal: Signal) -> Signal {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let weights = signal.samples.iter().map(|_| f64::from(random.random_bool(0.8))).collect();
    signal.masked(weights).expect("some samples are left")
}

pub fn problem(signals: &[Signal]) -> Problem<'_> {
    Problem::new(signals, FILTERS, Shape::new(&[11, 11]).expect("the sizes are above 0"))
}

/// The seconds that `work` takes, and what it gives.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let began = Instant::now();
    work().map(|result| (began.elapsed().as_secs_f64(), result))
}

/// Uploads the problem and its start, and waits for that.
pub fn load(backend: &mut dyn Backend, problem: Problem<'_>) -> Result<()> {
    backend.restart(problem);
    backend.write_filters(FilterVector::Dictionary, &start::gaussian(problem, 0));
    backend.use_dictionary();
    backend.read_norms().map(drop)
}

pub fn learner<'a>(backend: &'a mut dyn Backend, problem: Problem<'a>) -> Learner<'a> {
    let code_scale = Signal::rms(problem.signals) / BETA;
    Learner::new(
        backend,
        problem,
        Settings { penalty: Penalty::l1(BETA), schedule: Schedule::Fast, rho: None, code_scale },
        Default::default(),
    )
}

/// Learns until a limit is met.
pub fn learn(learner: &mut Learner<'_>, limits: StopCriteria) -> Result<(Record, StopReason)> {
    let began = Instant::now();
    loop {
        learner.advance(&limits)?;
        let iteration = learner.iteration;
        let objective = learner.objective.total();
        let record = Record { iteration, seconds: began.elapsed().as_secs_f64(), objective };
        if let Some(reason) = learner.stop_reason(&limits, &[record]) {
            return Ok((record, reason));
        }
    }
}

pub fn limits(max_iterations: Option<usize>, seconds: f64, target: Option<f64>) -> StopCriteria {
    StopCriteria { max_iterations, seconds: Some(seconds), target, ..StopCriteria::NONE }
}

/// Gives `measure` a function that takes one more step of learning and returns each kernel's time,
/// the costliest first. The first steps, whose codes are unusually dense, are already taken.
pub fn with_steps<T>(
    device: &Device,
    method: Method,
    signals: &[Signal],
    roofline: Roofline,
    measure: impl FnOnce(&mut dyn FnMut(usize) -> Result<Vec<KernelTime>>) -> Result<T>,
) -> Result<T> {
    let problem = problem(signals);
    let profile = Profile::default();
    let mut backend = device.profiled_backend(problem, method, Some(&profile))?;
    load(&mut *backend, problem)?;
    let mut learner = learner(&mut *backend, problem);
    let mut steps = |count: usize| {
        let max_iterations = Some(learner.iteration + count);
        learn(&mut learner, StopCriteria { max_iterations, ..StopCriteria::NONE })?;
        let mut kernels: Vec<_> =
            profile.take().into_iter().map(|(name, cost)| KernelTime::new(name, cost, roofline)).collect();
        kernels.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
        Ok(kernels)
    };
    steps(10)?;
    measure(&mut steps)
}

/// For the project's own benchmarks; it may change in any release.
#[doc(hidden)]
pub fn with_kernel_timer(
    options: &DeviceOptions,
    measure: impl FnOnce(&mut dyn FnMut() -> Vec<KernelTime>),
) -> Result<()> {
    let device = Device::open_any(options, &mut |_| {})?;
    with_steps(&device, device.fastest_method(), &photographs(false, 1)?, Roofline::default(), |steps| {
        measure(&mut || steps(2).unwrap_or_default());
        Ok(())
    })
}
