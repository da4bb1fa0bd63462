//! Lists the GPU adapters and opens their devices.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};
use std::time::Instant;

use dcsc_base::{Error, Result, message};

use super::allocation::BUDGET_PERCENT;
use super::context::Context;
use super::device_limits::DeviceLimits;
use super::dispatch::{Buffers, Dispatch};
use super::executor::Executor;
use super::kernel::Kernel;
use super::record::{self, RecordFile};
use crate::gpu::{GpuKind, Speed};

/// Shaders use 32-bit indices, and an element of a buffer has at least four bytes.
const MAX_BINDING_BYTES: u64 = 1 << 31;
/// More workgroup memory than this would leave too few workgroups on each compute unit.
const MAX_WORKGROUP_BYTES: u32 = 1 << 15;

/// The time of the first search for adapters, which loads the drivers.
static LOADING_SECONDS: OnceLock<f64> = OnceLock::new();

/// A GPU, as one graphics API lists it.
pub struct Adapter {
    /// The position in [`Self::all`], which distinguishes two cards of the same model.
    index: usize,
    adapter: wgpu::Adapter,
    info: wgpu::AdapterInfo,
}

/// The devices that are open, by the index and the description of their adapter.
#[derive(Default)]
pub struct ContextCache(Mutex<HashMap<(usize, wgpu::AdapterInfo), Context>>);

impl ContextCache {
    /// Returns the adapter's open device. Opens a new device if there is none, or if the open one has had a fault.
    pub fn open(&self, adapter: &Adapter) -> Result<Context> {
        let mut contexts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (adapter.index, adapter.info.clone());
        if let Some(context) = contexts.get(&key).filter(|context| context.check().is_ok()) {
            return Ok(context.clone());
        }
        // The failed device may hold memory that the new device needs.
        contexts.remove(&key);
        let context = adapter.open_private()?;
        contexts.insert(key, context.clone());
        Ok(context)
    }
}

pub fn instance_descriptor() -> wgpu::InstanceDescriptor {
    wgpu::InstanceDescriptor {
        backends: wgpu::Backends::PRIMARY,
        // WGPU_VALIDATION=1 turns the driver's validation layers on.
        flags: wgpu::InstanceFlags::empty().with_env(),
        // WGPU_DX12_COMPILER chooses the shader compiler of Direct3D 12.
        backend_options: wgpu::BackendOptions::from_env_or_default(),
        memory_budget_thresholds: wgpu::MemoryBudgetThresholds {
            for_resource_creation: Some(BUDGET_PERCENT),
            for_device_loss: None,
        },
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    }
}

impl Adapter {
    /// Fails in a process that was forked after the drivers started. The drivers' threads do not exist there, so any
    /// call could hang.
    pub fn check_process() -> Result<()> {
        static PROCESS: OnceLock<u32> = OnceLock::new();
        if *PROCESS.get_or_init(std::process::id) == std::process::id() {
            return Ok(());
        }
        Err(Error::Device(
            "this process was forked after its parent had started the GPU drivers, so it cannot use a GPU; \
             use the \"spawn\" start method, as in multiprocessing.get_context(\"spawn\")"
                .into(),
        ))
    }

