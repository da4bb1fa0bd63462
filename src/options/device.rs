//! The options that choose a device.

use super::declaration::heading::DEVICE;
use super::declaration::{Declaration, Declared, Flag, check_ranges, declare_options};
use crate::backend::Processor;
use crate::error::{Error, Result};
use crate::model::{Precision, named_choices};

/// The kind of device to compute on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum DeviceKind {
    /// A hardware GPU or the CPU, whichever is expected to be faster. A software adapter is never chosen.
    #[default]
    Auto,
    /// A hardware GPU. The job fails if there is none.
    Gpu,
    /// The best Vulkan adapter, even if it is a software adapter.
    Vulkan,
    /// The best Metal adapter.
    Metal,
    /// The best Direct3D 12 adapter.
    Dx12,
    Cpu,
}

named_choices! {
    DeviceKind {
        "auto": Self::Auto, "gpu": Self::Gpu, "vulkan": Self::Vulkan,
        "metal": Self::Metal, "dx12": Self::Dx12, "cpu": Self::Cpu
    }
}

declare_options! {
    /// The device that a job computes on, and the precision that it computes in.
    pub struct DeviceOptions {
        /// The device to compute on. `auto` never chooses a software adapter (a GPU emulated on the CPU). `vulkan`
        /// chooses one if there is no hardware GPU.
        pub kind: DeviceKind = DeviceKind::Auto => Flag::new("--device", DEVICE).not_in_identity();

        /// The GPU to use: its index in the list of `dcsc-gpu devices`, or part of its name.
        pub adapter: Option<String> = None => Flag::new("--adapter", DEVICE).value_name("INDEX|NAME").not_in_identity();

        /// The floating-point type to compute in. Only the CPU supports `f64`.
        pub precision: Precision = Precision::F32 => Flag::new("--precision", DEVICE).not_in_identity();
    }
}

impl DeviceOptions {
    /// The processor that the options leave no choice about. It is `None` for `auto` in f32.
    pub(crate) fn required_processor(&self) -> Option<Processor> {
        if self.kind == DeviceKind::Cpu || self.precision == Precision::F64 {
            Some(Processor::Cpu(self.precision))
        } else {
            (self.kind != DeviceKind::Auto || self.adapter.is_some()).then_some(Processor::Gpu)
        }
    }

    /// Fails if the options contradict each other.
    pub(crate) fn check(&self) -> Result<()> {
        check_ranges(self)?;
        let asks_for_gpu = self.adapter.is_some() || !matches!(self.kind, DeviceKind::Auto | DeviceKind::Cpu);
        if self.kind == DeviceKind::Cpu && self.adapter.is_some() {
            Err(Error::Usage("--adapter chooses a GPU; leave out either --adapter or --device cpu".into()))
        } else if asks_for_gpu && self.precision == Precision::F64 {
            Err(Error::Usage(
                "only the CPU supports --precision f64; pass --device cpu, or leave out --precision".into(),
            ))
        } else {
            Ok(())
        }
    }
}
