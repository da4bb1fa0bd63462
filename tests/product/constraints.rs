//! Tests that learned filters satisfy each constraint and still reach a low objective.

use dcsc_gpu::{LearnOptions, Learned, Shape, Start, io};
use ndarray::{ArrayD, Axis, s};

use crate::support::*;

const BETA: f64 = 0.1;

/// Signals made from `filters` and sparse positive codes.
fn planted(filters: &ArrayD<f64>) -> ArrayD<f64> {
    let codes = noise(&[3, filters.shape()[0], 32, 32], 7).mapv(|value| if value > 2.5 { value } else { 0.0 });
    reconstruct(filters, &codes)
}

/// Learns from a start near `filters`, checks that the objective is as low as with `filters`, and returns the result.
fn learn(device: Device, filters: &ArrayD<f64>, change: impl Fn(&mut LearnOptions)) -> ArrayD<f64> {
    let x = planted(filters);
    let mut options = LearnOptions::default();
    options.solve = device.options(BETA);
    options.start = Some(Start::Dictionary(dictionary(&(filters + 0.1 * noise(filters.shape(), 8)))));
    change(&mut options);
    let Learned { dictionary, codes, report, .. } = dcsc_gpu::learn(signals(&x), &options, &mut |_| {}).unwrap();
    let found = dictionary.values();
    let best = encode(&x, filters, &options.solve).report.objective;
    assert!((objective(&x, &found, &dense(&codes), BETA) / report.objective - 1.0).abs() < 1e-4, "{device:?}");
    assert!(report.objective < 1.01 * best, "{device:?}: {} for {best}", report.objective);
    assert!(options.solve.non_negative_codes.is_none() || dense(&codes).iter().all(|&value| value >= 0.0));
    found
}

fn have_unit_norm(filters: &ArrayD<f64>) -> bool {
    filters.outer_iter().all(|filter| (norm(&filter.to_owned()) - 1.0).abs() < 1e-5)
}

#[test]
fn non_negative_filters_and_codes() {
    let filters = unit_filters(noise(&[3, 2, 5, 4], 1).mapv(|tap| tap.max(0.0)));
    for device in DEVICES {
        let found = learn(device, &filters, |options| {
            (options.non_negative_filters, options.solve.non_negative_codes) = (true, Some(true))
        });
        assert!(found.iter().all(|&tap| tap >= 0.0) && have_unit_norm(&found), "{device:?}");
    }
}

#[test]
fn zero_mean_filters() {
    let sums = |filters: &ArrayD<f64>| filters.sum_axis(Axis(3)).sum_axis(Axis(2));
    let filters = noise(&[3, 2, 5, 4], 2);
    let filters = unit_filters(&filters - sums(&filters).insert_axis(Axis(2)).insert_axis(Axis(3)) / 20.0);
    for device in DEVICES {
        let found = learn(device, &filters, |options| options.zero_mean_filters = true);
        assert!(sums(&found).iter().all(|sum| sum.abs() < 1e-5) && have_unit_norm(&found), "{device:?}");
    }
}

#[test]
fn fixed_filters_do_not_change_while_others_are_learned() {
    let mut filters = unit_filters(noise(&[3, 2, 5, 4], 3));
    filters.index_axis_mut(Axis(0), 0).mapv_inplace(|tap| f64::from(1.5 * tap as f32));
    let (fixed, others) = filters.view().split_at(Axis(0), 1);
    for device in DEVICES {
        let found = learn(device, &filters, |options| {
            options.fixed_filters = Some(dictionary(&fixed.to_owned()));
            options.start = Some(Start::Dictionary(dictionary(&(&others + 0.1 * noise(others.shape(), 9)))));
        });
        assert_eq!(found.view().split_at(Axis(0), 1).0, fixed, "{device:?}");
        assert!(have_unit_norm(&found.view().split_at(Axis(0), 1).1.to_owned()), "{device:?}");
    }
}

#[test]
fn filters_of_several_sizes_share_their_origin() {
    let folder = Folder::new();
    save(folder.path("x.npy"), &planted(&unit_filters(noise(&[3, 1, 5, 4], 4))));
    for device in ["cpu --coder working-set", "cpu --coder admm", "vulkan"] {
        let flags = format!("x.npy --axes ncyx --zero-mean-filters --max-iterations 12 --device {device}");
        let report = folder.json(&format!("learn {flags} --filter-size 3:2,4x7:1,6:2 -o d.npz"));
        assert!(report["objective"].as_f64() < report["history"][0]["objective"].as_f64().map(|first| 0.9 * first));
        folder.run(&format!("learn {flags} --init d.npz -o again.npz"));
        let dictionary = io::read_dictionary(&folder.path("again.npz"), &Default::default(), &mut |_| {}).unwrap();
        assert_eq!(dictionary.sizes(), ["3x3", "3x3", "4x7", "6x6", "6x6"].map(|size| size.parse::<Shape>().unwrap()));
        let filters = dictionary.values();
        assert!(filters.shape() == [5, 1, 6, 7] && have_unit_norm(&filters));
        for (filter, rows, columns) in [(0, 2..5, 2..5), (1, 2..5, 2..5), (2, 1..5, 0..7), (4, 0..6, 0..6)] {
            let support = filters.slice(s![filter, 0, rows, columns]);
            let nonzeros = filters.index_axis(Axis(0), filter).iter().filter(|&&tap| tap != 0.0).count();
            assert!(
                support.iter().all(|&tap| tap != 0.0) && nonzeros == support.len() && support.sum().abs() < 1e-5,
                "{device}"
            );
        }
    }
}
