//! Tests that a run can be resumed, and survives a signal, a full disk or a closed pipe.

// The tests of signals and of a full disk need Unix.
#![cfg_attr(not(unix), allow(unused))]

use std::process::{Child, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dcsc_gpu::{Boundary, Event, LearnOptions, Learned, Schedule, Shape, Signal, StopReason, io};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const LEARN: &str = "learn a.png b.png -k 6 --filter-size 5 --device cpu --tolerance 0";

fn folder_with_pictures() -> Folder {
    let folder = Folder::new();
    save_picture(folder.path("a.png"), 40, 44, false, 1);
    save_picture(folder.path("b.png"), 36, 31, false, 2);
    folder
}

fn options(device: Device) -> LearnOptions {
    let mut options = LearnOptions::default();
    options.solve = device.options(0.8);
    options.filters = Some(5);
    options.filter_size = Shape::new(&[4, 5]);
    options.solve.tolerance = 0.0;
    options.solve.max_iterations = Some(24);
    options
}

fn inputs() -> Vec<Signal> {
    [signals(&noise(&[2, 2, 20, 18], 1)), signals(&noise(&[1, 2, 17, 22], 2))].concat()
}

/// Learns, resuming from the checkpoint in `folder` if there is one, and interrupts the run at iteration `until`.
fn resume_until(folder: &Folder, options: &LearnOptions, until: usize) -> Learned {
    let mut options = options.clone();
    let stop = Arc::new(AtomicBool::new(false));
    options.checkpoint = Some(folder.path("c.npz"));
    options.resume = true;
    options.solve.interrupt = Some(stop.clone());
    let mut observer =
        |event| stop.store(matches!(event, Event::Progress { iteration, .. } if iteration >= until), Ordering::Relaxed);
    dcsc_gpu::learn(inputs(), &options, &mut observer).unwrap()
}

fn variants(device: Device) -> Vec<LearnOptions> {
    let mut all = vec![options(device); 5];
    all[1].solve.boundary = Some(Boundary::Masked);
    all[2].non_negative_filters = true;
    all[2].solve.l2_weight = Some(0.3);
    all[2].fixed_filters = Some(dictionary(&unit_filters(noise(&[1, 2, 3, 3], 3)).mapv(|tap| (tap as f32).into())));
    all[3].solve.group_weight = Some(0.2);
    all[3].solve.boundary = Some(Boundary::Masked);
    all[4].solve.schedule = Schedule::Paper;
    all[4].solve.max_iterations = Some(4);
    all.truncate(if device.is_working_set() { 3 } else { 5 });
    all
}

#[test]
fn a_resumed_cpu_run_is_bit_identical_to_an_uninterrupted_run() {
    for device in [Device::WorkingSet, Device::Cpu, Device::Cpu64] {
        for (index, options) in variants(device).iter().enumerate() {
            let folder = Folder::new();
            let whole = dcsc_gpu::learn(inputs(), options, &mut |_| {}).unwrap();
            for until in [0, 1, 2, 3, 10, 15].into_iter().filter(|&until| until < whole.report.iterations) {
                assert_eq!(resume_until(&folder, options, until).report.stop_reason, StopReason::Interrupted);
            }
            let resumed = resume_until(&folder, options, usize::MAX);
            assert!(resumed.dictionary == whole.dictionary && resumed.codes == whole.codes, "{device:?} {index}");
            assert_eq!(resumed.report.history.len(), whole.report.history.len());
        }
    }
}

#[test]
fn raising_the_iteration_limit_of_a_saved_run_gives_the_uninterrupted_result() {
    let folder = Folder::new();
    let mut options = options(Device::WorkingSet);
    let whole = dcsc_gpu::learn(inputs(), &options, &mut |_| {}).unwrap();
    options.solve.time_limit = Some(1e6);
    for limit in [6, 11] {
        options.solve.max_iterations = Some(limit);
        assert_eq!(resume_until(&folder, &options, usize::MAX).report.iterations, limit);
        assert!(folder.path("c.npz").exists());
    }
    options.solve.max_iterations = Some(24);
    assert!(resume_until(&folder, &options, usize::MAX).dictionary == whole.dictionary);
}

#[test]
fn a_nearly_converged_run_updates_its_filters_again_under_a_tighter_tolerance() {
    let folder = Folder::new();
    let mut options = options(Device::Cpu);
    options.solve.tolerance = 1e-3;
    options.solve.max_iterations = None;
    let whole = dcsc_gpu::learn(inputs(), &options, &mut |_| {}).unwrap();
    let stopped = resume_until(&folder, &options, whole.report.iterations - 1);
    options.solve.tolerance = 0.0;
    options.solve.max_iterations = Some(whole.report.iterations + 3);
    assert_ne!(resume_until(&folder, &options, usize::MAX).dictionary.values(), stopped.dictionary.values());
}

#[test]
fn a_run_resumes_on_another_device() {
    let pairs = [
        (Device::Vulkan, Device::Vulkan),
        (Device::VulkanWorkingSet, Device::VulkanWorkingSet),
        (Device::VulkanWorkingSet, Device::WorkingSet),
        (Device::WorkingSet, Device::VulkanWorkingSet),
        (Device::Vulkan, Device::VulkanWorkingSet),
        (Device::VulkanWorkingSet, Device::Vulkan),
        (Device::Vulkan, Device::Cpu64),
    ];
    for (first, second) in pairs {
        for (index, (before, after)) in variants(first).iter().zip(&variants(second)).enumerate().take(4) {
            let folder = Folder::new();
            let mut no_more_iterations = after.clone();
            let stopped = resume_until(&folder, before, 16).report;
            no_more_iterations.solve.max_iterations = Some(stopped.iterations);
            // With a time limit, the checkpoint outlasts the run.
            no_more_iterations.solve.time_limit = Some(1e6);
            let restored = resume_until(&folder, &no_more_iterations, usize::MAX).report;
            let ended = resume_until(&folder, after, usize::MAX).report;
            let objectives = [stopped.objective, restored.objective, ended.objective];
            assert!(
                objectives[1] < 1.002 * objectives[0] && objectives[2] < objectives[0],
                "{first:?} {second:?} {index}: {objectives:?}"
            );
        }
    }
}

#[test]
fn a_gpu_resumes_from_the_exact_admm_state_of_the_cpu() {
    for (index, (before, after)) in variants(Device::Cpu).iter().zip(&variants(Device::Vulkan)).enumerate().take(4) {
        let folder = Folder::new();
        let mut after = after.clone();
        resume_until(&folder, before, 5);
        after.solve.max_iterations = Some(8);
        let moved = resume_until(&folder, &after, usize::MAX);
        let stayed = resume_until(&folder, before, 8);
        assert!(error(&dense(&first_two_codes(moved)), &dense(&first_two_codes(stayed))) < 1e-3, "{index}");
    }
}

fn first_two_codes(learned: Learned) -> dcsc_gpu::Codes {
    learned.codes.select(&[0, 1]).unwrap()
}

fn start(folder: &Folder, line: &str) -> Child {
    folder.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

fn wait_for(folder: &Folder, name: &str, child: &mut Child) {
    while !folder.path(name).exists() {
        assert!(child.try_wait().unwrap().is_none(), "the run ended with no {name}");
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[test]
#[cfg(unix)]
fn a_run_killed_fifty_times_leaves_valid_files_and_ends_with_the_same_result() {
    let folder = folder_with_pictures();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..50 {
        let mut child =
            start(&folder, &format!("{LEARN} --max-iterations 1000000 -o d.npz --checkpoint-every 0 --resume"));
        wait_for(&folder, "d.checkpoint.npz", &mut child);
        std::thread::sleep(Duration::from_micros(random.random_range(0..80_000)));
        child.kill().unwrap();
        child.wait().unwrap();
        for name in folder.names().iter().filter(|name| name.ends_with(".npz")) {
            io::read_codes(&folder.path(name)).unwrap();
        }
    }
    let saved = io::read_dictionary(&folder.path("d.checkpoint.npz"), &Default::default(), &mut |_| {}).unwrap();
    let line = format!("{LEARN} --max-iterations {}", saved.training().unwrap().iterations + 5);
    assert!(folder.run(&format!("{line} -o d.npz --resume")).stderr.contains("resuming from"));
    folder.run(&format!("{line} -o whole.npz"));
    assert!(folder.bytes("d.npz") == folder.bytes("whole.npz"));
    assert!(!folder.names().iter().any(|name| name.contains("checkpoint")));
}

#[test]
#[cfg(unix)]
fn a_signal_saves_the_run_and_only_that_job_may_resume_it() {
    for signal in ["-INT", "-TERM"] {
        let folder = folder_with_pictures();
        let line = format!("{LEARN} --max-iterations 1000000 -o d.npz --checkpoint-every 0.1");
        let mut child = start(&folder, &line);
        wait_for(&folder, "d.checkpoint.npz", &mut child);
        assert!(folder.refusal(&line).contains("another run"));
        std::process::Command::new("sh").args(["-c", &format!("kill {signal} {}", child.id())]).status().unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(130));
        folder.run("encode a.png -d d.npz");

        for (from, to, words) in [
            ("-k 6", "-k 7", "--filters was 6, but is now 7"),
            ("-k 6", "-k 6 --beta 0.4", "--beta was 0.5"),
            ("a.png b.png", "a.png", "b.png is missing"),
            ("a.png b.png", "a.png b.png a.png", "a.png is new"),
            ("a.png b.png", "b.png a.png", "another place"),
        ] {
            let refusal = folder.refusal(&format!("{} --resume", line.replace(from, to)));
            assert!(refusal.contains(words), "{refusal}");
        }
        save_picture(folder.path("b.png"), 36, 31, false, 3);
        assert!(folder.refusal(&format!("{line} --resume")).contains("b.png has changed"));
        let kept = folder.bytes("d.checkpoint.npz");
        folder.run(&format!("{LEARN} --max-iterations 1 -o d.npz"));
        assert!(folder.bytes("d.checkpoint-old.npz") == kept);
    }
}

#[test]
fn the_time_limit_restarts_when_a_job_is_resumed() {
    let folder = folder_with_pictures();
    let line = format!("{LEARN} --time-limit 0.000001 -o d.npz --resume");
    assert!(folder.run(&line).stderr.contains("starts from the beginning"));
    assert_eq!([1, 2].map(|_| folder.json(&line)["iterations"].as_u64().unwrap()), [1, 2]);
    folder.run(&format!("{LEARN} --time-limit 1000 --max-iterations 9 -o d.npz --resume"));
    assert_eq!(folder.json(&format!("{line} --max-iterations 9"))["iterations"], 9);
}

#[test]
#[cfg(unix)]
fn a_full_disk_and_a_closed_pipe_keep_the_older_outputs() {
    let folder = folder_with_pictures();
    let line = format!("{LEARN} --max-iterations 2 -o d.npz --save-codes z.npz");
    folder.run(&line);
    let contents = || ["d.npz", "z.npz", "d.png"].map(|name| folder.bytes(name));
    let before = contents();
    let names = folder.names();
    // The dictionary fits, but the codes do not.
    let outcome = folder.run_after("ulimit -f 8", &format!("{line} --seed 1 --checkpoint-every 0"));
    assert!(outcome.status == 1 && outcome.stderr.contains("error: z.npz: cannot be written"), "{}", outcome.stderr);
    assert!(contents() == before && folder.names() == names);

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let outcome = Outcome::of(folder.command(&format!("{line} --seed 1")).stdout(writer));
    assert!(outcome.status == 1 && outcome.stderr.contains("error: standard output"), "{}", outcome.stderr);
    assert!(contents() == before);
    folder.run("decode z-2.npz -d d-2.npz -o back");
}
