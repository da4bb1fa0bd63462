//! Tests of `denoise` and `inpaint`.

use dcsc_gpu::{DeviceKind, Noise, RestoreOptions, Restored, Signal, io};
use ndarray::{ArrayD, Axis, s};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::shared::{self, load};
use crate::support::*;

/// An embedded photograph that the built-in dictionaries have not seen, with axes `n c y x`.
fn astronaut() -> ArrayD<f64> {
    io::samples(&Default::default()).unwrap()[0].values().insert_axis(Axis(0))
}

fn array(restored: Restored) -> ArrayD<f64> {
    restored.signals[0].values().insert_axis(Axis(0))
}

fn denoise(noisy: &ArrayD<f64>, change: impl FnOnce(&mut RestoreOptions)) -> Restored {
    let mut options = RestoreOptions::default();
    change(&mut options);
    dcsc_gpu::denoise(signals(noisy), &options, &mut |_| {}).unwrap()
}

#[test]
fn the_defaults_beat_sporcos_examples_by_half_a_decibel() {
    let Some(cases) = shared::data("restore") else { return };
    let folder = Folder::new();
    for (kind, axes, published) in [("grey", "yx", [27.11, 25.59]), ("colour", "yxc", [27.68, 28.90])] {
        for name in ["clean", "noisy", "holed", "mask"] {
            std::fs::copy(cases.join(format!("{kind}_{name}.npy")), folder.path(&format!("{name}.npy"))).unwrap();
        }
        for (command, published) in
            ["denoise noisy.npy", "inpaint holed.npy --mask mask.npy"].into_iter().zip(published)
        {
            let report = folder.json(&format!("{command} --axes {axes} -o out.npy --reference clean.npy"));
            let found = psnr(&load(folder.path("out.npy")), &load(folder.path("clean.npy")));
            assert!(
                found > published + 0.5 && (report["psnr"].as_f64().unwrap() - found).abs() < 1e-3,
                "{kind} {command}: {found}"
            );
        }
    }
}

#[test]
fn noise_is_measured_and_removed_at_any_scale() {
    let clean = astronaut();
    let noisy = &clean + 0.1 * noise(clean.shape(), 1);
    let restored = denoise(&noisy, |_| {});
    assert!((restored.sigma.unwrap() / 0.1 - 1.0).abs() < 0.08, "{:?}", restored.sigma);
    let restored = array(restored);
    assert!(psnr(&restored, &clean) > 25.0, "{}", psnr(&restored, &clean));
    assert!(psnr(&((array(denoise(&(&noisy * 1e4 - 3e5), |_| {})) + 3e5) / 1e4), &restored) > 55.0);
    for (adapt, filters) in [(true, None), (false, Some(16))] {
        assert!(
            psnr(&array(denoise(&noisy, |options| (options.adapt, options.filters) = (adapt, filters))), &clean) > 25.0
        );
    }
}

#[test]
fn both_devices_restore_alike() {
    let clean = astronaut().slice(s![.., .., 10..40, 30..64]).to_owned().into_dyn();
    let mask = noise(clean.shape(), 2).mapv(|value| f64::from(value > 0.0));
    let [cpu, gpu] = [DeviceKind::Cpu, DeviceKind::Vulkan].map(|kind| {
        let mut options = RestoreOptions::default();
        options.device.kind = kind;
        let inpainted = dcsc_gpu::inpaint(masked(&clean, &mask), &options, &mut |_| {}).unwrap();
        assert_eq!(inpainted.report.device.backend == "cpu", kind == DeviceKind::Cpu);
        let inpainted = array(inpainted);
        assert_eq!(&inpainted * &mask, &clean * &mask);
        let denoised = array(denoise(&(&clean + 0.05 * noise(clean.shape(), 1)), |options| options.device.kind = kind));
        [psnr(&inpainted, &clean), psnr(&denoised, &clean)]
    });
    assert!((0..2).all(|task| cpu[task] > 25.0 && (cpu[task] - gpu[task]).abs() < 0.5), "{cpu:?} {gpu:?}");
}

#[test]
fn impulses_are_replaced_and_the_rest_is_kept() {
    let clean = astronaut();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let salted = clean.mapv(|sample| if random.random_bool(0.2) { f64::from(random.random::<bool>()) } else { sample });
    let restored = array(denoise(&salted, |options| options.noise = Noise::Impulse));
    assert!(psnr(&restored, &clean) > 31.0, "{}", psnr(&restored, &clean));
    assert!(restored.iter().zip(&clean).filter(|(new, old)| new == old).count() > 7700);
    let hot =
        clean.mapv(|sample| if random.random_bool(0.01) { sample + random.random_range(3.0..9.0) } else { sample });
    assert!(psnr(&array(denoise(&hot, |options| options.noise = Noise::Impulse)), &clean) > 40.0);
}

