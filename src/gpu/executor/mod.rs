//! Runs dispatches. The executor creates the buffers and pipelines at the start, and waits only to read results.

mod recording;
mod transfers;

use std::collections::VecDeque;
use std::time::Instant;

use dcsc_base::{Error, Result};

use self::recording::{Command, MAX_COMMANDS, PARAMS_BYTES, PARAMS_SLOTS, Recorder};
use super::context::Context;
use super::device_limits::MAX_MULTIPLIES;
use super::dispatch::{BufferId, BufferSpec, Buffers, Dispatch};
use super::timer::{self, TIMESTAMP_BYTES};
use crate::gpu::GpuKind;

/// The host runs at most this many submissions ahead of the device.
const MAX_IN_FLIGHT: usize = 8;
/// After a read the device is idle, so the next submission has only this many commands. Each later one has more, by
/// `SUBMISSION_GROWTH`, and is recorded while the device runs those before it.
const FIRST_SUBMISSION: usize = 16;
const SUBMISSION_GROWTH: usize = 4;
/// A slow discrete card is at least this many times as fast as the GPU for which [`MAX_MULTIPLIES`] is chosen.
const DISCRETE_SPEEDUP: usize = 4;
const MIN_STAGING_BYTES: usize = 1 << 17;
const MAX_STAGING_BYTES: usize = 1 << 25;

pub struct Executor {
    context: Context,
    /// The plan's buffers, followed by the device's count of submissions.
    buffers: Vec<wgpu::Buffer>,
    staging: wgpu::Buffer,
    recorder: Recorder,
    queued: Vec<Command>,
    queued_load: usize,
    /// The number of commands at which the queue is submitted.
    max_queued: usize,
    /// The bytes that have been written since the last submission.
    uploaded_bytes: usize,
    in_flight: VecDeque<wgpu::SubmissionIndex>,
    /// The host's count of submissions, which the device's count must equal.
    submitted: u32,
    /// An error of this job, after which nothing more is run. The device itself is still usable.
    failure: Option<Error>,
}

impl Executor {
    /// The kernels of `pipeline_variants` are compiled at once, on all threads. Any other is compiled when it first runs.
    pub fn new(context: &Context, specs: &Buffers, pipeline_variants: &[Dispatch]) -> Result<Self> {
        // The wait frees the buffers that have been dropped.
        context.wait(None);
        let largest = specs.0.iter().map(|spec| spec.bytes).max().unwrap_or(0);
        let staging_bytes = (2 * largest).clamp(MIN_STAGING_BYTES, MAX_STAGING_BYTES);
        let count = BufferSpec { label: "submission counter", bytes: 4, contents: None };
        let all_specs: Vec<&BufferSpec> = specs.0.iter().chain([&count]).collect();
        let (buffers, [params, staging]) = context.allocate(&all_specs, || {
            let others = [
                ("params", PARAMS_SLOTS * PARAMS_BYTES, wgpu::BufferUsages::UNIFORM),
                ("staging", staging_bytes, wgpu::BufferUsages::MAP_READ),
            ];
            others.map(|(label, bytes, usage)| context.buffer(label, bytes, usage))
        })?;
        let counter = Dispatch::count_submission(BufferId(specs.0.len(), None));
        let mut executor = Self {
            context: context.clone(),
            buffers,
            staging,
            recorder: Recorder::new(context, params, &[pipeline_variants, &[counter]].concat()),
            queued: Vec::new(),
            queued_load: 0,
            max_queued: FIRST_SUBMISSION,
            uploaded_bytes: 0,
            in_flight: VecDeque::new(),
            submitted: 0,
            failure: None,
        };
        specs.0.iter().enumerate().for_each(|(index, spec)| executor.initialize(index, spec));
        context.check().map(|()| executor)
    }

    /// Writes a new buffer's initial contents. With `poison`, a buffer that has none is filled with NaN.
    fn initialize(&mut self, index: usize, spec: &BufferSpec) {
        match &spec.contents {
            Some(contents) => self.write(BufferId(index, None), contents),
            None if self.context.poison => self.write(BufferId(index, None), &vec![f32::NAN; spec.bytes / 4]),
            None => {}
        }
    }

