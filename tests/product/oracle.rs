//! Compares results with values from other implementations.

use dcsc_gpu::{LearnOptions, Schedule, Start, StopReason};

use crate::shared::{self, ORACLES, load, value};
use crate::support::*;

#[test]
fn the_paper_schedule_follows_the_published_iterates() {
    let Some(folder) = shared::data("oracle") else { return };
    for (case, device) in ORACLES.iter().flat_map(|case| ADMM.map(|device| (folder.join(case), device))) {
        let x = load(case.join("signals.npy"));
        let filters = load(case.join("filters.npy"));
        for iterations in [1, 2, 10, 50] {
            let mut options = device.options(value(&case, "beta"));
            options.schedule = Schedule::Paper;
            options.tolerance = 0.0;
            options.max_iterations = Some(iterations);
            let expected = load(case.join(format!("codes_after_{iterations}.npy")));
            let difference = norm(&(dense(&encode(&x, &filters, &options).codes) - &expected));
            assert!(
                difference <= device.accuracy() * norm(&expected),
                "{case:?} {device:?} {iterations}: {difference}"
            );
        }
    }
}

#[test]
fn encode_reaches_the_optimum() {
    let Some(folder) = shared::data("oracle") else { return };
    for (case, device) in ORACLES.iter().flat_map(|case| DEVICES.map(|device| (folder.join(case), device))) {
        let x = load(case.join("signals.npy"));
        let filters = load(case.join("filters.npy"));
        let beta = value(&case, "beta");
        let mut options = device.options(beta);
        for (tolerance, max_excess) in [(options.tolerance, 1e-3), (1e-6, 1e-5)] {
            options.tolerance = tolerance;
            let found = objective(&x, &filters, &dense(&encode(&x, &filters, &options).codes), beta);
            let excess = found / value(&case, "optimum") - 1.0;
            assert!((-1e-9..max_excess).contains(&excess), "{case:?} {device:?} {tolerance}: {excess}");
        }
    }
}

#[test]
fn photographs_reach_sporcos_objective_within_200_coding_iterations() {
    let Some(race) = shared::data("race") else { return };
    let x = load(race.join("grey.npy"));
    let start = load(race.join("grey_filters.npy"));
    let target = 6024.3;
    for device in [Device::WorkingSet, Device::Cpu, Device::Vulkan] {
        let mut options = LearnOptions::default();
        options.solve = device.options(0.5);
        options.start = Some(Start::Dictionary(dictionary(&start)));
        options.solve.target_objective = Some(target);
        let learned = dcsc_gpu::learn(signals(&x), &options, &mut |_| {}).unwrap();
        assert_eq!(learned.report.stop_reason, StopReason::TargetObjective);
        assert!(learned.report.coding_iterations <= 200, "{device:?}: {}", learned.report.coding_iterations);
        let found = objective(&x, &learned.dictionary.values(), &dense(&learned.codes), 0.5);
        assert!((found / learned.report.objective - 1.0).abs() < 1e-4, "{device:?}: {found}");
    }
}

#[test]
fn contrast_normalisation_gives_the_papers_data() {
    let (Some(city), Some(expected)) = (shared::data("city"), shared::data("race/grey.npy")) else { return };
    let folder = Folder::new();
    std::fs::copy(expected, folder.path("grey.npy")).unwrap();
    std::fs::create_dir(folder.path("city")).unwrap();
    for name in (1..=10).map(|index| format!("{index}.jpg")) {
        std::fs::copy(city.join(&name), folder.path("city").join(&name)).unwrap();
    }
    let run = |input: &str| {
        let report = folder.json(&format!("learn {input} -k 4 --init random --max-iterations 1 --device cpu"));
        report["objective"].as_f64().unwrap()
    };
    // JPEG decoders round differently.
    assert!((run("city --grey") / run("grey.npy --axes ncyx --beta 0.5") - 1.0).abs() < 2e-3);
}
