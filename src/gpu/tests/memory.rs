//! A job whose GPU runs out of memory is planned again, smaller, and goes on.

use std::sync::atomic::Ordering;

use dcsc_base::{Shortage, Signal};
use dcsc_core::model::{Codes, Dictionary, shapes};

use super::super::working_set::WorkingSetPlan;
use super::*;
use crate::coders::total_bytes;
use crate::verify::{TestProblem, noise};
use crate::{Beta, Error, Event, LearnOptions, Report, job};

/// A device that refuses to allocate more than this fraction of what the working set needs for `signals`.
fn small_device(signals: &[Signal], fraction: f64) -> Device {
    let mut device = device();
    let context = context(&mut device);
    let spec = TestProblem::new(signals.to_vec(), 3, &[4, 5]).spec;
    let needed = total_bytes(&WorkingSetPlan::new(&spec, &shapes(signals), context.limits).unwrap().buffers);
    context.max_allocation = std::sync::Arc::new(((fraction * needed) as usize).into());
    device
}

fn options() -> LearnOptions {
    let mut options = LearnOptions { filters: Some(3), filter_size: Some(shape(&[4, 5])), ..LearnOptions::default() };
    options.solve.beta = Some(Beta::Value(1.0));
    options.solve.max_iterations = Some(6);
    options
}

/// Returns the report, the names of the codes that were saved, and the events.
fn learn(device: Device, signals: &[Signal], options: &LearnOptions) -> (Report, Vec<String>, String) {
    let mut names = Vec::new();
    let mut events = String::new();
    let sink = &mut |codes: Codes| {
        names.extend(codes.examples().iter().map(|maps| maps.name().to_owned()));
        Ok(())
    };
    let sink = (!options.discard_codes).then_some(sink as _);
    let observer = &mut |event| events += &format!("{event:?}");
    let (_, report) = learn_on(device, signals.to_vec(), options, sink, observer).unwrap();
    (report, names, events)
}

#[test]
fn learning_goes_on_in_smaller_batches() {
    let signals = noise(&[&[40, 36][..]; 16], 1, 1);
    let streamed = LearnOptions { stream: Some(8), discard_codes: true, ..options() };
    let online = LearnOptions { batch_size: Some(12), epochs: Some(2), ..options() };
    for options in [options(), streamed, online] {
        let (expected, expected_names, _) = learn(device(), &signals, &options);
        let (found, names, events) = learn(small_device(&signals, 0.2), &signals, &options);
        assert!(events.contains("ran out of memory") && found.memory.batches > expected.memory.batches, "{events}");
        assert!((found.objective / expected.objective - 1.0).abs() < 1e-3 && names == expected_names);
    }
}

#[test]
fn learning_continues_from_its_checkpoint_when_memory_runs_out_later() {
    // Each change of shape makes a new backend.
    let sizes: Vec<&[usize]> = [[&[40, 36][..]; 4], [&[36, 40][..]; 4]].repeat(2).concat();
    let signals = noise(&sizes, 1, 1);
    let folder = tempfile::tempdir().unwrap();
    let checkpoint = Some(folder.path().join("c.npz"));
    let options = LearnOptions { stream: Some(4), checkpoint, checkpoint_every: 0.0, ..options() };
    let mut device = small_device(&signals, 0.2);
    let max_allocation = context(&mut device).max_allocation.clone();
    let later_limit = max_allocation.swap(usize::MAX, Ordering::Relaxed);
    let mut events = String::new();
    let observer = &mut |event| {
        if matches!(event, Event::Progress { iteration: 3.., .. }) {
            max_allocation.store(later_limit, Ordering::Relaxed);
        }
        events += &format!("{event:?}");
    };
    let (_, report) = learn_on(device, signals, &options, None, observer).unwrap();
    assert!(events.contains("resuming from iteration") && report.iterations == 6, "{events}");
}

#[test]
fn coding_goes_on_in_tiles_and_a_device_without_memory_stays_usable() {
    let signals = noise(&[&[150, 140]], 1, 1);
    let filters = crate::Array::new(&[3, 1, 4, 5], noise(&[&[60]], 1, 2).remove(0).samples).unwrap();
    let dictionary = Dictionary::from_array(filters).unwrap();
    let solve = crate::SolveOptions { beta: Some(Beta::Value(4.0)), ..Default::default() };
    let encode = |device| {
        job::Encoder::default().encode_on(Some(device), signals.clone().into(), &dictionary, &solve, true, &mut |_| {})
    };
    assert!(matches!(encode(small_device(&signals, 0.0)), Err(Error::Shortage(Shortage::DeviceMemory))));
    let [whole, tiled] = [device(), small_device(&signals, 0.45)].map(|device| encode(device).unwrap().report);
    assert!(tiled.memory.tiles > 1 && (tiled.objective / whole.objective - 1.0).abs() < 1e-3);
}
