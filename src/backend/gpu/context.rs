//! An open GPU: its pipelines, and its first failure.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use rayon::prelude::*;

use super::dispatch::Dispatch;
use super::kernel::Kernel;
use super::resource::{self, binding_type};
use super::sizes::DeviceLimits;
use crate::backend::profile::Profile;
use crate::error::{Error, Result};

#[derive(Clone)]
pub struct Pipeline {
    pub pipeline: wgpu::ComputePipeline,
    pub layout: wgpu::BindGroupLayout,
}

#[derive(Clone)]
pub struct Context {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub limits: DeviceLimits,
    pub shares_memory: bool,
    /// Fills new buffers with NaN, so that a check sees any read of what was never written.
    pub poison: bool,
    /// Times every dispatch, one at a time.
    pub profile: Option<Profile>,
    /// Makes the next submission vanish.
    #[cfg(test)]
    pub drops_next: Arc<std::sync::atomic::AtomicBool>,
    fault: Arc<OnceLock<String>>,
    pipelines: Arc<Mutex<HashMap<Kernel, Pipeline>>>,
}

impl Context {
    pub fn new(device: wgpu::Device, queue: wgpu::Queue, limits: DeviceLimits, shares_memory: bool) -> Self {
        let fault = Arc::new(OnceLock::new());
        let on_error = Arc::clone(&fault);
        let on_loss = Arc::clone(&fault);
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            on_error.get_or_init(|| match error {
                wgpu::Error::OutOfMemory { .. } => "it is out of memory; use fewer or smaller inputs".to_owned(),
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
            shares_memory,
            poison: false,
            profile: None,
            fault,
            pipelines: Arc::default(),
            #[cfg(test)]
            drops_next: Arc::default(),
        }
    }

    pub fn has_timestamps(&self) -> bool {
        self.device.features().contains(wgpu::Features::TIMESTAMP_QUERY)
    }

    /// How many of the bytes that are `wanted` it can allocate now. wgpu tells that in no other way.
    pub fn room(&self, wanted: usize) -> usize {
        const STEP: usize = 1 << 27;
        let allocate = |_| {
            let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
            let buffer = resource::buffer(
                &self.device,
                "trial",
                STEP.min(self.limits.binding_bytes),
                wgpu::BufferUsages::STORAGE,
            );
            pollster::block_on(scope.pop()).is_none().then_some(buffer)
        };
        let held: Vec<wgpu::Buffer> = (0..wanted.div_ceil(STEP)).map_while(allocate).collect();
        held.iter().for_each(wgpu::Buffer::destroy);
        held.iter().map(|buffer| buffer.size() as usize).sum()
    }

    /// For that submission, or for all work. A failure shows at the next read.
    pub fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) {
        // wgpu panics here when the driver reports a lost device or no memory.
        let poll = || self.device.poll(wgpu::PollType::Wait { submission_index, timeout: None });
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(poll)) {
            Ok(Ok(_)) => {}
            Ok(Err(error)) => self.fail(error),
            Err(_) => self.fail("the device was lost"),
        }
    }

    pub fn without_pipelines(&self) -> Self {
        Self { pipelines: Arc::default(), ..self.clone() }
    }

    pub fn fail(&self, problem: impl ToString) {
        self.fault.get_or_init(|| problem.to_string());
    }

    /// The first error that the device has had.
    pub fn check(&self) -> Result<()> {
        self.fault
            .get()
            .map_or(Ok(()), |fault| Err(Error::Device(format!("the GPU failed: {fault}; try --device cpu"))))
    }

    /// The pipelines of these dispatches, compiling those that are new.
    pub fn pipelines(&self, dispatches: &[Dispatch]) -> HashMap<Kernel, Pipeline> {
        let cache = || self.pipelines.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let distinct: HashMap<Kernel, &Dispatch> =
            dispatches.iter().map(|dispatch| (dispatch.kernel, dispatch)).collect();
        let find = |(kernel, dispatch): (Kernel, &Dispatch)| {
            let known = cache().get(&kernel).cloned();
            let pipeline = known.unwrap_or_else(|| self.compile(dispatch));
            cache().insert(kernel, pipeline.clone());
            (kernel, pipeline)
        };
        distinct.into_par_iter().map(find).collect()
    }

    fn compile(&self, dispatch: &Dispatch) -> Pipeline {
        let label = Some(dispatch.kernel.name());
        let params = wgpu::BindingType::Buffer {
            ty: wgpu::BufferBindingType::Uniform,
            has_dynamic_offset: true,
            min_binding_size: None,
        };
        let entry = |(ty, binding)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty,
            count: None,
        };
        let entries: Vec<_> =
            [params].into_iter().chain(dispatch.bindings.iter().map(binding_type)).zip(0..).map(entry).collect();
        let layout =
            self.device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
        let source = wgpu::ShaderSource::Wgsl(dispatch.kernel.source().into());
        let mut checks = wgpu::ShaderRuntimeChecks::checked();
        checks.force_loop_bounding = false;
        checks.int_div_checks = false;
        // SAFETY: every loop in `shaders/` counts to a bound or clears a bit, whatever the samples
        // are, and every divisor is a size, which is above 0. Bounds are still checked. On lavapipe
        // the two checks add a third to the time of an iteration.
        let module =
            unsafe { self.device.create_shader_module_trusted(wgpu::ShaderModuleDescriptor { label, source }, checks) };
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
