//! An open device, and the plain descriptions of it that planning and reports use.

use dcsc_base::{Precision, Result, Shape};
use dcsc_core::backend::profile::{Profile, Roofline};
use dcsc_core::backend::working_set;
use dcsc_denoise::backend::{CpuFilters, FilterBackend};
use serde::Serialize;

use crate::gpu::denoise::GpuFilters;
use crate::gpu::{self, Context, DeviceLimits};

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

    /// The denoiser's filters for planes of this shape.
    pub fn filter_backend(&self, shape: Shape, channels: usize, is_correlated: bool) -> Result<Box<dyn FilterBackend>> {
        Ok(match self {
            Self::Cpu { .. } => Box::new(CpuFilters::new(shape, channels)),
            Self::Gpu { context, .. } => Box::new(GpuFilters::new(context, shape, channels, is_correlated)?),
        })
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
