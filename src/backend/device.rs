//! An open device, and the plain descriptions of it that planning and reports use.

use serde::{Deserialize, Serialize};

use super::gpu::{self, Context, DeviceLimits};
use super::profile::{Profile, Roofline};
use super::working_set;
use crate::error::Result;
use crate::model::Precision;

/// A device, as reports name it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// `vulkan`, `metal`, `dx12` or `cpu`.
    pub backend: String,
    pub name: String,
    pub driver: String,
    /// Whether this is a GPU that is emulated on the CPU.
    pub software: bool,
}

/// What a coder would compute on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Processor {
    Cpu(Precision),
    Gpu,
}

/// The kinds of GPU, which differ in where their memory is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GpuKind {
    Discrete,
    Integrated,
    /// A GPU that is emulated on the CPU.
    Software,
}

impl GpuKind {
    /// Whether the GPU's memory is the host's.
    pub fn shares_memory(self) -> bool {
        self != Self::Discrete
    }
}

/// The measured speeds of an adapter and of the CPU beside it. A rate is units of [`super::WorkEstimate`] in a second.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Speed {
    /// The time to load the driver, to open the device, to compile the shaders and to close the driver.
    pub start_seconds: f64,
    /// The time of an iteration of learning, however small the problem is.
    pub iteration_seconds: f64,
    pub rate: f64,
    /// The rate of one thread of the CPU.
    pub thread_rate: f64,
}

impl Speed {
    /// The CPU's rate with this many threads, as a multiple of the rate of one.
    pub fn of_threads(threads: usize) -> f64 {
        (threads as f64).powf(0.85)
    }
}

/// The properties of a device that decide how much memory a coder needs.
#[derive(Debug, Clone, Copy)]
pub enum DeviceSpec {
    Cpu { precision: Precision, threads: usize },
    Gpu { limits: DeviceLimits, shares_memory: bool },
}

impl DeviceSpec {
    pub fn processor(&self) -> Processor {
        match *self {
            Self::Cpu { precision, .. } => Processor::Cpu(precision),
            Self::Gpu { .. } => Processor::Gpu,
        }
    }

    /// The bytes of one number.
    pub fn float_bytes(&self) -> f64 {
        if self.processor() == Processor::Cpu(Precision::F64) { 8.0 } else { 4.0 }
    }
}

/// Clones share the GPU and its compiled pipelines.
#[derive(Clone)]
pub enum Device {
    Cpu { precision: Precision, profile: Option<Profile> },
    Gpu { context: Context, info: Box<DeviceInfo> },
}

impl Device {
    pub fn cpu(precision: Precision) -> Self {
        Self::Cpu { precision, profile: None }
    }

    pub fn processor(&self) -> Processor {
        match self {
            Self::Cpu { precision, .. } => Processor::Cpu(*precision),
            Self::Gpu { .. } => Processor::Gpu,
        }
    }

    pub fn gpu_context(&self) -> Option<&Context> {
        match self {
            Self::Cpu { .. } => None,
            Self::Gpu { context, .. } => Some(context),
        }
    }

    pub fn profile(&self) -> Option<&Profile> {
        let (Self::Cpu { profile, .. } | Self::Gpu { context: Context { profile, .. }, .. }) = self;
        profile.as_ref()
    }

    /// The same device, whose backends add the time of each kernel to `new_profile`.
    pub fn with_profile(mut self, new_profile: &Profile) -> Self {
        let (Self::Cpu { profile, .. } | Self::Gpu { context: Context { profile, .. }, .. }) = &mut self;
        *profile = Some(new_profile.clone());
        self
    }

    /// The same device, with no shader compiled yet.
    pub fn without_pipelines(mut self) -> Self {
        if let Self::Gpu { context, .. } = &mut self {
            *context = context.without_pipelines();
        }
        self
    }

    pub fn roofline(&self) -> Result<Roofline> {
        match self {
            Self::Cpu { .. } => Ok(working_set::roofline()),
            Self::Gpu { context, info } => gpu::roofline(context, info.software),
        }
    }

    pub fn info(&self) -> DeviceInfo {
        match self {
            Self::Gpu { info, .. } => DeviceInfo::clone(info),
            Self::Cpu { precision, .. } => DeviceInfo {
                backend: "cpu".into(),
                name: format!("{} CPU, {} threads", std::env::consts::ARCH, rayon::current_num_threads()),
                driver: precision.to_string(),
                software: false,
            },
        }
    }
}
