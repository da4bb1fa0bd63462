//! Properties of `learn` and `encode` that hold on every device.

use dcsc_gpu::{Coder, Event, LearnOptions, Learned, Schedule, Shape, Signal, Start, StopReason};
use ndarray::{ArrayD, Axis, array};

use crate::support::*;

fn learn_options(device: Device, beta: f64, filters: usize, size: &[usize]) -> LearnOptions {
    let mut options = LearnOptions::default();
    options.solve = device.options(beta);
    options.filters = Some(filters);
    options.filter_size = Shape::new(size);
    options
}

fn learn(x: &ArrayD<f64>, options: &LearnOptions) -> Learned {
    dcsc_gpu::learn(signals(x), options, &mut |_| {}).unwrap()
}

#[test]
fn a_code_sits_at_its_features_centre() {
    let filter = array![[[[1.0, 2.0, 0.0, -3.0], [0.0, 4.0, 5.0, 0.0], [-6.0, 0.0, 0.0, 3.0]]]].into_dyn() / 10.0;
    // The tap (1, 2) lies on (0, 5), and the filter wraps around the top and the right.
    let mut x = ArrayD::zeros(vec![1, 1, 8, 6]);
    for (y, column) in (0..3).flat_map(|y| (0..4).map(move |column| (y, column))) {
        x[[0, 0, (y + 7) % 8, (column + 3) % 6]] = 2.0 * filter[[0, 0, y, column]];
    }
    for device in DEVICES {
        let mut options = device.options(0.1);
        options.tolerance = 1e-7;
        let codes = encode(&x, &filter, &options).codes.examples()[0].codes().to_vec();
        assert_eq!(codes.iter().map(|code| code.position).collect::<Vec<_>>(), [5], "{device:?}");
        assert!((codes[0].value - 1.9).abs() < 1e-3, "{device:?}: {codes:?}");
    }
}

#[test]
fn an_example_has_the_same_codes_alone_as_among_others() {
    let mut x = noise(&[3, 1, 20, 24], 1);
    let filters = unit_filters(noise(&[5, 1, 5, 5], 2));
    x.index_axis_mut(Axis(0), 0).mapv_inplace(|sample| 30.0 * sample);
    for device in DEVICES {
        let together = encode(&x, &filters, &device.options(0.7)).codes;
        let alone = encode(&x.select(Axis(0), &[2]), &filters, &device.options(0.7)).codes;
        assert!(alone.nonzeros() > 0);
        assert_eq!(alone.examples()[0], together.examples()[2], "{device:?}");
    }
}

#[test]
fn the_reported_objective_matches_the_result_for_unusual_shapes() {
    let cases: [(&[usize], usize, &[usize]); 8] = [
        (&[2, 1, 32, 31], 4, &[5, 5]),
        (&[1, 1, 12, 12], 1, &[4, 4]),
        (&[1, 3, 17, 12], 2, &[2, 7]),
        (&[2, 1, 7, 9], 3, &[7, 9]),
        (&[1, 1, 1, 9], 2, &[1, 1]),
        (&[1, 64, 12, 12], 5, &[3, 3]),
        (&[1, 2, 3, 10, 12], 5, &[3, 2, 5]),
        (&[2, 2, 1009], 3, &[40]),
    ];
    for ((shape, filters, size), device) in cases.iter().flat_map(|&case| DEVICES.map(|device| (case, device))) {
        let x = noise(shape, 3);
        let mut options = learn_options(device, 0.5, filters, size);
        options.solve.max_iterations = Some(12);
        let learned = learn(&x, &options);
        let filters = learned.dictionary.values();
        let found = objective(&x, &filters, &dense(&learned.codes), 0.5);
        assert!((found / learned.report.objective - 1.0).abs() < 1e-4, "{shape:?} {device:?}");
        assert!(found < 0.9 * 0.5 * norm(&x).powi(2), "{shape:?} {device:?}: {found}");
        assert!(filters.outer_iter().all(|filter| norm(&filter.to_owned()) <= 1.0 + 1e-5), "{shape:?} {device:?}");
    }
}

#[test]
fn a_million_samples_are_coded_alike_on_every_device() {
    let x = noise(&[1, 1, 1_000_003], 4);
    let filters = unit_filters(noise(&[2, 1, 16], 5));
    let [expected, found] = [Device::Cpu64, Device::Vulkan].map(|device| {
        let mut options = device.options(0.2);
        options.rho = Some(0.3);
        options.max_iterations = Some(2);
        dense(&encode(&x, &filters, &options).codes)
    });
    assert!(error(&found, &expected) < 1e-4);
}

