//! Runs dispatches. It makes every buffer and pipeline at the start, and waits only to read.

use std::collections::{HashMap, VecDeque};

use super::adapter::{Context, PARAMS_BYTES, Pipeline};
use super::dispatch::{Binding, BufferId, Buffers, Dispatch};
use super::kernel::Kernel;
use crate::error::Result;

const MOST_DISPATCHES: usize = 256;
/// A submission ends after this much traffic, far short of any desktop's watchdog.
const MOST_TRAFFIC: usize = 1 << 29;
/// The host runs this many submissions ahead of the device.
const MOST_IN_FLIGHT: usize = 4;
const MOST_STAGING_BYTES: usize = 1 << 24;

pub struct Executor {
    context: Context,
    buffers: Vec<wgpu::Buffer>,
    /// `write_buffer` lands before a whole submission, so each dispatch has its own place here.
    params: wgpu::Buffer,
    staging: wgpu::Buffer,
    pipelines: HashMap<Kernel, Pipeline>,
    bind_groups: HashMap<(Kernel, Vec<Binding>), wgpu::BindGroup>,
    queued: Vec<Dispatch>,
    queued_traffic: usize,
    in_flight: VecDeque<wgpu::SubmissionIndex>,
}

impl Executor {
    /// `repertoire` holds a dispatch of every kernel that will be run.
    pub fn new(context: &Context, specs: &Buffers, repertoire: &[Dispatch]) -> Result<Self> {
        use wgpu::BufferUsages as Usage;
        let create = |label: &str, bytes: usize, usage: Usage| {
            let (label, size, usage) = (Some(label), bytes as u64, usage | Usage::COPY_DST);
            context.device.create_buffer(&wgpu::BufferDescriptor { label, size, usage, mapped_at_creation: false })
        };
        let largest = specs.0.iter().map(|spec| spec.bytes).max().unwrap_or(0);
        let mut executor = Self {
            context: context.clone(),
            buffers: specs
                .0
                .iter()
                .map(|spec| create(spec.label, spec.bytes, Usage::STORAGE | Usage::COPY_SRC))
                .collect(),
            params: create("params", MOST_DISPATCHES * PARAMS_BYTES, Usage::UNIFORM),
            staging: create("staging", (2 * largest).min(MOST_STAGING_BYTES), Usage::MAP_READ),
            pipelines: context.pipelines(repertoire),
            bind_groups: HashMap::new(),
            queued: Vec::new(),
            queued_traffic: 0,
            in_flight: VecDeque::new(),
        };
        for (index, spec) in specs.0.iter().enumerate() {
            match &spec.contents {
                Some(contents) => executor.write(BufferId(index), contents),
                None if context.poison => executor.write(BufferId(index), &vec![f32::NAN; spec.bytes / 4]),
                None => {}
            }
        }
        context.check().map(|()| executor)
    }

    pub fn run(&mut self, dispatches: impl IntoIterator<Item = Dispatch>) {
        for dispatch in dispatches {
            self.queued_traffic += dispatch.traffic;
            if std::env::var_os("PROF").is_some() {
                let (name, t) =
                    (format!("{:?} {}", dispatch.kernel.name(), dispatch.traffic), std::time::Instant::now());
                self.queued.push(dispatch);
                self.flush();
                self.wait(None);
                eprintln!("PROF {name} {}", t.elapsed().as_secs_f64());
                continue;
            }
            self.queued.push(dispatch);
            if self.queued.len() == MOST_DISPATCHES || self.queued_traffic >= MOST_TRAFFIC {
                self.flush();
            }
        }
    }

