//! Runs dispatches. The executor creates the buffers and pipelines at the start, and waits only to read results.

use std::collections::{HashMap, VecDeque};
use std::sync::mpsc;
use std::time::Instant;

use super::context::{Context, PARAM_WORDS_BINDING, Pipeline};
use super::device_limits::MAX_MULTIPLIES;
use super::dispatch::{Binding, BufferId, BufferSpec, Buffers, Dispatch};
use super::kernel::Kernel;
use super::timer::{self, TIMESTAMP_BYTES, Timestamps};
use crate::error::{Error, Result};

/// The space for each dispatch's parameters, which is wgpu's default alignment of uniform offsets.
const PARAMS_BYTES: usize = 256;
const MAX_DISPATCHES: usize = 256;
/// The host runs at most this many submissions ahead of the device.
const MAX_IN_FLIGHT: usize = 4;
const MIN_STAGING_BYTES: usize = 1 << 17;
const MAX_STAGING_BYTES: usize = 1 << 24;
/// wgpu copies uploads to temporary buffers, which count against the memory budget, and it loses the device if one of
/// them cannot be allocated. So an upload is submitted whenever this many bytes are waiting.
const MAX_UPLOAD_BYTES: usize = 1 << 23;

/// A kernel's pipeline, and a bind group for each list of buffers that the kernel has run on.
struct CompiledKernel {
    pipeline: Pipeline,
    bind_groups: HashMap<Vec<Binding>, wgpu::BindGroup>,
}

pub struct Executor {
    context: Context,
    /// The plan's buffers, followed by the device's count of submissions.
    buffers: Vec<wgpu::Buffer>,
    /// `write_buffer` takes effect before a whole submission, so each dispatch has its own offset in this buffer.
    params: wgpu::Buffer,
    staging: wgpu::Buffer,
    kernels: HashMap<Kernel, CompiledKernel>,
    timestamps: Option<Timestamps>,
    queued: Vec<Dispatch>,
    queued_load: usize,
    /// The bytes that have been written since the last submission.
    uploaded_bytes: usize,
    in_flight: VecDeque<wgpu::SubmissionIndex>,
    /// The dispatch that counts the submissions on the device.
    counter: Dispatch,
    /// The buffer in which the host reads the device's count.
    counter_readback: wgpu::Buffer,
    /// The host's count of submissions, which the device's count must equal.
    submitted: u32,
    /// An error of this job, after which nothing more is run. The device itself is still usable.
    failure: Option<Error>,
}

impl Executor {
    /// `pipeline_variants` holds a dispatch of every kernel that will be run.
    pub fn new(context: &Context, specs: &Buffers, pipeline_variants: &[Dispatch]) -> Result<Self> {
        // The wait frees the buffers that have been dropped.
        context.wait(None);
        let largest = specs.0.iter().map(|spec| spec.bytes).max().unwrap_or(0);
        let staging_bytes = (2 * largest).clamp(MIN_STAGING_BYTES, MAX_STAGING_BYTES);
        let counter = Dispatch::count_submission(BufferId(specs.0.len()));
        // wgpu fills the count with zeros. Writing it would undo the count of the submissions that upload large tables.
        let count = BufferSpec { label: "submission counter", bytes: 4, contents: None };
        let all_specs: Vec<&BufferSpec> = specs.0.iter().chain([&count]).collect();
        let (buffers, [params, staging, counter_readback]) = context.allocate(&all_specs, || {
            let others = [
                ("params", (MAX_DISPATCHES + 1) * PARAMS_BYTES, wgpu::BufferUsages::UNIFORM),
                ("staging", staging_bytes, wgpu::BufferUsages::MAP_READ),
                ("submission counter readback", 4, wgpu::BufferUsages::MAP_READ),
            ];
            others.map(|(label, bytes, usage)| context.buffer(label, bytes, usage))
        })?;
        let mut executor = Self {
            context: context.clone(),
            buffers,
            params,
            staging,
            kernels: context
                .pipelines(&[pipeline_variants, std::slice::from_ref(&counter)].concat())
                .into_iter()
                .map(|(kernel, pipeline)| (kernel, CompiledKernel { pipeline, bind_groups: HashMap::new() }))
                .collect(),
            timestamps: context.profile.as_ref().and_then(|_| Timestamps::new(context)),
            queued: Vec::new(),
            queued_load: 0,
            uploaded_bytes: 0,
            in_flight: VecDeque::new(),
            counter,
            counter_readback,
            submitted: 0,
            failure: None,
        };
        specs.0.iter().enumerate().for_each(|(index, spec)| executor.initialize(BufferId(index), spec));
        context.check().map(|()| executor)
    }

    /// Writes a new buffer's initial contents. With `poison`, a buffer that has none is filled with NaN.
    fn initialize(&mut self, buffer: BufferId, spec: &BufferSpec) {
        match &spec.contents {
            Some(contents) => self.write(buffer, contents),
            None if self.context.poison => self.write(buffer, &vec![f32::NAN; spec.bytes / 4]),
            None => {}
        }
    }

