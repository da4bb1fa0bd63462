//! An open GPU device, with its compiled pipelines and its first fault.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use dcsc_base::{Error, Result, message, quiet_panic};
use dcsc_core::backend::profile::Profile;
use rayon::prelude::*;

use super::device_limits::DeviceLimits;
use super::dispatch::{Access, Binding, Dispatch};
use super::kernel::Kernel;
use super::record::RecordFile;
use crate::gpu::GpuKind;

#[derive(Clone)]
pub struct Pipeline {
    pub pipeline: wgpu::ComputePipeline,
    pub layout: wgpu::BindGroupLayout,
}

/// The pipeline cache is emptied at this size, so that a long process with many shapes does not grow without bound.
const MAX_CACHED_PIPELINES: usize = 1024;

/// A card answers within seconds. A software adapter on a busy machine may take a thousand times as long.
const MAX_WAIT: Duration = Duration::from_secs(120);
const MAX_SOFTWARE_WAIT: Duration = Duration::from_secs(3600);

/// The binding of `param_words` in `common.wgsl`.
pub const PARAM_WORDS_BINDING: u32 = 15;

/// Each cell is filled by the first thread that needs the kernel.
type PipelineCache = HashMap<Kernel, Arc<OnceLock<Pipeline>>>;

/// An open device. Clones use the same device, pipelines and fault, but each has its own `limits`, `poison` and
/// `profile`.
#[derive(Clone)]
pub struct Context {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub limits: DeviceLimits,
    pub kind: GpuKind,
    pub record: Arc<RecordFile>,
    /// The time that loading the driver and opening the device took.
    pub opening_seconds: f64,
    /// A device that has not finished its work after this time has failed.
    pub max_wait: Duration,
    /// Whether new buffers are filled with NaN, so that a check detects reads of memory that was never written.
    pub poison: bool,
    /// If set, dispatches run one at a time, and their times are added to this profile.
    pub profile: Option<Profile>,
    /// If set, the next submission is discarded.
    #[cfg(test)]
    pub drops_next: Arc<std::sync::atomic::AtomicBool>,
    /// An allocation of more bytes than this fails, as on a device with little memory.
    #[cfg(test)]
    pub max_allocation: Arc<std::sync::atomic::AtomicUsize>,
    /// The kernel of this name is never run, as on a faulty driver.
    #[cfg(test)]
    pub skipped_kernel: Option<&'static str>,
    fault: Arc<OnceLock<String>>,
    pipelines: Arc<Mutex<PipelineCache>>,
}

impl Context {
    pub fn new(
        device: wgpu::Device,
        queue: wgpu::Queue,
        limits: DeviceLimits,
        kind: GpuKind,
        record: Arc<RecordFile>,
    ) -> Self {
        let fault = Arc::new(OnceLock::new());
        let on_error = Arc::clone(&fault);
        let on_loss = Arc::clone(&fault);
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            on_error.get_or_init(|| match error {
                wgpu::Error::OutOfMemory { .. } => {
                    "the device is out of memory; use fewer or smaller inputs".to_owned()
                }
                other => other.to_string().split_whitespace().collect::<Vec<_>>().join(" "),
            });
        }));
        device.set_device_lost_callback(move |_, message| {
            on_loss.get_or_init(|| format!("the device was lost ({message})"));
        });
        Self {
            device,
            queue,
            limits,
            kind,
            record,
            opening_seconds: 0.0,
            max_wait: if kind == GpuKind::Software { MAX_SOFTWARE_WAIT } else { MAX_WAIT },
            poison: false,
            profile: None,
            fault,
            pipelines: Arc::default(),
            #[cfg(test)]
            drops_next: Arc::default(),
            #[cfg(test)]
            max_allocation: Arc::new(usize::MAX.into()),
            #[cfg(test)]
            skipped_kernel: None,
        }
    }

    pub fn has_timestamps(&self) -> bool {
        self.device.features().contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    /// Waits for the given submission, or for all work if there is none. A failure is reported by the next read.
    pub fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) {
        // wgpu panics here when the driver reports a lost device or no memory.
        let poll = || self.device.poll(wgpu::PollType::Wait { submission_index, timeout: Some(self.max_wait) });
        match quiet_panic::catch(poll) {
            Some(Ok(_)) => {}
            Some(Err(wgpu::PollError::Timeout)) => {
                self.fail(format!("the device did not finish its work in {} s", self.max_wait.as_secs()))
            }
            Some(Err(error)) => self.fail(error),
            None => self.fail("the device was lost"),
        }
    }

    /// A context on the same device, with a separate and empty pipeline cache.
    pub fn without_pipelines(&self) -> Self {
        Self { pipelines: Arc::default(), ..self.clone() }
    }

    /// Records a fault, unless the device already has one.
    pub fn fail(&self, problem: impl ToString) {
        self.fault.get_or_init(|| problem.to_string());
    }

    /// Returns the first fault that the device has had, as an error.
    pub fn check(&self) -> Result<()> {
        self.fault
            .get()
            .map_or(Ok(()), |fault| Err(Error::Device(message!("the GPU failed: {fault}; try ", [device = "cpu"]))))
    }

    /// Returns the pipelines of these dispatches, and compiles those that are not in the cache.
    pub fn pipelines(&self, dispatches: &[Dispatch]) -> HashMap<Kernel, Pipeline> {
        let distinct: HashMap<&Kernel, &Dispatch> =
            dispatches.iter().map(|dispatch| (&dispatch.kernel, dispatch)).collect();
        // A thread may wait here for another thread's compilation. That cannot deadlock, because `compile` does not
        // call rayon, and no thread holds the cache's lock while it compiles.
        let find = |(kernel, dispatch): (&Kernel, &Dispatch)| {
            (kernel.clone(), self.pipeline_cell(kernel).get_or_init(|| self.compile(dispatch)).clone())
        };
        distinct.into_par_iter().map(find).collect()
    }

    fn pipeline_cell(&self, kernel: &Kernel) -> Arc<OnceLock<Pipeline>> {
        let mut cache = self.pipelines.lock().unwrap_or_else(PoisonError::into_inner);
        if cache.len() >= MAX_CACHED_PIPELINES && !cache.contains_key(kernel) {
            cache.clear();
        }
        Arc::clone(cache.entry(kernel.clone()).or_default())
    }

    fn compile(&self, dispatch: &Dispatch) -> Pipeline {
        let label = Some(dispatch.kernel.name());
        let params = wgpu::BindingType::Buffer {
            ty: wgpu::BufferBindingType::Uniform,
            has_dynamic_offset: true,
            min_binding_size: None,
        };
        let binding_type = |binding: &Binding| wgpu::BindingType::Buffer {
            ty: wgpu::BufferBindingType::Storage { read_only: binding.access == Access::Read },
            has_dynamic_offset: false,
            min_binding_size: None,
        };
        let entry = |(ty, binding)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty,
            count: None,
        };
        let declared = [params].into_iter().chain(dispatch.bindings.iter().map(binding_type)).zip(0..);
        let entries: Vec<_> = declared.chain([(params, PARAM_WORDS_BINDING)]).map(entry).collect();
        let layout =
            self.device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
        let source = wgpu::ShaderSource::Wgsl(dispatch.kernel.source().into());
        let module = self.device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source });
        let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&self.device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                label,
                bind_group_layouts: &[Some(&layout)],
                immediate_size: 0,
            })),
            module: &module,
            entry_point: None,
            // No kernel reads workgroup memory that it has not written.
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &[],
                zero_initialize_workgroup_memory: false,
            },
            cache: None,
        });
        Pipeline { pipeline, layout }
    }
}