    pub fn write<T: bytemuck::Pod>(&mut self, buffer: BufferId, values: &[T]) {
        self.flush();
        self.context.queue.write_buffer(&self.buffers[buffer.0], 0, bytemuck::cast_slice(values));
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

    /// The first `count` floats of each buffer, one after another, after all work so far.
    pub fn read(&mut self, parts: &[(BufferId, usize)]) -> Result<Vec<f32>> {
        let (total, room) = (parts.iter().map(|(_, count)| count).sum(), self.staging.size() as usize / 4);
        let mut values = Vec::with_capacity(total);
        while values.len() < total {
            let (first, end) = (values.len(), total.min(values.len() + room));
            self.submit(|executor, encoder| {
                let mut start = 0;
                for &(buffer, count) in parts {
                    let (from, to) = (start.max(first), (start + count).min(end));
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
            self.context.check()?;
            let bytes = ..4 * (end - first) as u64;
            self.staging.map_async(wgpu::MapMode::Read, bytes, |_| {});
            self.wait(None);
            match self.staging.get_mapped_range(bytes) {
                Ok(view) => values.extend_from_slice(bytemuck::cast_slice(&view)),
                Err(error) => self.context.fail(error),
            }
            self.staging.unmap();
            self.context.check()?;
        }
        Ok(values)
    }

    fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) {
        if let Err(error) = self.context.device.poll(wgpu::PollType::Wait { submission_index, timeout: None }) {
            self.context.fail(error);
        }
    }

    fn flush(&mut self) {
        if !self.queued.is_empty() {
            self.submit(|_, _| {});
        }
    }

    /// Submits the queued dispatches, and then what `after` records.
    fn submit(&mut self, after: impl FnOnce(&Self, &mut wgpu::CommandEncoder)) {
        let queued = std::mem::take(&mut self.queued);
        self.queued_traffic = 0;
        if self.context.check().is_err() {
            return;
        }
        let mut encoder = self.context.device.create_command_encoder(&Default::default());
        if !queued.is_empty() {
            self.record(&queued, &mut encoder);
        }
        after(self, &mut encoder);
        self.in_flight.extend(self.context.queue.submit([encoder.finish()]));
        if self.in_flight.len() > MOST_IN_FLIGHT {
            let oldest = self.in_flight.pop_front();
            self.wait(oldest);
        }
    }

    fn record(&mut self, dispatches: &[Dispatch], encoder: &mut wgpu::CommandEncoder) {
        let mut words = vec![0u32; dispatches.len() * PARAMS_BYTES / 4];
        let mut pass = encoder.begin_compute_pass(&Default::default());
        for (index, dispatch) in dispatches.iter().enumerate() {
            words[index * PARAMS_BYTES / 4..][..dispatch.words.len()].copy_from_slice(&dispatch.words);
            let bind_group = self.bind_group(dispatch);
            pass.set_pipeline(&self.pipelines[&dispatch.kernel].pipeline);
            pass.set_bind_group(0, &bind_group, &[(index * PARAMS_BYTES) as u32]);
            let rows = dispatch.groups.div_ceil(self.context.limits.groups_per_dimension);
            pass.dispatch_workgroups(dispatch.groups.div_ceil(rows) as u32, rows as u32, 1);
        }
        self.context.queue.write_buffer(&self.params, 0, bytemuck::cast_slice(&words));
    }

    fn bind_group(&mut self, dispatch: &Dispatch) -> wgpu::BindGroup {
        let create = || {
            let params = wgpu::BufferBinding {
                buffer: &self.params,
                offset: 0,
                size: wgpu::BufferSize::new(PARAMS_BYTES as u64),
            };
            let arrays = dispatch.bindings.iter().map(|binding| self.buffers[binding.buffer.0].as_entire_binding());
            let resources = [wgpu::BindingResource::Buffer(params)].into_iter().chain(arrays);
            let entries: Vec<_> =
                resources.zip(0..).map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource }).collect();
            let (label, layout) = (Some(dispatch.kernel.name()), &self.pipelines[&dispatch.kernel].layout);
            self.context.device.create_bind_group(&wgpu::BindGroupDescriptor { label, layout, entries: &entries })
        };
        self.bind_groups.entry((dispatch.kernel, dispatch.bindings.clone())).or_insert_with(create).clone()
    }
}
