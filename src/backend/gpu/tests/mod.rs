//! A test that needs an adapter fails without one.

mod faults;
mod fft;
mod plans;
mod shaders;

use super::{Context, DeviceLimits};
use crate::device::{Device, DeviceKind, DeviceOptions};
use crate::model::Shape;

const DEFAULT_LIMITS: DeviceLimits =
    DeviceLimits { binding_bytes: 128 << 20, largest_binding_bytes: 128 << 20, groups_per_dimension: 65535 };

/// A Vulkan device that poisons its buffers.
fn device() -> Device {
    let options = DeviceOptions { kind: DeviceKind::Vulkan, ..DeviceOptions::default() };
    Device::open_to_check(&options, &mut |_| {}).unwrap()
}

fn context(device: &mut Device) -> &mut Context {
    let Device::Gpu(context, _) = device else { unreachable!() };
    context
}

fn shape(sizes: &[usize]) -> Shape {
    Shape::new(sizes).unwrap()
}
