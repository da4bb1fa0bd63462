//! Compares each of the denoiser's filters on a GPU with its CPU version, on the same input.

use dcsc_base::{Result, Shape};
use dcsc_denoise::backend::{CpuFilters, FilterBackend, Planes};
use dcsc_denoise::blocks::{threshold, wiener};
use dcsc_denoise::denoiser::WIENER_PASSES;
use dcsc_denoise::noise::{GaussianNoise, Spectrum};

use super::check::{Check, relative_error};
use super::noise;
use crate::coders::Device;

/// Rounding may move one coefficient across its threshold, or swap the last block of one stack.
const DECISION_TOLERANCE: f64 = 1e-2;
const TOLERANCE: f64 = 1e-4;
/// The planes, for signals with one, two and three axes. In the last, a stack has too few blocks.
const SHAPES: [&[usize]; 3] = [&[301], &[23, 67], &[6, 6, 7]];

type Step<'a> = &'a dyn Fn(&mut dyn FilterBackend);

pub fn compare(device: &Device, axes: usize, is_correlated: bool) -> Result<Vec<Check>> {
    let (shape, channels) = (Shape::new(SHAPES[axes - 1]).expect("the sizes are above 0"), 1 + axes % 2);
    let falling = |channel: usize| Spectrum::new(axes, move |[t, y, x]| 1.0 / (0.3 + t + y + (1 + channel) as f64 * x));
    let model = match is_correlated {
        true => GaussianNoise::correlated((0..channels).map(falling).collect(), false),
        false => GaussianNoise::white(1.0),
    };
    let signal = noise(&[shape.sizes()], channels, 1).remove(0);
    let rms = (2.0 * signal.half_energy() / signal.samples.len() as f64).sqrt();
    let noisy: Vec<f32> = signal.samples.iter().map(|sample| (2.0 * sample / rms) as f32).collect();
    let mut cpu = CpuFilters::new(shape, channels);
    let mut gpu = device.filter_backend(shape, channels, is_correlated)?;
    cpu.write(Planes::Noisy, noisy.clone());
    gpu.write(Planes::Noisy, noisy.clone());

    let name =
        format!("{shape}, {channels} channel(s), denoiser{}", if is_correlated { ", correlated noise" } else { "" });
    let (mut guide, mut checks) = (noisy, Vec::new());
    // Each step starts from the CPU's last result, and the change that it makes is compared.
    let mut check = |kernels: &'static str, tolerance: f64, planes: Planes, step: Step<'_>| -> Result<()> {
        let mut results = Vec::new();
        for backend in [&mut *gpu, &mut cpu] {
            step(backend);
            results.push(backend.take(planes)?);
        }
        let change = |result: &[f32]| Vec::from_iter(result.iter().zip(&guide).map(|(new, old)| f64::from(new - old)));
        checks.push(Check::new(&name, kernels, relative_error(&change(&results[0]), &change(&results[1])), tolerance));
        [&mut *gpu, &mut cpu].into_iter().for_each(|backend| backend.write(planes, results[1].clone()));
        if planes == Planes::Guide {
            guide = results.remove(1);
        }
        Ok(())
    };
    let grid = threshold::grid(shape, [1; 3]);
    let of_coefficient =
        |index: usize| if index.is_multiple_of(grid.size.volume()) { -1.0 } else { 1.0 + (index % 5) as f32 };
    let thresholds: Vec<f32> = (0..channels * grid.size.volume()).map(of_coefficient).collect();
    check("threshold, average", DECISION_TOLERANCE, Planes::Guide, &|backend| backend.threshold(&grid, &thresholds))?;
    check("split_detail", TOLERANCE, Planes::Detail, &|backend| backend.split_detail())?;
    check("blend", TOLERANCE, Planes::Guide, &|backend| backend.blend(0.6, 1.5))?;
    for &pass in WIENER_PASSES[axes - 1] {
        let grid = pass.grid(shape, [2; 3]);
        let precisions = wiener::precisions(model.covariances(grid.size), grid.size);
        check("search, wiener, average", DECISION_TOLERANCE, Planes::Guide, &|backend| {
            backend.wiener(&grid, pass, &precisions)
        })?;
    }
    Ok(checks)
}
