//! Runs each of a device's steps beside the plain f64 path.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde::Serialize;

use crate::backend::{
    Backend, CodeWeights, CodingStep, FilterVector, FilterWeight, Method, NormConstraint, Penalty, Problem,
    SampleVector, Scalar,
};
use crate::device::{Device, DeviceInfo, DeviceOptions};
use crate::error::Result;
use crate::event::Observer;
use crate::model::{Code, Medium, Precision, Shape, Signal, norm};
use crate::solver::constraints::Constraints;
use crate::solver::{dictionary_step, start};

/// For one step, and for steps that feed on each other's rounding.
const STEP: f64 = 2e-5;
const SOLVE: f64 = 1e-3;

/// One comparison with the f64 path.
#[derive(Debug, Clone, Serialize)]
pub struct Check {
    pub problem: String,
    /// The step, which builds on those before it.
    pub kernels: &'static str,
    /// Relative, in the Euclidean norm.
    pub error: f64,
    pub tolerance: f64,
    pub passed: bool,
}

/// The result of [`verify`].
#[derive(Debug, Clone, Serialize)]
pub struct Verification {
    pub device: DeviceInfo,
    pub checks: Vec<Check>,
    pub passed: bool,
}

/// Checks the chosen device. `auto` means the best adapter here, even a software one.
pub fn verify(options: &DeviceOptions, observer: Observer<'_>) -> Result<Verification> {
    let device = Device::open_to_check(options, observer)?;
    let cases: [(&[usize], &[usize], usize); 4] =
        [(&[40, 36], &[7, 7], 1), (&[31, 37], &[5, 6], 3), (&[6, 16, 20], &[3, 5, 5], 3), (&[2400], &[33], 2)];
    let mut checks = Vec::new();
    for (shape, size, channels) in cases {
        let signals = noise(&[shape, shape], channels, 1);
        let filter_size = Shape::new(size).expect("the sizes are above 0");
        for method in [Method::Published, device.fastest_method()] {
            checks.extend(compare(&device, method, Problem::new(&signals, 6, filter_size))?);
        }
    }
    let (shape, size, channels) = cases[0];
    let signals = masked(noise(&[shape; 3], channels, 1));
    let filter_size = Shape::new(size).expect("the sizes are above 0");
    for (weights, grouped) in [(weights(&signals, 6, false), false), (weights(&signals, 6, true), true)] {
        let grouped = grouped && device.fastest_method() != Method::WorkingSet;
        let problem = Problem { weights: &weights, grouped, ..Problem::new(&signals, 6, filter_size) };
        checks.extend(compare(&device, device.fastest_method(), problem)?);
    }
    Ok(Verification { device: device.info(), passed: checks.iter().all(|check| check.passed), checks })
}

/// Gaussian signals of these shapes.
pub(crate) fn noise(shapes: &[&[usize]], channels: usize, seed: u64) -> Vec<Signal> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let signal = |sizes: &&[usize]| {
        let shape = Shape::new(sizes).expect("the sizes are above 0");
        let samples = (0..channels * shape.volume()).map(|_| random.sample(StandardNormal)).collect();
        Signal::new("noise", Medium::Array, shape, samples)
    };
    shapes.iter().map(signal).collect()
}

/// With about a third of the samples missing, and a third of weight ½.
pub(crate) fn masked(signals: Vec<Signal>) -> Vec<Signal> {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mask = |signal: Signal| {
        let weights = signal.samples.iter().map(|_| f64::from(random.random_range(0..3)) / 2.0).collect();
        signal.masked(weights).expect("some weights are above 0")
    };
    signals.into_iter().map(mask).collect()
}

/// Weights from ½ to 2, for each filter or for each code.
pub(crate) fn weights(signals: &[Signal], filters: usize, per_code: bool) -> CodeWeights {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut draw = |count: usize| (0..count).map(|_| random.random_range(0.5..2.0)).collect();
    match per_code {
        true => CodeWeights::PerCode(signals.iter().map(|signal| draw(filters * signal.shape.volume())).collect()),
        false => CodeWeights::PerFilter(draw(filters)),
    }
}