#[test]
fn a_dim_stack_with_shot_noise_is_better_as_a_volume() {
    let folder = Folder::new();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let ridge =
        |at: ndarray::IxDyn| ((0.2 * at[2] as f64 + 0.15 * at[0] as f64).sin() + (0.17 * at[1] as f64).cos()).powi(2);
    let clean = ArrayD::from_shape_fn(&[12, 48, 48][..], |at| 300.0 + 3000.0 * (-4.0 * ridge(at)).exp());
    let mut photons = |mean: f64| random.sample::<f64, _>(rand_distr::Poisson::new(mean / 100.0).unwrap());
    for (name, stack) in [("clean.tif", clean.clone()), ("noisy.tif", clean.mapv(|mean| 100.0 * photons(mean)))] {
        let mut encoder = tiff::encoder::TiffEncoder::new(std::fs::File::create(folder.path(name)).unwrap()).unwrap();
        for page in stack.outer_iter() {
            let samples: Vec<u16> = page.iter().map(|&sample| sample as u16).collect();
            encoder.write_image::<tiff::encoder::colortype::Gray16>(48, 48, &samples).unwrap();
        }
    }
    let read = |name: &str| {
        let pages = io::read_signals(&[folder.path(name)], &Default::default(), None, &mut |_| {}).unwrap();
        ArrayD::from_shape_vec(clean.shape(), pages.iter().flat_map(Signal::values).collect()).unwrap()
    };
    let [slices, volume] = ["", " --volume"].map(|flag| {
        folder.run(&format!("denoise noisy.tif --noise poisson -o out.tif{flag}"));
        let mut decoder = tiff::decoder::Decoder::new(std::fs::File::open(folder.path("out.tif")).unwrap()).unwrap();
        assert_eq!(decoder.colortype().unwrap(), tiff::ColorType::Gray(16));
        assert!((read("out.tif").sum() / read("clean.tif").sum() - 1.0).abs() < 0.02);
        psnr(&read("out.tif"), &read("clean.tif"))
    });
    assert!(volume > slices + 1.0 && slices > psnr(&read("noisy.tif"), &read("clean.tif")) + 6.0, "{slices} {volume}");
}

#[test]
fn a_dictionary_is_learned_to_restore_a_recording() {
    let clean = ArrayD::from_shape_fn(&[1, 2, 4000][..], |at| {
        (-(((at[2] + 9 * at[1]) % 97) as f64 - 40.0).powi(2) / 18.0).exp()
    });
    assert!(psnr(&array(denoise(&(&clean + 0.1 * noise(clean.shape(), 1)), |_| {})), &clean) > 28.0);
    let mask = noise(clean.shape(), 2).mapv(|value| f64::from(value > -0.5));
    assert!(
        psnr(&array(dcsc_gpu::inpaint(masked(&clean, &mask), &Default::default(), &mut |_| {}).unwrap()), &clean)
            > 38.0
    );
}

#[test]
fn flat_and_tiny_inputs_give_finite_results() {
    for shape in [&[1, 1, 1, 1][..], &[1, 3, 2, 5], &[1, 1, 3], &[1, 2, 1, 4, 3], &[1, 1, 30, 30]] {
        for noise_kind in [Noise::Auto, Noise::Gaussian, Noise::Poisson, Noise::Impulse] {
            let flat = ArrayD::from_elem(shape, 0.25);
            assert!(
                psnr(&array(denoise(&flat, |options| options.noise = noise_kind)), &flat) > 80.0,
                "{shape:?} {noise_kind:?}"
            );
            let restored = array(denoise(&noise(shape, 1), |options| options.noise = noise_kind));
            assert!(restored.iter().all(|sample| sample.abs() < 5.0), "{shape:?} {noise_kind:?}");
        }
    }
}

#[test]
fn ssim_matches_scikit_image() {
    let picture =
        |step: usize| ArrayD::from_shape_fn(&[1, 1, 12, 15][..], |at| ((at[2] * 5 + at[3] * step) % 17) as f64 / 16.0);
    let quality = dcsc_gpu::compare(&signals(&(0.7 * picture(3) + 0.2 * picture(4))), &signals(&picture(3))).unwrap();
    assert!((quality.ssim - 0.8869343347).abs() < 1e-9, "{}", quality.ssim);
}

#[test]
fn noise_is_estimated_for_each_channel() {
    let clean = astronaut().broadcast(vec![1, 3, 100, 100]).unwrap().to_owned();
    let sigmas = ndarray::arr1(&[0.1, 0.02, 0.1]).into_shape_with_order((3, 1, 1)).unwrap();
    let noisy = &clean + noise(clean.shape(), 1) * &sigmas;
    let restored = array(denoise(&noisy, |_| {}));
    for channel in 0..3 {
        let [found, noisy, clean] = [&restored, &noisy, &clean].map(|all| all.select(Axis(1), &[channel]));
        assert!(psnr(&found, &clean) > psnr(&array(denoise(&noisy, |_| {})), &clean) - 0.1, "{channel}");
    }
}
