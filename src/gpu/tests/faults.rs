//! A device that fails ends the run with an error, and the last checkpoint stays intact.

use std::sync::atomic::Ordering;
use std::time::Duration;

use dcsc_base::quiet_panic;

use super::super::adapter::{ContextCache, instance_descriptor};
use super::*;
use crate::verify::{TestProblem, noise};
use crate::{Coder, Error, Event, LearnOptions, job};

/// Injects `fault` into a run's device after three iterations, and returns the run's error.
fn error_after(fault: fn(&Context)) -> String {
    let folder = tempfile::tempdir().unwrap();
    let mut device = private_device();
    let mut options = LearnOptions { filters: Some(3), filter_size: Some(shape(&[4, 5])), ..LearnOptions::default() };
    (options.checkpoint, options.checkpoint_every, options.resume) = (Some(folder.path().join("c.npz")), 0.0, true);
    options.solve.max_iterations = Some(6);
    let signals = noise(&[&[20, 18], &[20, 18]], 1, 1);
    let context = context(&mut device).clone();
    let mut inject = |event| {
        if let Event::Progress { iteration: 3, .. } = event {
            fault(&context);
        }
    };
    let Err(Error::Device(error)) = learn_on(device, signals.clone(), &options, None, &mut inject) else {
        panic!("the fault went unseen")
    };
    let mut notes = Vec::new();
    let resumed = job::learn(signals, &options, &mut |event| notes.push(format!("{event:?}"))).unwrap();
    assert!(notes.iter().any(|note| note.contains("resuming from iteration 2")) && resumed.report.iterations == 6);
    error.to_string()
}

#[test]
fn a_lost_device() {
    let error = error_after(|context| context.device.destroy());
    assert!(error.contains("lost"), "{error}");
}

#[test]
fn no_memory() {
    let error = error_after(exhaust_memory);
    assert!(error.contains("out of memory"), "{error}");
}

#[test]
fn dropped_work() {
    let error = error_after(|context| context.drops_next.store(true, Ordering::Relaxed));
    assert!(error.contains("dropped work"), "{error}");
}

#[test]
fn a_wait_has_a_time_limit() {
    let mut device = private_device();
    context(&mut device).max_wait = Duration::ZERO;
    let problem = TestProblem::new(noise(&[&[200, 200]], 1, 1), 16, &[11, 11]);
    let result = problem.backend(&device, Coder::WorkingSet).and_then(|mut backend| backend.largest_correlation());
    assert!(matches!(result, Err(Error::Device(text)) if text.to_string().contains("did not finish")));
}

#[test]
fn a_device_is_reused_until_it_has_a_fault() {
    let cache = ContextCache::default();
    let mut first = cache.open(&adapter()).unwrap();
    first.poison = true;
    let second = cache.open(&adapter()).unwrap();
    assert!(!second.poison);
    first.fail("an injected fault");
    assert!(second.check().is_err(), "the two contexts are on different devices");
    assert!(cache.open(&adapter()).unwrap().check().is_ok());
}

/// Runs one test of this file in a new process with this environment variable, and returns the process's standard error.
fn in_new_process(test: &str, variable: &str, value: &str) -> String {
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    let output = command.args([&format!("faults::{test}"), "--nocapture"]).env(variable, value).output().unwrap();
    assert!(output.status.success() && String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    String::from_utf8_lossy(&output.stderr).into()
}

#[test]
fn only_the_panics_of_a_wait_are_silent() {
    if std::env::var_os("DCSC_TEST_PANICS").is_some() {
        assert_eq!(quiet_panic::catch(|| panic!("the first panic")), None::<()>);
        return assert!(std::panic::catch_unwind(|| panic!("the second panic")).is_err());
    }
    let stderr = in_new_process("only_the_panics_of_a_wait_are_silent", "DCSC_TEST_PANICS", "1");
    assert!(!stderr.contains("the first panic") && stderr.contains("the second panic"), "{stderr}");
}

#[test]
fn the_environment_chooses_the_compiler_of_direct3d() {
    if std::env::var("WGPU_DX12_COMPILER").is_ok_and(|name| name == "fxc") {
        return assert!(matches!(instance_descriptor().backend_options.dx12.shader_compiler, wgpu::Dx12Compiler::Fxc));
    }
    in_new_process("the_environment_chooses_the_compiler_of_direct3d", "WGPU_DX12_COMPILER", "fxc");
}