/// A problem with weights is also checked with all the other penalties, and with constraints.
fn extras(problem: Problem<'_>, beta: f64) -> (Penalty, Constraints) {
    if problem.weights.is_uniform() {
        return (Penalty::l1(beta), Constraints::default());
    }
    let group = if problem.grouped { beta } else { 0.0 };
    let non_negative = matches!(problem.weights, CodeWeights::PerFilter(_));
    let constraints = Constraints { fixed: 1, non_negative, zero_mean: !non_negative, ..Constraints::default() };
    (Penalty { beta, l2: 0.2, group, non_negative }, constraints)
}

pub(crate) fn relative_error(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    norm(&found.iter().zip(expected).map(|(found, expected)| found - expected).collect::<Vec<_>>()) / norm(expected)
}

/// All maps of all signals, one after another.
pub(crate) fn dense(codes: Vec<Vec<Code>>, problem: Problem<'_>) -> Vec<f64> {
    let maps = |(codes, signal): (Vec<Code>, &Signal)| {
        let mut maps = vec![0.0; problem.filters * signal.shape.volume()];
        codes.iter().for_each(|code| maps[code.filter * signal.shape.volume() + code.position] = code.value);
        maps
    };
    codes.into_iter().zip(problem.signals).flat_map(maps).collect()
}

pub(crate) fn compare(device: &Device, method: Method, problem: Problem<'_>) -> Result<Vec<Check>> {
    let (steps, kind): (Steps, _) = match method {
        Method::Published => (published_steps, "paper schedule"),
        Method::Admm => (admm_steps, "fast schedule"),
        Method::WorkingSet => (optimum_steps, "working set"),
    };
    let exercise = |device: &Device| {
        let mut backend = device.backend(problem, method)?;
        let mut outcomes = Vec::new();
        let mut note =
            |kernels: &'static str, tolerance: f64, values: Vec<f64>| outcomes.push((kernels, tolerance, values));
        let largest = first_steps(&mut *backend, problem, &mut note)?;
        steps(&mut *backend, problem, largest, &mut note).map(|()| outcomes)
    };
    let found = exercise(device)?;
    let expected = exercise(&Device::Cpu(Precision::F64))?;
    let extra = if problem.grouped {
        "mask, groups"
    } else if problem.is_masked() {
        "mask, weights"
    } else {
        kind
    };
    let name = format!("{}, {} channel(s), {extra}", problem.signals[0].shape, problem.channels);
    let check = |((kernels, tolerance, found), (_, _, expected)): (Outcome, Outcome)| {
        let error = relative_error(&found, &expected);
        Check { problem: name.clone(), kernels, error, tolerance, passed: error <= tolerance }
    };
    Ok(found.into_iter().zip(expected).map(check).collect())
}

