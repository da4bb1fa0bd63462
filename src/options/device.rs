//! The options that choose a device and its threads.

use dcsc_base::{Precision, Result, message, named_choices};

use super::declaration::heading::DEVICE;
use super::declaration::{check_ranges, declare_options, flag};
use super::range::{COUNT, refuse_first};
use super::value::{OptionValue, ValueKind, choice_values};

const MAX_THREADS: usize = 4096;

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

choice_values!(DeviceKind);

declare_options! {
    /// The device that a job computes on, and the precision that it computes in.
    pub struct DeviceOptions {
        /// Where to compute. `auto` takes a hardware GPU if that is predicted to be faster. `gpu` fails without a hardware
        /// GPU. `vulkan` takes a software adapter (a GPU emulated on the CPU) if there is no other.
        pub kind: DeviceKind = DeviceKind::Auto => flag(DEVICE).name("device").not_in_identity();

        /// The GPU to use: its index in the list of devices, or part of its name. Default: the best one.
        pub adapter: Option<String> = None
            => flag(DEVICE).kind(ValueKind::Adapter).value_name("INDEX|NAME").not_in_identity();

        /// The floating-point type to compute in. Only the CPU supports `f64`.
        pub precision: Precision = Precision::F32 => flag(DEVICE).not_in_identity();
    }
}

impl DeviceOptions {
    /// Fails if the options contradict each other.
    pub(crate) fn check(&self) -> Result<()> {
        let asks_for_gpu = self.adapter.is_some() || !matches!(self.kind, DeviceKind::Auto | DeviceKind::Cpu);
        refuse_first([
            (
                self.kind == DeviceKind::Cpu && self.adapter.is_some(),
                message!([adapter], " chooses a GPU; leave out either ", [adapter], " or ", [device = "cpu"]),
            ),
            (
                asks_for_gpu && self.precision == Precision::F64,
                message!(
                    "only the CPU supports ",
                    [precision = "f64"],
                    "; pass ",
                    [device = "cpu"],
                    ", or leave out ",
                    [precision]
                ),
            ),
        ])
    }
}

declare_options! {
    /// The thread pool that a front end starts for a job.
    pub struct ThreadOptions {
        /// The number of CPU threads. Default: all that the process may use.
        pub threads: Option<usize> = None => flag(DEVICE).value_name("N").range(COUNT);
    }
}

impl ThreadOptions {
    /// The number of threads for `rayon`, to which 0 means all.
    pub fn count(&self) -> Result<usize> {
        check_ranges(self).map(|()| self.threads.unwrap_or(0).min(MAX_THREADS))
    }
}