    /// Takes the buffers of a changed plan. The first `kept` buffers keep their contents, even if they grow. If the
    /// device has no memory for the buffers, the executor runs nothing more.
    pub fn replace_buffers(&mut self, specs: &Buffers, kept: usize) -> Result<()> {
        self.flush();
        self.check()?;
        self.buffers.drain(kept..self.buffers.len() - 1);
        self.recorder.forget_buffers();
        if kept < specs.0.len() {
            // The wait frees the old buffers before the new ones are allocated.
            self.context.wait(None);
        }
        let is_new =
            |&(index, spec): &(usize, &BufferSpec)| index >= kept || self.buffers[index].size() < spec.bytes as u64;
        let (indices, new_specs): (Vec<usize>, Vec<&BufferSpec>) = specs.0.iter().enumerate().filter(is_new).unzip();
        let (buffers, ()) = self.context.allocate(&new_specs, || ()).inspect_err(|error| self.fail(error.clone()))?;
        for ((index, spec), buffer) in indices.into_iter().zip(new_specs).zip(buffers) {
            self.buffers.insert(index, buffer);
            let old = (index < kept).then(|| self.buffers.remove(index + 1));
            self.initialize(index, spec);
            old.into_iter().for_each(|old| self.enqueue(Command::Copy(old, index), 0));
        }
        Ok(())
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
            #[cfg(test)]
            if self.context.skipped_kernel == Some(dispatch.kernel.name()) {
                continue;
            }
            if let Some(profile) = self.context.profile.clone() {
                let Dispatch { traffic, multiplies, .. } = dispatch;
                profile.add(dispatch.kernel.name(), self.time(dispatch), traffic, multiplies);
            } else if let Some(Command::Dispatch(last)) = self.queued.last_mut()
                && last.absorb(&dispatch)
            {
                self.queued_load += dispatch.load();
            } else {
                let load = dispatch.load();
                self.enqueue(Command::Dispatch(dispatch), load);
            }
        }
    }

    pub fn clear(&mut self, buffer: BufferId) {
        self.enqueue(Command::Clear(buffer.0), 0);
    }

    /// Copies all of `source`.
    pub fn copy(&mut self, source: BufferId, target: BufferId) {
        self.copy_shared(self.buffers[source.0].clone(), target);
    }

    /// Submits all earlier work, and returns a whole buffer for another executor on the same device to copy.
    pub fn share(&mut self, buffer: BufferId) -> wgpu::Buffer {
        self.flush();
        self.buffers[buffer.0].clone()
    }

    pub fn copy_shared(&mut self, source: wgpu::Buffer, target: BufferId) {
        self.enqueue(Command::Copy(source, target.0), 0);
    }

    fn enqueue(&mut self, command: Command, load: usize) {
        let max_load = MAX_MULTIPLIES * if self.context.kind == GpuKind::Discrete { DISCRETE_SPEEDUP } else { 1 };
        if self.queued.len() >= self.max_queued || self.queued_load + load > max_load {
            self.flush();
            self.max_queued = (SUBMISSION_GROWTH * self.max_queued).min(MAX_COMMANDS);
        }
        self.queued_load += load;
        self.queued.push(command);
    }

    /// Runs one dispatch alone, and returns its time in seconds. A failure is reported by the next read.
    fn time(&mut self, dispatch: Dispatch) -> f64 {
        self.flush();
        self.context.wait(None);
        let start_time = Instant::now();
        let mut words = [0; TIMESTAMP_BYTES / 4];
        self.queued.push(Command::Dispatch(dispatch));
        let has_ticks = self.read_staging(&mut words, |executor, encoder| {
            executor.recorder.timestamps.iter().for_each(|timestamps| timestamps.copy_to(encoder, &executor.staging))
        });
        let ticks = has_ticks.ok().and(self.recorder.timestamps.as_ref()).map(|_| bytemuck::cast(words));
        let on_device = ticks.and_then(|ticks| timer::seconds(ticks, self.context.queue.get_timestamp_period()));
        on_device.unwrap_or_else(|| start_time.elapsed().as_secs_f64())
    }

    fn flush(&mut self) {
        if !self.queued.is_empty() {
            self.submit(|_, _| {});
        }
    }

    /// Submits the queued commands, followed by those that `after` records.
    fn submit(&mut self, after: impl FnOnce(&Self, &mut wgpu::CommandEncoder)) {
        let mut queued = std::mem::take(&mut self.queued);
        self.queued_load = 0;
        self.uploaded_bytes = 0;
        if self.check().is_err() {
            return;
        }
        // A timed dispatch must be alone in its compute pass.
        if self.context.profile.is_none() {
            queued.push(Command::Dispatch(Dispatch::count_submission(BufferId(self.buffers.len() - 1, None))));
            self.submitted = self.submitted.wrapping_add(1);
        }
        let mut encoder = self.context.device.create_command_encoder(&Default::default());
        self.recorder.record(&queued, &self.buffers, &mut encoder);
        after(self, &mut encoder);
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
}

impl Drop for Executor {
    /// The device outlives the executor, and wgpu frees a buffer only after a wait has seen the buffer's work finish.
    fn drop(&mut self) {
        if let Some(last) = self.in_flight.pop_back().filter(|_| self.context.check().is_ok()) {
            self.context.wait(Some(last));
        }
    }
}