#[test]
fn examples_of_different_sizes_train_together() {
    let arrays = [noise(&[1, 1, 16, 20], 6), noise(&[1, 1, 19, 12], 7), noise(&[1, 1, 16, 20], 8)];
    for device in DEVICES {
        let examples: Vec<Signal> = arrays.iter().flat_map(signals).collect();
        let learned = dcsc_gpu::learn(examples, &learn_options(device, 0.5, 3, &[4, 3]), &mut |_| {}).unwrap();
        let example_objective = |index: usize| {
            let codes = learned.codes.select(&[index]).unwrap();
            objective(&arrays[index], &learned.dictionary.values(), &dense(&codes), 0.5)
        };
        assert!(
            ((0..3).map(example_objective).sum::<f64>() / learned.report.objective - 1.0).abs() < 1e-4,
            "{device:?}"
        );
    }
}

#[test]
fn the_paper_schedule_never_rises_by_more_than_its_tolerance() {
    for device in ADMM {
        let mut options = learn_options(device, 0.5, 4, &[5, 5]);
        options.solve.schedule = Schedule::Paper;
        let report = learn(&noise(&[2, 1, 32, 31], 9), &options).report;
        assert!(report.stop_reason == StopReason::Converged && report.history.len() > 3);
        assert!(report.history.windows(2).all(|pair| pair[1].objective <= 1.001 * pair[0].objective), "{device:?}");
    }
}

#[test]
fn the_scale_of_the_data_does_not_matter() {
    let x = noise(&[2, 1, 20, 24], 10);
    let relative = |device: Device, scale: f64| {
        let mut options = learn_options(device, 0.5 * scale, 4, &[5, 5]);
        options.solve.max_iterations = Some(20);
        learn(&(&x * scale), &options).report.objective / (scale * scale)
    };
    for device in DEVICES {
        let baseline = relative(device, 1.0);
        for scale in [1e-20, 3e-4, 65535.0, 1e20] {
            assert!((relative(device, scale) / baseline - 1.0).abs() < 5e-3, "{device:?} {scale}");
        }
    }
}

#[test]
fn unused_filters_are_reseeded() {
    // Nothing in a slow wave correlates with a checkerboard.
    let x = ArrayD::from_shape_fn(vec![1, 1, 20, 24], |at| (at[2] as f64 * 0.63).sin() + (at[3] as f64 * 0.52).cos());
    let start =
        ArrayD::from_shape_fn(vec![2, 1, 4, 4], |at| if at[0] * (at[2] + at[3]) % 2 == 0 { 0.25 } else { -0.25 });
    for device in DEVICES {
        let mut options = learn_options(device, 0.5, 2, &[4, 4]);
        options.start = Some(Start::Dictionary(dictionary(&start)));
        let codes = learn(&x, &options).codes;
        assert!((0..2).all(|k| codes.examples()[0].codes().iter().any(|code| code.filter == k)), "{device:?}");
    }
}

#[test]
fn a_too_large_beta_gives_zero_codes_and_reports_the_largest_useful_beta() {
    let mut x = ArrayD::zeros(vec![1, 1, 20, 24]);
    x[[0, 0, 3, 4]] = 3.0;
    for device in DEVICES {
        let mut warnings = Vec::new();
        let mut observer = |event| {
            if let Event::Warning(text) = event {
                warnings.push(text.to_string());
            }
        };
        let learned = dcsc_gpu::learn(signals(&x), &learn_options(device, 5.0, 2, &[3, 3]), &mut observer).unwrap();
        let filter = dictionary(&ArrayD::from_elem(vec![1, 1, 2, 2], 0.5));
        let encoded = dcsc_gpu::encode(signals(&x), &filter, &device.options(5.0), &mut observer).unwrap();
        for report in [learned.report, encoded.report] {
            assert_eq!((report.stop_reason, report.nonzeros), (StopReason::ZeroCodes, 0));
            assert!((report.objective - 4.5).abs() < 1e-9);
        }
        assert!(warnings[0].ends_with("useful β is 3") && warnings[1].ends_with("useful β is 1.5"), "{warnings:?}");
    }
}

