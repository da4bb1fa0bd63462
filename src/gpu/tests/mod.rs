//! Tests of the GPU backend. A test that needs an adapter fails if there is none.

mod faults;
mod fft;
mod first_use;
mod memory;
mod plans;
mod shaders;
mod watchdog;
mod working_set;

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::Observer;
use dcsc_core::model::{CodesSink, Dictionary};

use super::{Adapter, Context, DeviceLimits};
use crate::coders::Device;
use crate::device_selection::open_for_verification;
use crate::job::{self, LearnContext};
use crate::options::{DeviceKind, DeviceOptions};
use crate::store::Checkpoint;
use crate::{LearnOptions, Report};

const DEFAULT_LIMITS: DeviceLimits = DeviceLimits {
    binding_bytes: 128 << 20,
    largest_binding_bytes: 128 << 20,
    max_groups: 65535,
    workgroup_bytes: 16 << 10,
    subgroup_size: Some(32),
    has_byte_dots: true,
};

/// A Vulkan device that fills new buffers with NaN.
fn device() -> Device {
    let options = DeviceOptions { kind: DeviceKind::Vulkan, ..DeviceOptions::default() };
    open_for_verification(&options, &mut |_| {}).unwrap()
}

/// The adapter of [`device`].
fn adapter() -> Adapter {
    Adapter::all().unwrap().into_iter().filter(|adapter| adapter.api() == "vulkan").min_by_key(Adapter::rank).unwrap()
}

/// As [`device`], but no other test uses this device, so a test may break it.
fn private_device() -> Device {
    let mut device = device();
    let context = context(&mut device);
    *context = adapter().open_private().unwrap();
    context.poison = true;
    device
}

/// A device with an empty record, on which the kernel of this name does nothing.
pub fn faulty_device(skipped_kernel: &'static str) -> Device {
    let mut device = device();
    let context = context(&mut device);
    context.poison = false;
    context.record = Default::default();
    context.skipped_kernel = Some(skipped_kernel);
    device
}

fn context(device: &mut Device) -> &mut Context {
    let Device::Gpu { context, .. } = device else { panic!("the device is not a GPU") };
    context
}

fn shape(sizes: &[usize]) -> Shape {
    Shape::new(sizes).unwrap()
}

/// Asks for a texture of 256 GiB, which the driver itself must refuse.
pub fn exhaust_memory(context: &Context) {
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
}

fn learn_on(
    device: Device,
    signals: Vec<Signal>,
    options: &LearnOptions,
    sink: Option<CodesSink<'_>>,
    observer: Observer<'_>,
) -> Result<(Dictionary, Report)> {
    let checkpoint = options.checkpoint.as_deref().map(|path| Checkpoint::claim(path).unwrap());
    let context = LearnContext { device: Some(device), checkpoint, ..LearnContext::default() };
    job::learn_on(&context, signals.into(), options, sink, observer)
}
