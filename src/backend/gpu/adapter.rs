//! Finding and opening GPUs.

use std::sync::OnceLock;

use super::context::Context;
use super::sizes::DeviceLimits;
use crate::error::{Error, Result};

/// Indices are 32 bits wide, and a buffer's elements at least four bytes.
const MAX_BINDING_BYTES: u64 = 1 << 31;

pub struct Adapter {
    adapter: wgpu::Adapter,
    info: wgpu::AdapterInfo,
}

impl Adapter {
    pub fn all() -> Vec<Self> {
        static INSTANCE: OnceLock<wgpu::Instance> = OnceLock::new();
        let instance = INSTANCE.get_or_init(|| {
            wgpu::Instance::new(wgpu::InstanceDescriptor {
                backends: wgpu::Backends::PRIMARY,
                // WGPU_VALIDATION=1 turns the driver's validation layers on.
                flags: wgpu::InstanceFlags::empty().with_env(),
                ..wgpu::InstanceDescriptor::new_without_display_handle()
            })
        });
        let adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::PRIMARY));
        adapters.into_iter().map(|adapter| Self { info: adapter.get_info(), adapter }).collect()
    }

    pub fn api(&self) -> &'static str {
        self.info.backend.to_str()
    }

    pub fn name(&self) -> &str {
        &self.info.name
    }

    pub fn driver(&self) -> String {
        format!("{} {}", self.info.driver, self.info.driver_info).trim().to_owned()
    }

    pub fn is_software(&self) -> bool {
        self.info.device_type == wgpu::DeviceType::Cpu
    }

    /// Whether its memory is the host's.
    fn shares_memory(&self) -> bool {
        self.info.device_type != wgpu::DeviceType::DiscreteGpu
    }

    /// Lower is better.
    pub fn rank(&self) -> usize {
        use wgpu::DeviceType::{Cpu, DiscreteGpu, IntegratedGpu};
        match self.info.device_type {
            DiscreteGpu => 0,
            IntegratedGpu => 1,
            Cpu => 3,
            _ => 2,
        }
    }

    /// Opens it at wgpu's default limits, but for larger buffers where it has them.
    pub fn open(&self) -> Result<Context> {
        let offered = self.adapter.limits();
        let defaults = wgpu::Limits::default();
        let largest = offered.max_storage_buffer_binding_size.min(offered.max_buffer_size).min(MAX_BINDING_BYTES);
        let limits = DeviceLimits {
            binding_bytes: defaults.max_storage_buffer_binding_size.min(largest) as usize,
            largest_binding_bytes: largest as usize,
            groups_per_dimension: defaults.max_compute_workgroups_per_dimension as usize,
        };
        let descriptor = wgpu::DeviceDescriptor {
            required_features: self.adapter.features() & wgpu::Features::TIMESTAMP_QUERY,
            required_limits: wgpu::Limits {
                max_storage_buffer_binding_size: largest,
                max_buffer_size: largest,
                ..defaults
            },
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(self.adapter.request_device(&descriptor))
            .map_err(|error| Error::Device(format!("{} cannot be opened ({error}); try --device cpu", self.name())))?;
        Ok(Context::new(device, queue, limits, self.shares_memory()))
    }
}