    /// Takes the buffers of a changed plan. Each of the first `kept` buffers keeps its contents, unless it must grow. If
    /// the device has no memory for them, the executor runs nothing more, and every read fails.
    pub fn replace_buffers(&mut self, specs: &Buffers, kept: usize) {
        self.flush();
        if self.failure.is_some() {
            return;
        }
        let counter = self.buffers.pop().expect("the counter is the last buffer");
        self.buffers.truncate(kept);
        self.kernels.values_mut().for_each(|kernel| kernel.bind_groups.clear());
        // The wait frees the old buffers before the new ones are allocated.
        self.context.wait(None);
        let is_new = |(index, spec): &(usize, &BufferSpec)| {
            self.buffers.get(*index).is_none_or(|old| old.size() < spec.bytes as u64)
        };
        let (indices, new_specs): (Vec<usize>, Vec<&BufferSpec>) = specs.0.iter().enumerate().filter(is_new).unzip();
        let buffers = match self.context.allocate(&new_specs, || ()) {
            Ok((buffers, ())) => buffers,
            Err(error) => return self.fail(error),
        };
        for (&index, buffer) in indices.iter().zip(buffers) {
            match self.buffers.get_mut(index) {
                Some(old) => *old = buffer,
                None => self.buffers.push(buffer),
            }
        }
        self.counter = Dispatch::count_submission(BufferId(self.buffers.len()));
        self.buffers.push(counter);
        indices.into_iter().zip(new_specs).for_each(|(index, spec)| self.initialize(BufferId(index), spec));
    }

    /// Makes all later reads, and [`Self::check`], return `error`.
    pub fn fail(&mut self, error: Error) {
        self.failure.get_or_insert(error);
    }

    pub fn check(&self) -> Result<()> {
        self.failure.clone().map_or_else(|| self.context.check(), Err)
    }

    pub fn run(&mut self, dispatches: impl IntoIterator<Item = Dispatch>) {
        let limits = self.context.limits;
        for dispatch in dispatches.into_iter().flat_map(|dispatch| dispatch.into_parts(limits)) {
            let name = dispatch.kernel.name();
            let traffic = dispatch.traffic;
            let multiplies = dispatch.multiplies;
            if let Some(profile) = self.context.profile.clone() {
                profile.add(name, self.time(dispatch), traffic, multiplies);
                continue;
            }
            if self.queued.len() == MAX_DISPATCHES || self.queued_load + dispatch.load() > MAX_MULTIPLIES {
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
        let has_ticks = self.read_staging(TIMESTAMP_BYTES / 4, &mut words).is_ok() && self.timestamps.is_some();
        let ticks = has_ticks.then(|| bytemuck::pod_read_unaligned(bytemuck::cast_slice(&words)));
        let on_device = ticks.and_then(|ticks| timer::seconds(ticks, self.context.queue.get_timestamp_period()));
        on_device.unwrap_or_else(|| start_time.elapsed().as_secs_f64())
    }

    pub fn write<T: bytemuck::Pod>(&mut self, buffer: BufferId, values: &[T]) {
        self.flush();
        for (index, bytes) in bytemuck::cast_slice::<T, u8>(values).chunks(MAX_UPLOAD_BYTES).enumerate() {
            if self.uploaded_bytes + bytes.len() > MAX_UPLOAD_BYTES {
                self.submit(|_, _| {});
            }
            if self.check().is_ok() {
                let offset = (index * MAX_UPLOAD_BYTES) as u64;
                self.context.queue.write_buffer(&self.buffers[buffer.0], offset, bytes);
                self.uploaded_bytes += bytes.len();
            }
        }
    }

    pub fn clear(&mut self, buffer: BufferId) {
        self.submit(|executor, encoder| encoder.clear_buffer(&executor.buffers[buffer.0], 0, None));
    }

    /// Copies all of `source`.
    pub fn copy(&mut self, source: BufferId, target: BufferId) {
        self.submit(|executor, encoder| {
            encoder.copy_buffer_to_buffer(&executor.buffers[source.0], 0, &executor.buffers[target.0], 0, None);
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
                            &executor.buffers[buffer.0],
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
        self.uploaded_bytes = 0;
        if self.check().is_err() {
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
            &self.buffers[self.counter.bindings[0].buffer.0],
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
            let own_words = &mut words[index * PARAMS_BYTES / 4..][..PARAMS_BYTES / 4];
            own_words[..dispatch.words.len()].copy_from_slice(&dispatch.words);
            own_words[PARAMS_BYTES / 4 - 1] = dispatch.first_group as u32;
            self.bind(dispatch, index * PARAMS_BYTES, &mut pass);
            pass.dispatch_workgroups(dispatch.groups as u32, 1, 1);
        }
        self.context.queue.write_buffer(&self.params, 0, bytemuck::cast_slice(&words));
    }

    /// Sets the pipeline and the buffers of a dispatch whose parameters start at byte `params_offset`.
    fn bind(&mut self, dispatch: &Dispatch, params_offset: usize, pass: &mut wgpu::ComputePass<'_>) {
        let CompiledKernel { pipeline, bind_groups } =
            self.kernels.get_mut(&dispatch.kernel).expect("`pipeline_variants` lists every kernel");
        let create = || {
            let params = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                buffer: &self.params,
                offset: 0,
                size: wgpu::BufferSize::new(PARAMS_BYTES as u64),
            });
            let arrays = dispatch.bindings.iter().map(|binding| self.buffers[binding.buffer.0].as_entire_binding());
            let bound = [params.clone()].into_iter().chain(arrays).zip(0..).chain([(params, PARAM_WORDS_BINDING)]);
            let entries: Vec<_> = bound.map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource }).collect();
            let label = Some(dispatch.kernel.name());
            let layout = &pipeline.layout;
            self.context.device.create_bind_group(&wgpu::BindGroupDescriptor { label, layout, entries: &entries })
        };
        let bind_group: &wgpu::BindGroup = bind_groups.entry(dispatch.bindings.clone()).or_insert_with(create);
        pass.set_pipeline(&pipeline.pipeline);
        pass.set_bind_group(0, bind_group, &[params_offset as u32; 2]);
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