    pub fn all() -> Result<Vec<Self>> {
        static INSTANCE: LazyLock<wgpu::Instance> = LazyLock::new(|| wgpu::Instance::new(instance_descriptor()));
        Self::check_process()?;
        let start_time = Instant::now();
        let adapters = pollster::block_on(INSTANCE.enumerate_adapters(wgpu::Backends::PRIMARY));
        LOADING_SECONDS.get_or_init(|| start_time.elapsed().as_secs_f64());
        let adapter = |(index, adapter): (usize, wgpu::Adapter)| Self { index, info: adapter.get_info(), adapter };
        Ok(adapters.into_iter().enumerate().map(adapter).collect())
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

    pub fn kind(&self) -> GpuKind {
        match self.info.device_type {
            wgpu::DeviceType::DiscreteGpu => GpuKind::Discrete,
            wgpu::DeviceType::Cpu => GpuKind::Software,
            _ => GpuKind::Integrated,
        }
    }

    /// The order of preference among adapters. A lower rank is better. Direct3D 12 comes after Vulkan, because without the
    /// DXC compiler it has no subgroups.
    pub fn rank(&self) -> (usize, bool) {
        use wgpu::DeviceType::{Cpu, DiscreteGpu, IntegratedGpu};
        let of_type = match self.info.device_type {
            DiscreteGpu => 0,
            IntegratedGpu => 1,
            Cpu => 3,
            _ => 2,
        };
        (of_type, self.info.backend == wgpu::Backend::Dx12)
    }

    /// The optional features that the kernels use.
    fn features(&self) -> wgpu::Features {
        let mut wanted = wgpu::Features::TIMESTAMP_QUERY | wgpu::Features::SUBGROUP;
        if std::env::var_os("DCSC_NO_SUBGROUPS").is_some_and(|value| !value.is_empty() && value != "0") {
            wanted.remove(wgpu::Features::SUBGROUP);
        }
        self.adapter.features() & wanted
    }

    fn record(&self) -> RecordFile {
        RecordFile::open(record::folder(), &format!("{:?} {:?}", self.info, self.features()))
    }

    /// The speed that an earlier run has measured.
    pub fn known_speed(&self) -> Option<Speed> {
        self.record().get(|record| record.speed)
    }

    /// Returns a context on the device that the whole process uses for this adapter, with the pipelines that have been
    /// compiled so far. The context's `limits`, `poison` and `profile` have their default values.
    pub fn open(&self) -> Result<Context> {
        static CONTEXTS: LazyLock<ContextCache> = LazyLock::new(ContextCache::default);
        CONTEXTS.open(self)
    }

    /// Opens a device that no other caller uses. The device has wgpu's default limits, except that its buffers and its
    /// workgroup memory may be larger if the adapter allows.
    pub fn open_private(&self) -> Result<Context> {
        let start_time = Instant::now();
        let offered = self.adapter.limits();
        let defaults = wgpu::Limits::default();
        let largest = offered.max_storage_buffer_binding_size.min(offered.max_buffer_size).min(MAX_BINDING_BYTES);
        let workgroup_bytes = offered.max_compute_workgroup_storage_size.min(MAX_WORKGROUP_BYTES);
        let features = self.features();
        let limits = DeviceLimits {
            workgroup_bytes: workgroup_bytes as usize,
            subgroup_size: None,
            // Metal and FXC have no such instruction.
            has_byte_dots: self.info.backend == wgpu::Backend::Vulkan && !self.is_software(),
            binding_bytes: largest as usize,
            largest_binding_bytes: largest as usize,
            max_groups: defaults.max_compute_workgroups_per_dimension as usize,
        };
        let descriptor = wgpu::DeviceDescriptor {
            required_features: features,
            required_limits: wgpu::Limits {
                max_storage_buffer_binding_size: largest,
                max_buffer_size: largest,
                max_compute_workgroup_storage_size: workgroup_bytes,
                ..defaults
            },
            // The allocator takes smaller blocks, so that less of the memory budget lies unused.
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(self.adapter.request_device(&descriptor)).map_err(|error| {
            Error::Device(message!(
                (self.name()),
                " cannot be opened ({error}); update its driver, or pass ",
                [device = "cpu"]
            ))
        })?;
        let mut context = Context::new(device, queue, limits, self.kind(), Arc::new(self.record()));
        context.opening_seconds = LOADING_SECONDS.get().unwrap_or(&0.0) + start_time.elapsed().as_secs_f64();
        if features.contains(wgpu::Features::SUBGROUP) {
            context.limits.subgroup_size = Some(match (self.info.subgroup_min_size, self.info.subgroup_max_size) {
                (smallest, largest) if smallest == largest => largest as usize,
                _ => subgroup_size(&context)?,
            });
        }
        Ok(context)
    }
}

pub fn probe_subgroup(buffers: &mut Buffers) -> Dispatch {
    Dispatch::groups(Kernel::new("probe_subgroup"), 1).index("index", 0).writes(buffers.add("subgroup size", 4), 4)
}

/// The size that a kernel reads. The range that wgpu reports says little: it is 4 to 64 on Apple's GPUs, whose size is 32.
fn subgroup_size(context: &Context) -> Result<usize> {
    if let Some(size) = context.record.get(|record| record.subgroup_size).filter(|size| is_subgroup_size(*size)) {
        return Ok(size);
    }
    let mut buffers = Buffers::default();
    let probe = probe_subgroup(&mut buffers);
    let result = probe.bindings[0].buffer;
    let mut executor = Executor::new(context, &buffers, &[])?;
    executor.run([probe]);
    let size = executor.read_words(&[(result, 1)])?[0] as usize;
    if !is_subgroup_size(size) {
        context.fail(format!("a kernel has read a subgroup size of {size}"));
    }
    context.check()?;
    context.record.update(|record| record.subgroup_size = Some(size));
    Ok(size)
}

/// Whether WGSL allows this size.
fn is_subgroup_size(size: usize) -> bool {
    size.is_power_of_two() && (4..=128).contains(&size)
}
