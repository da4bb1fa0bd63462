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
    assert_encode_reaches_the_optimum(&[Device::WorkingSet, Device::Cpu, Device::Cpu64, Device::Vulkan]);
}

#[test]
fn the_gpus_working_set_reaches_every_optimum() {
    assert_encode_reaches_the_optimum(&[Device::VulkanWorkingSet]);
    crate::penalties::assert_each_penalty_reaches_the_optimum(&[Device::VulkanWorkingSet]);
}

/// A driver reads its environment only once, so each setting needs a process of its own. On lavapipe the two widths
/// give subgroups of 4 and of 16.
#[test]
fn the_gpus_working_set_is_as_accurate_at_other_subgroup_sizes_and_without_subgroups() {
    for (name, value) in
        [("LP_NATIVE_VECTOR_WIDTH", "128"), ("LP_NATIVE_VECTOR_WIDTH", "512"), ("DCSC_NO_SUBGROUPS", "1")]
    {
        let mut tests = std::process::Command::new(std::env::current_exe().unwrap());
        let output = tests
            .args(["--exact", "oracle::the_gpus_working_set_reaches_every_optimum"])
            .env(name, value)
            .output()
            .unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && text.contains("1 passed"), "{name}={value}: {text}");
    }
}

fn assert_encode_reaches_the_optimum(devices: &[Device]) {
    let Some(folder) = shared::data("oracle") else { return };
    for (case, device) in ORACLES.iter().flat_map(|case| devices.iter().map(|&device| (folder.join(*case), device))) {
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
    let [_, on_cpu, on_gpu] = [Device::Cpu, Device::WorkingSet, Device::VulkanWorkingSet].map(|device| {
        let mut options = LearnOptions::default();
        options.solve = device.options(0.5);
        options.start = Some(Start::Dictionary(dictionary(&start)));
        options.solve.target_objective = Some(target);
        let learned = dcsc_gpu::learn(signals(&x), &options, &mut |_| {}).unwrap();
        assert_eq!(learned.report.stop_reason, StopReason::TargetObjective);
        assert!(learned.report.coding_iterations <= 200, "{device:?}: {}", learned.report.coding_iterations);
        let found = objective(&x, &learned.dictionary.values(), &dense(&learned.codes), 0.5);
        assert!((found / learned.report.objective - 1.0).abs() < 1e-4, "{device:?}: {found}");
        learned.report.iterations as f64
    });
    assert!(on_gpu <= 1.3 * on_cpu, "{on_gpu} iterations on the GPU, and {on_cpu} on the CPU");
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
