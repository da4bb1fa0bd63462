//! Runs dispatches. The executor creates the buffers and pipelines at the start, and waits only to read results.

use std::collections::{HashMap, VecDeque};
use std::sync::mpsc;
use std::time::Instant;

use super::context::{Context, Pipeline};
use super::dispatch::{Binding, BufferId, BufferSpec, Buffers, Dispatch};
use super::kernel::Kernel;
use super::resource::{self, Resource};
use super::timer::{TIMESTAMP_BYTES, Timestamps};
use crate::error::{Error, Result};

/// The space for each dispatch's parameters, which is wgpu's default alignment of uniform offsets.
const PARAMS_BYTES: usize = 256;
const MAX_DISPATCHES: usize = 256;
/// A submission ends before its total [`Dispatch::load`] exceeds this, long before a desktop's watchdog would reset
/// the GPU.
const MAX_LOAD: usize = 1 << 30;
/// The host runs at most this many submissions ahead of the device.
const MAX_IN_FLIGHT: usize = 4;
const MIN_STAGING_BYTES: usize = 1 << 17;
const MAX_STAGING_BYTES: usize = 1 << 24;

/// A kernel's pipeline, and a bind group for each list of buffers that the kernel has run on.
struct CompiledKernel {
    pipeline: Pipeline,
    bind_groups: HashMap<Vec<Binding>, wgpu::BindGroup>,
}

pub struct Executor {
    context: Context,
    /// The plan's buffers, followed by the device's count of submissions.
    resources: Vec<Resource>,
    /// `write_buffer` takes effect before a whole submission, so each dispatch has its own offset in this buffer.
    params: wgpu::Buffer,
    staging: wgpu::Buffer,
    kernels: HashMap<Kernel, CompiledKernel>,
    timestamps: Option<Timestamps>,
    queued: Vec<Dispatch>,
    queued_load: usize,
    in_flight: VecDeque<wgpu::SubmissionIndex>,
    /// The dispatch that counts the submissions on the device.
    counter: Dispatch,
    /// The buffer in which the host reads the device's count.
    counter_readback: wgpu::Buffer,
    /// The host's count of submissions, which the device's count must equal.
    submitted: u32,
    /// An error of this job that the next read will return. The device itself is still usable.
    failure: Option<Error>,
}

impl Executor {
    /// `pipeline_variants` holds a dispatch of every kernel that will be run.
    pub fn new(context: &Context, specs: &Buffers, pipeline_variants: &[Dispatch]) -> Result<Self> {
        // The wait frees the buffers that have been dropped.
        context.wait(None);
        let device = &context.device;
        let largest = specs.0.iter().map(|spec| spec.bytes).max().unwrap_or(0);
        let staging_bytes = (2 * largest).clamp(MIN_STAGING_BYTES, MAX_STAGING_BYTES);
        let counter = Dispatch::count_submission(BufferId(specs.0.len()));
        let count =
            BufferSpec { label: "submission counter", bytes: 4, texture_width: None, contents: Some(vec![0; 4]) };
        let create = |spec| Resource::new(device, &context.queue, spec, context.poison);
        let executor = Self {
            context: context.clone(),
            resources: specs.0.iter().chain([&count]).map(create).collect(),
            params: resource::buffer(
                device,
                "params",
                (MAX_DISPATCHES + 1) * PARAMS_BYTES,
                wgpu::BufferUsages::UNIFORM,
            ),
            staging: resource::buffer(device, "staging", staging_bytes, wgpu::BufferUsages::MAP_READ),
            kernels: context
                .pipelines(&[pipeline_variants, std::slice::from_ref(&counter)].concat())
                .into_iter()
                .map(|(kernel, pipeline)| (kernel, CompiledKernel { pipeline, bind_groups: HashMap::new() }))
                .collect(),
            timestamps: context.profile.as_ref().and_then(|_| Timestamps::new(context)),
            queued: Vec::new(),
            queued_load: 0,
            in_flight: VecDeque::new(),
            counter,
            counter_readback: resource::buffer(device, "submission counter readback", 4, wgpu::BufferUsages::MAP_READ),
            submitted: 0,
            failure: None,
        };
        context.check().map(|()| executor)
    }

    /// Takes the buffers of a changed plan. Each of the first `kept` buffers keeps its contents, unless it must grow.
    pub fn replace_buffers(&mut self, specs: &Buffers, kept: usize) {
        self.flush();
        let counter = self.resources.pop().expect("the counter is the last buffer");
        self.resources.truncate(kept);
        self.kernels.values_mut().for_each(|kernel| kernel.bind_groups.clear());
        // The wait frees the old buffers before the new ones are allocated.
        self.context.wait(None);
        let Context { device, queue, poison, .. } = &self.context;
        for (index, spec) in specs.0.iter().enumerate() {
            match self.resources.get_mut(index) {
                Some(old) if old.is_smaller_than(spec) => *old = Resource::new(device, queue, spec, *poison),
                Some(_) => {}
                None => self.resources.push(Resource::new(device, queue, spec, *poison)),
            }
        }
        self.counter = Dispatch::count_submission(BufferId(self.resources.len()));
        self.resources.push(counter);
    }

