//! Before a job, checks the kernels that it will use against the CPU. A pass is remembered for the adapter and driver.

use dcsc_base::{Error, Result, message};
use dcsc_core::model::{Coder, ProblemSpec};

use super::{Check, TestProblem, compare, features_of, filters, masked, noise, working_set};
use crate::coders::{BackendBuilder, Device, DeviceSpec};
use crate::gpu::{Context, digest};

/// The test signal is larger than a filter by at most this much along each axis, for one, two and three axes.
const MARGINS: [usize; 3] = [600, 24, 8];
/// With more filters the margins shrink, so that the check stays short.
const USUAL_FILTERS: f64 = 256.0;

/// A small signal with the job's dictionary. It is cut into the job's tiles, so it runs the job's own pipelines.
fn like_job(spec: &ProblemSpec) -> TestProblem {
    let size = spec.dictionary.filter_size;
    let largest = spec.examples.largest;
    let shrinkage = (spec.dictionary.filters as f64 / USUAL_FILTERS).max(1.0).powf((size.axes() as f64).recip());
    let margin = (MARGINS[size.axes() - 1] as f64 / shrinkage) as usize;
    let sizes = largest.sizes().iter().zip(size.sizes()).map(|(&whole, taps)| whole.min(taps + margin));
    let signals = noise(&vec![&sizes.collect::<Vec<_>>()[..]; spec.blocks().joined], spec.dictionary.channels, 1);
    let problem = TestProblem::new(
        if spec.is_masked() { masked(signals) } else { signals },
        spec.dictionary.filters,
        size.sizes(),
    );
    let spec = ProblemSpec { examples: problem.spec.examples, all_shapes: vec![largest], ..spec.clone() };
    let weights = spec.weights;
    let model = spec.requirements;
    TestProblem { spec, ..problem }.with_wider_model(&model).with_unit_weights(weights)
}

/// ADMM's transforms are compiled for the size of a signal, so a small problem can only run other variants of them.
fn with_features_of_job(spec: &ProblemSpec) -> TestProblem {
    let mut model = spec.requirements;
    model.penalty.blocks.joined = model.penalty.blocks.joined.min(2);
    let signals = noise(&vec![&[12, 10][..]; model.penalty.blocks.joined], 2, 1);
    let problem =
        TestProblem::new(if spec.is_masked() { masked(signals) } else { signals }, 3 * spec.blocks().parts, &[3, 4]);
    let problem = problem.with_wider_model(&model).with_weights(spec.weights);
    if spec.requirements.penalty.has_groups() { problem.with_groups() } else { problem }
}

/// Fails if the builder's GPU computes wrong results. On the CPU it does nothing.
pub fn check_before_first_use(builder: &BackendBuilder, spec: &ProblemSpec) -> Result<()> {
    let BackendBuilder { factory, device } = builder;
    let Some(context) = device.gpu_context() else { return Ok(()) };
    let on_device = DeviceSpec::Gpu { limits: context.limits, shares_memory: context.kind.shares_memory() };
    let features = (factory.coder(), features_of(spec));
    let problem = if factory.coder() == Coder::WorkingSet { like_job(spec) } else { with_features_of_job(spec) };
    let variants = format!("{features:?} {}", factory.kernel_variants(&problem.spec, on_device)?);
    check_once(device, &variants, || match factory.coder() {
        Coder::WorkingSet => working_set::compare(device, &problem, ""),
        coder => compare(device, coder, &problem),
    })
}

/// The same for the denoiser's filters.
pub fn check_filters_before_first_use(device: &Device, axes: usize, is_correlated: bool) -> Result<()> {
    check_once(device, &format!("denoiser {axes} {is_correlated}"), || filters::compare(device, axes, is_correlated))
}

fn check_once(device: &Device, variants: &str, compare: impl FnOnce() -> Result<Vec<Check>>) -> Result<()> {
    let key = digest([variants.as_bytes()]);
    let is_unchecked = |context: &&Context| !context.record.get(|record| record.passed_checks.contains(&key));
    let Some(context) = device.gpu_context().filter(is_unchecked) else { return Ok(()) };
    let checks = compare()?;
    if let Some(failed) = checks.iter().find(|check| !check.passed) {
        return Err(Error::Device(message!(
            (device.info().name),
            " computes wrong results (",
            (failed.kernels),
            ": an error of ",
            (format!("{:.1e}", failed.error)),
            "); update its driver, or pass ",
            [device = "cpu"]
        )));
    }
    context.record.update(|record| record.passed_checks.extend([key]));
    Ok(())
}
