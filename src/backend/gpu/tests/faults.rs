//! A device that fails ends the run with an error, and the last checkpoint stays intact.

use std::sync::atomic::Ordering;
use std::time::Duration;

use super::super::adapter::ContextCache;
use super::*;
use crate::io::Checkpoint;
use crate::verify::noise;
use crate::{Error, Event, LearnOptions, job};

/// Injects `fault` into a run's device after three iterations, and returns the run's error.
fn error_after(fault: fn(&Context)) -> String {
    let folder = tempfile::tempdir().unwrap();
    let mut device = private_device();
    let mut options = LearnOptions::default();
    let mut checkpoint = Checkpoint::claim(&folder.path().join("c.npz")).unwrap();
    checkpoint.every = Duration::ZERO;
    checkpoint.resume = true;
    options.filters = Some(3);
    options.filter_size = Some(shape(&[4, 5]));
    options.checkpoint = Some(checkpoint);
    options.solve.max_iterations = Some(6);
    let signals = noise(&[&[20, 18], &[20, 18]], 1, 1);
    let context = context(&mut device).clone();
    let mut inject = |event| {
        if let Event::Progress { iteration: 3, .. } = event {
            fault(&context);
        }
    };
    let Err(Error::Device(error)) = job::learn_on(Some(device), signals.clone().into(), &options, None, &mut inject)
    else {
        panic!("the fault went unseen")
    };
    let mut notes = Vec::new();
    let resumed = job::learn(signals, &options, &mut |event| notes.push(format!("{event:?}"))).unwrap();
    assert!(notes.iter().any(|note| note.contains("resuming from iteration 2")) && resumed.report.iterations == 6);
    error
}

#[test]
fn a_lost_device() {
    let error = error_after(|context| context.device.destroy());
    assert!(error.contains("lost"), "{error}");
}

#[test]
fn no_memory() {
    // The texture takes 256 GiB, which the driver itself must refuse.
    let error = error_after(|context| {
        drop(context.device.create_texture(&wgpu::TextureDescriptor {
            label: None,
            size: wgpu::Extent3d { width: 8192, height: 8192, depth_or_array_layers: 256 },
            mip_level_count: 1,
            sample_count: 1,
            dimension: wgpu::TextureDimension::D2,
            format: wgpu::TextureFormat::Rgba32Float,
            usage: wgpu::TextureUsages::STORAGE_BINDING,
            view_formats: &[],
            texture_binding_view_dimension: None,
        }));
    });
    assert!(error.contains("out of memory"), "{error}");
}

#[test]
fn dropped_work() {
    let error = error_after(|context| context.drops_next.store(true, Ordering::Relaxed));
    assert!(error.contains("dropped work"), "{error}");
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