    /// Makes the next read, or [`Self::check`], return `error`.
    pub fn fail(&mut self, error: Error) {
        self.failure.get_or_insert(error);
    }

    pub fn check(&mut self) -> Result<()> {
        self.failure.take().map_or_else(|| self.context.check(), Err)
    }

    pub fn run(&mut self, dispatches: impl IntoIterator<Item = Dispatch>) {
        for dispatch in dispatches {
            let name = dispatch.kernel.name();
            let traffic = dispatch.traffic;
            let multiplies = dispatch.multiplies;
            if let Some(profile) = self.context.profile.clone() {
                profile.add(name, self.time(dispatch), traffic, multiplies);
                continue;
            }
            if self.queued.len() == MAX_DISPATCHES || self.queued_load + dispatch.load() > MAX_LOAD {
                self.flush();
            }
            self.queued_load += dispatch.load();
            self.queued.push(dispatch);
        }
    }

    /// Runs one dispatch alone, and returns its time in seconds. A failure is reported by the next read.
    fn time(&mut self, dispatch: Dispatch) -> f64 {
        self.context.wait(None);
        let start_time = Instant::now();
        let mut words = Vec::new();
        self.queued.push(dispatch);
        self.submit(|executor, encoder| {
            executor.timestamps.iter().for_each(|timestamps| timestamps.copy_to(encoder, &executor.staging))
        });
        if self.read_staging(TIMESTAMP_BYTES / 4, &mut words).is_err() || self.timestamps.is_none() {
            return start_time.elapsed().as_secs_f64();
        }
        let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(bytemuck::cast_slice(&words));
        end.saturating_sub(start) as f64 * f64::from(self.context.queue.get_timestamp_period()) * 1e-9
    }

    pub fn write<T: bytemuck::Pod>(&mut self, buffer: BufferId, values: &[T]) {
        self.flush();
        self.context.queue.write_buffer(self.resources[buffer.0].buffer(), 0, bytemuck::cast_slice(values));
    }

    pub fn clear(&mut self, buffer: BufferId) {
        self.submit(|executor, encoder| encoder.clear_buffer(executor.resources[buffer.0].buffer(), 0, None));
    }

    /// Copies all of `source`.
    pub fn copy(&mut self, source: BufferId, target: BufferId) {
        self.submit(|executor, encoder| {
            encoder.copy_buffer_to_buffer(
                executor.resources[source.0].buffer(),
                0,
                executor.resources[target.0].buffer(),
                0,
                None,
            );
        });
    }

    /// Waits for all earlier work, and returns the first `count` floats of each buffer, concatenated.
    pub fn read(&mut self, parts: &[(BufferId, usize)]) -> Result<Vec<f32>> {
        Ok(self.read_words(parts)?.into_iter().map(f32::from_bits).collect())
    }

    pub fn read_words(&mut self, parts: &[(BufferId, usize)]) -> Result<Vec<u32>> {
        let total = parts.iter().map(|(_, count)| count).sum();
        let capacity = self.staging.size() as usize / 4;
        let mut values = Vec::with_capacity(total);
        while values.len() < total {
            let first = values.len();
            let end = total.min(values.len() + capacity);
            self.submit(|executor, encoder| {
                let mut start = 0;
                for &(buffer, count) in parts {
                    let from = start.max(first);
                    let to = (start + count).min(end);
                    if from < to {
                        let [source, target, size] =
                            [from - start, from - first, to - from].map(|floats| 4 * floats as u64);
                        encoder.copy_buffer_to_buffer(
                            executor.resources[buffer.0].buffer(),
                            source,
                            &executor.staging,
                            target,
                            size,
                        );
                    }
                    start += count;
                }
            });
            self.read_staging(end - first, &mut values)?;
        }
        Ok(values)
    }

