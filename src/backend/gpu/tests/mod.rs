//! Tests of the GPU backend. A test that needs an adapter fails if there is none.

mod faults;
mod fft;
mod plans;
mod shaders;
mod working_set;

use super::{Adapter, Context, DeviceLimits};
use crate::backend::Device;
use crate::device_selection::open_for_verification;
use crate::model::Shape;
use crate::options::{DeviceKind, DeviceOptions};

const DEFAULT_LIMITS: DeviceLimits = DeviceLimits {
    binding_bytes: 128 << 20,
    largest_binding_bytes: 128 << 20,
    groups_per_dimension: 65535,
    workgroup_bytes: 16 << 10,
    subgroup_sizes: Some([32, 32]),
};

/// A Vulkan device that fills new buffers with NaN.
fn device() -> Device {
    let options = DeviceOptions { kind: DeviceKind::Vulkan, ..DeviceOptions::default() };
    open_for_verification(&options, &mut |_| {}).unwrap()
}

/// The adapter of [`device`].
fn adapter() -> Adapter {
    Adapter::all().into_iter().filter(|adapter| adapter.api() == "vulkan").min_by_key(Adapter::rank).unwrap()
}

/// As [`device`], but no other test uses this device, so a test may break it.
fn private_device() -> Device {
    let mut device = device();
    let context = context(&mut device);
    *context = adapter().open_private().unwrap();
    context.poison = true;
    device
}

fn context(device: &mut Device) -> &mut Context {
    let Device::Gpu { context, .. } = device else { panic!("the device is not a GPU") };
    context
}

fn shape(sizes: &[usize]) -> Shape {
    Shape::new(sizes).unwrap()
}