/// A step's name, its tolerance and what it gave.
type Outcome = (&'static str, f64, Vec<f64>);
type Note<'a> = &'a mut dyn FnMut(&'static str, f64, Vec<f64>);
/// What follows [`first_steps`], given ‖Dᵀx‖∞.
type Steps = fn(&mut dyn Backend, Problem<'_>, f64, Note<'_>) -> Result<()>;

fn first_steps(backend: &mut dyn Backend, problem: Problem<'_>, note: Note<'_>) -> Result<f64> {
    backend.copy(SampleVector::Residual.into(), SampleVector::Data.into());
    note("upload, combine, download", STEP, backend.read_residual()?.concat());
    backend.dot(&[(SampleVector::Data.into(), SampleVector::Residual.into())], Scalar::Energy);
    note("dot, total", STEP, vec![backend.read_scalar(Scalar::Energy)?]);
    let filters: Vec<f64> = start::gaussian(problem, 2).iter().map(|tap| 3.0 * tap).collect();
    backend.write_filters(FilterVector::Dictionary, &filters);
    backend.normalize(FilterVector::Dictionary, NormConstraint::AtMostUnit);
    note("normalize", STEP, [backend.read_filters(FilterVector::Dictionary)?, backend.read_norms()?].concat());
    backend.copy(FilterVector::Previous.into(), FilterVector::Dictionary.into());
    backend.use_dictionary();
    let largest = backend.largest_correlation()?;
    note("the largest correlation", STEP, vec![largest]);
    Ok(largest)
}

fn matvec_steps(backend: &mut dyn Backend, tolerance: f64, note: Note<'_>) -> Result<()> {
    backend.commit_codes();
    let measures = backend.code_stats()?;
    note("the codes' norms", tolerance, [&measures.multipliers[..], &measures.energy, &[measures.data_term]].concat());
    backend.convolve_codes(FilterVector::Previous, SampleVector::Residual);
    note("convolve_codes", tolerance, backend.read_residual()?.concat());
    backend.correlate_codes(SampleVector::Data, FilterVector::Residual);
    note("correlate_codes", tolerance, backend.read_filters(FilterVector::Residual)?);
    backend.axpby_per_filter(FilterVector::Product, 0.0, FilterVector::Residual, 1.0, FilterWeight::InverseDiagonal);
    note("weigh", tolerance, backend.read_filters(FilterVector::Product)?);
    Ok(())
}

fn admm_steps(backend: &mut dyn Backend, problem: Problem<'_>, largest: f64, note: Note<'_>) -> Result<()> {
    let (penalty, constraints) = extras(problem, 0.02 * largest);
    let mut step = CodingStep { penalty, ..CodingStep::new(1, 0.0, 0.5, 1.8) };
    for (name, rho, relaxation) in
        [("factor, lambda_solve, project", 0.5, 1.8), ("a second iteration", 0.5, 1.8), ("a change of ρ", 0.8, 1.0)]
    {
        step.rho = rho;
        step.relaxation = relaxation;
        backend.improve_codes(step);
        note(name, STEP, dense(backend.read_codes()?, problem));
    }
    backend.commit_codes();
    // It is a difference, so its rounding is that of the residual.
    note("the mismatch", STEP, vec![backend.measure_mismatch()?.sqrt(), backend.code_stats()?.data_term.sqrt()]);
    matvec_steps(backend, STEP, note)?;
    constraints.load(backend, problem);
    note("‖θ‖", STEP, vec![backend.code_stats()?.dual_energy]);
    for rho in [0.8, 0.6, 0.6, 0.9] {
        backend.commit_codes();
        dictionary_step::interleaved(backend, &constraints, None, 3, 0.5)?;
        backend.use_dictionary();
        backend.improve_codes(CodingStep { rho, relaxation: 1.8, ..step });
        backend.improve_codes(CodingStep { rho, ..step });
    }
    note("a short solve: filters", SOLVE, backend.read_filters(FilterVector::Dictionary)?);
    note("a short solve: codes", SOLVE, dense(backend.read_codes()?, problem));
    backend.commit_codes();
    let measures = backend.code_stats()?;
    note("a short solve: objective", SOLVE, vec![measures.data_term + measures.multipliers.iter().sum::<f64>()]);
    Ok(())
}

fn published_steps(backend: &mut dyn Backend, problem: Problem<'_>, largest: f64, note: Note<'_>) -> Result<()> {
    let [change, energy] = backend.improve_codes_and_compare(CodingStep::new(3, 0.02 * largest, 0.5, 1.8))?;
    let change = (change / energy).sqrt();
    note("the codes' change", STEP, vec![change]);
    backend.restart(problem);
    admm_steps(backend, problem, largest, note)
}

/// The working set has other iterates than ADMM, so both are taken to the optimum.
fn optimum_steps(backend: &mut dyn Backend, problem: Problem<'_>, largest: f64, note: Note<'_>) -> Result<()> {
    let step = CodingStep { penalty: extras(problem, 0.4 * largest).0, ..CodingStep::new(20, 0.0, 0.3, 1.5) };
    (0..30).for_each(|_| backend.improve_codes(step));
    matvec_steps(backend, SOLVE, note)
}