#[test]
fn a_run_repeats_bit_for_bit() {
    for device in DEVICES {
        let x = noise(&[2, 1, 32, 31], 11);
        let options = learn_options(device, 0.5, 4, &[5, 5]);
        let first = learn(&x, &options);
        let second = learn(&x, &options);
        assert!(first.dictionary == second.dictionary && first.codes == second.codes, "{device:?}");
    }
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    for (device, shape, size) in [
        (Device::WorkingSet, &[1, 1, 90, 101][..], &[5, 5][..]),
        (Device::WorkingSet, &[2, 3, 6, 20, 21], &[2, 3, 3]),
        (Device::WorkingSet, &[1, 2, 5000], &[20]),
        (Device::Cpu, &[2, 1, 32, 31], &[5, 5]),
    ] {
        let x = noise(shape, 14);
        let mut options = learn_options(device, 1.0, 6, size);
        options.solve.max_iterations = Some(10);
        let learn_with_threads = |threads| {
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| learn(&x, &options))
        };
        let one = learn_with_threads(1);
        let many = learn_with_threads(5);
        assert!(one.dictionary == many.dictionary && one.codes == many.codes, "{device:?} {shape:?}");
    }
}

#[test]
fn sweeps_never_raise_the_objective_even_on_filters_that_are_nearly_alike() {
    let smooth =
        ArrayD::from_shape_fn(vec![12, 1, 7, 7], |at| 1.0 + 0.02 * ((at[0] * (at[2] + 2 * at[3])) as f64).sin());
    for device in [Device::WorkingSet, Device::VulkanWorkingSet] {
        let mut options = device.options(0.01);
        options.max_iterations = Some(400);
        let history =
            encode(&(noise(&[1, 1, 40, 40], 15) + 3.0), &unit_filters(smooth.clone()), &options).report.history;
        assert!(
            history.len() > 3 && history.windows(2).all(|pair| pair[1].objective <= pair[0].objective * (1.0 + 1e-6)),
            "{device:?}"
        );
    }
}

#[test]
fn auto_selects_the_working_set_except_for_huge_filters_or_a_tiny_beta() {
    for (size, beta, expected) in
        [(11, 0.5, Coder::WorkingSet), (11, 0.001, Coder::WorkingSet), (60, 0.01, Coder::Admm), (5, 1e-6, Coder::Admm)]
    {
        let mut options = learn_options(Device::Cpu, beta, 8, &[size, size]);
        options.solve.coder = Coder::Auto;
        options.solve.max_iterations = Some(0);
        assert_eq!(learn(&noise(&[1, 1, 64, 64], 16), &options).report.coder, expected, "{size} {beta}");
    }
}

#[test]
fn every_iteration_limit_is_kept() {
    let x = noise(&[1, 1, 20, 24], 12);
    let filters = unit_filters(noise(&[5, 1, 5, 5], 13));
    for (limit, device) in (0..4).flat_map(|limit| DEVICES.map(|device| (limit, device))) {
        let mut options = learn_options(device, 0.5, 5, &[5, 5]);
        options.solve.max_iterations = Some(limit);
        let encoded = encode(&x, &filters, &options.solve);
        assert_eq!((learn(&x, &options).report.iterations, encoded.report.iterations), (limit, limit), "{device:?}");
        let found = objective(&x, &filters, &dense(&encoded.codes), 0.5);
        assert!((found / encoded.report.objective - 1.0).abs() < 1e-5, "{device:?} {limit}");
    }
}

#[test]
fn a_target_is_reached_in_the_same_steps_at_any_scale() {
    for device in [Device::WorkingSet, Device::Cpu] {
        let learn = |scale: f64, target: Option<f64>| {
            let mut options = dcsc_gpu::LearnOptions::default();
            options.solve = device.options(0.5 * scale);
            options.filters = Some(4);
            options.filter_size = dcsc_gpu::Shape::new(&[5]);
            options.solve.max_iterations = Some(20);
            options.solve.target_objective = target.map(|target| target * scale * scale);
            dcsc_gpu::learn(signals(&(scale * noise(&[2, 1, 24, 24], 1))), &options, &mut |_| {}).unwrap().report
        };
        let target = 1.005 * learn(1.0, None).objective;
        let reports = [1.0 / 64.0, 1.0, 64.0].map(|scale| learn(scale, Some(target)));
        for report in &reports {
            assert_eq!(report.stop_reason, dcsc_gpu::StopReason::TargetObjective, "{device:?}");
            assert_eq!(report.iterations, reports[1].iterations, "{device:?}");
        }
    }
}