    fn read_staging(&mut self, count: usize, values: &mut Vec<u32>) -> Result<()> {
        self.check()?;
        let mut counted = Vec::new();
        let (done, mapped) = mpsc::channel::<()>();
        let reads = [(&self.staging, ..4 * count as u64, values), (&self.counter_readback, ..4, &mut counted)];
        for ((buffer, bytes, _), done) in reads.iter().zip([done.clone(), done]) {
            buffer.map_async(wgpu::MapMode::Read, *bytes, move |_| drop(done));
        }
        // A poll on another thread may map the buffers, so the loop waits for the callbacks.
        while self.context.check().is_ok() && mapped.try_recv() == Err(mpsc::TryRecvError::Empty) {
            self.context.wait(self.in_flight.back().cloned());
        }
        self.context.check()?;
        self.in_flight.clear();
        for (buffer, bytes, out) in reads {
            match buffer.get_mapped_range(bytes) {
                Ok(view) => out.extend_from_slice(bytemuck::cast_slice(&view)),
                Err(error) => {
                    // If the device was lost, the wait records that as the fault.
                    self.context.wait(None);
                    self.context.fail(error);
                }
            }
            buffer.unmap();
        }
        if counted.first() != Some(&self.submitted) {
            self.context.fail("the driver dropped work without an error, as happens after a reset");
        }
        self.context.check()
    }

    fn flush(&mut self) {
        if !self.queued.is_empty() {
            self.submit(|_, _| {});
        }
    }

    /// Submits the queued dispatches, followed by the commands that `after` records.
    fn submit(&mut self, after: impl FnOnce(&Self, &mut wgpu::CommandEncoder)) {
        let mut queued = std::mem::take(&mut self.queued);
        self.queued_load = 0;
        if self.context.check().is_err() {
            return;
        }
        // A timed dispatch must be alone in its compute pass.
        if self.context.profile.is_none() {
            queued.push(self.counter.clone());
            self.submitted = self.submitted.wrapping_add(1);
        }
        let mut encoder = self.context.device.create_command_encoder(&Default::default());
        if !queued.is_empty() {
            self.record(&queued, &mut encoder);
        }
        after(self, &mut encoder);
        encoder.copy_buffer_to_buffer(
            self.resources[self.counter.bindings[0].buffer.0].buffer(),
            0,
            &self.counter_readback,
            0,
            4,
        );
        #[cfg(test)]
        if self.context.drops_next.swap(false, std::sync::atomic::Ordering::Relaxed) {
            return;
        }
        self.in_flight.extend(self.context.queue.submit([encoder.finish()]));
        if self.in_flight.len() > MAX_IN_FLIGHT {
            let oldest = self.in_flight.pop_front();
            self.context.wait(oldest);
        }
    }

    fn record(&mut self, dispatches: &[Dispatch], encoder: &mut wgpu::CommandEncoder) {
        let mut words = vec![0u32; dispatches.len() * PARAMS_BYTES / 4];
        let timestamp_writes = self.timestamps.as_ref().map(Timestamps::around_a_pass);
        let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
        for (index, dispatch) in dispatches.iter().enumerate() {
            words[index * PARAMS_BYTES / 4..][..dispatch.words.len()].copy_from_slice(&dispatch.words);
            self.bind(dispatch, index * PARAMS_BYTES, &mut pass);
            let rows = dispatch.groups.div_ceil(self.context.limits.groups_per_dimension);
            pass.dispatch_workgroups(dispatch.groups.div_ceil(rows) as u32, rows as u32, 1);
        }
        self.context.queue.write_buffer(&self.params, 0, bytemuck::cast_slice(&words));
    }

    /// Sets the pipeline and the buffers of a dispatch whose parameters start at byte `params_offset`.
    fn bind(&mut self, dispatch: &Dispatch, params_offset: usize, pass: &mut wgpu::ComputePass<'_>) {
        let CompiledKernel { pipeline, bind_groups } =
            self.kernels.get_mut(&dispatch.kernel).expect("`pipeline_variants` lists every kernel");
        let create = || {
            let params = wgpu::BufferBinding {
                buffer: &self.params,
                offset: 0,
                size: wgpu::BufferSize::new(PARAMS_BYTES as u64),
            };
            let arrays = dispatch.bindings.iter().map(|binding| self.resources[binding.buffer.0].binding());
            let resources = [wgpu::BindingResource::Buffer(params)].into_iter().chain(arrays);
            let entries: Vec<_> =
                resources.zip(0..).map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource }).collect();
            let label = Some(dispatch.kernel.name());
            let layout = &pipeline.layout;
            self.context.device.create_bind_group(&wgpu::BindGroupDescriptor { label, layout, entries: &entries })
        };
        let bind_group: &wgpu::BindGroup = bind_groups.entry(dispatch.bindings.clone()).or_insert_with(create);
        pass.set_pipeline(&pipeline.pipeline);
        pass.set_bind_group(0, bind_group, &[params_offset as u32]);
    }
}

impl Drop for Executor {
    /// The device outlives the executor, and wgpu frees a buffer only after a wait has seen the buffer's work finish.
    fn drop(&mut self) {
        if let Some(last) = self.in_flight.pop_back().filter(|_| self.context.check().is_ok()) {
            self.context.wait(Some(last));
        }
    }
}
