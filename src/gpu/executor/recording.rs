//! Turns commands into wgpu's passes, with cached pipelines and bind groups.

use std::collections::HashMap;

use crate::gpu::context::{Context, PARAM_WORDS_BINDING, Pipeline};
use crate::gpu::dispatch::{Binding, Dispatch};
use crate::gpu::kernel::Kernel;
use crate::gpu::timer::Timestamps;

/// The space for each dispatch's parameters, which is wgpu's default alignment of uniform offsets.
pub const PARAMS_BYTES: usize = 256;
/// The most commands of one submission.
pub const MAX_COMMANDS: usize = 256;
/// The sets of parameters that the device keeps.
pub const PARAMS_SLOTS: usize = 8 * MAX_COMMANDS;

/// A number is the index of a whole buffer.
pub enum Command {
    Dispatch(Dispatch),
    Clear(usize),
    Copy(wgpu::Buffer, usize),
}

/// A kernel's pipeline, and a bind group for each list of buffers that the kernel has run on.
struct CompiledKernel {
    pipeline: Pipeline,
    bind_groups: HashMap<Vec<Binding>, wgpu::BindGroup>,
}

pub struct Recorder {
    context: Context,
    /// `write_buffer` takes effect before a whole submission, so each set of parameters has its own slot in this buffer.
    params: wgpu::Buffer,
    /// The slot of each first workgroup and its parameters. Iterations repeat them, so most submissions upload nothing.
    slots: HashMap<(usize, Vec<u32>), usize>,
    kernels: HashMap<Kernel, CompiledKernel>,
    pub timestamps: Option<Timestamps>,
}

impl Recorder {
    pub fn new(context: &Context, params: wgpu::Buffer, pipeline_variants: &[Dispatch]) -> Self {
        let timestamps = context.profile.as_ref().and_then(|_| Timestamps::new(context));
        let mut recorder =
            Self { context: context.clone(), params, slots: HashMap::new(), kernels: HashMap::new(), timestamps };
        recorder.compile(pipeline_variants);
        recorder
    }

    fn compile(&mut self, dispatches: &[Dispatch]) {
        let compiled = |(kernel, pipeline)| (kernel, CompiledKernel { pipeline, bind_groups: HashMap::new() });
        self.kernels.extend(self.context.pipelines(dispatches).into_iter().map(compiled));
    }

    pub fn forget_buffers(&mut self) {
        self.kernels.values_mut().for_each(|kernel| kernel.bind_groups.clear());
    }

    pub fn record(&mut self, commands: &[Command], buffers: &[wgpu::Buffer], encoder: &mut wgpu::CommandEncoder) {
        if self.slots.len() + commands.len() > PARAMS_SLOTS {
            self.slots.clear();
        }
        let first_new_slot = self.slots.len();
        let mut words: Vec<u32> = Vec::new();
        for run in commands.chunk_by(|a, b| matches!((a, b), (Command::Dispatch(_), Command::Dispatch(_)))) {
            match &run[0] {
                Command::Clear(buffer) => encoder.clear_buffer(&buffers[*buffer], 0, None),
                Command::Copy(source, target) => encoder.copy_buffer_to_buffer(source, 0, &buffers[*target], 0, None),
                Command::Dispatch(_) => {
                    let timestamp_writes = self.timestamps.as_ref().map(Timestamps::around_a_pass);
                    let mut pass =
                        encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
                    for command in run {
                        let Command::Dispatch(dispatch) = command else { continue };
                        let free = self.slots.len();
                        let slot =
                            *self.slots.entry((dispatch.first_group, dispatch.words.clone())).or_insert_with(|| {
                                let start = words.len();
                                words.extend(&dispatch.words);
                                words.resize(start + PARAMS_BYTES / 4 - 1, 0);
                                words.push(dispatch.first_group as u32);
                                free
                            });
                        self.bind(dispatch, slot * PARAMS_BYTES, buffers, &mut pass);
                        pass.dispatch_workgroups(dispatch.groups as u32, 1, 1);
                    }
                }
            }
        }
        if !words.is_empty() {
            self.context.queue.write_buffer(
                &self.params,
                (first_new_slot * PARAMS_BYTES) as u64,
                bytemuck::cast_slice(&words),
            );
        }
    }

    /// Sets the pipeline and the buffers of a dispatch whose parameters start at byte `params_offset`.
    fn bind(
        &mut self,
        dispatch: &Dispatch,
        params_offset: usize,
        buffers: &[wgpu::Buffer],
        pass: &mut wgpu::ComputePass<'_>,
    ) {
        let Some(CompiledKernel { pipeline, bind_groups }) = self.kernels.get_mut(&dispatch.kernel) else {
            self.compile(std::slice::from_ref(dispatch));
            return self.bind(dispatch, params_offset, buffers, pass);
        };
        let create = || {
            let resource = |buffer, [offset, bytes]: [usize; 2]| {
                let size = wgpu::BufferSize::new(bytes as u64);
                wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer, offset: offset as u64, size })
            };
            let params = resource(&self.params, [0, PARAMS_BYTES]);
            // A size of zero binds the whole buffer.
            let array = |binding: &Binding| resource(&buffers[binding.buffer.0], binding.buffer.1.unwrap_or([0; 2]));
            let bound = [params.clone()].into_iter().chain(dispatch.bindings.iter().map(array)).zip(0..);
            let entry = |(resource, binding)| wgpu::BindGroupEntry { binding, resource };
            let entries: Vec<_> = bound.chain([(params, PARAM_WORDS_BINDING)]).map(entry).collect();
            let label = Some(dispatch.kernel.name());
            let layout = &pipeline.layout;
            self.context.device.create_bind_group(&wgpu::BindGroupDescriptor { label, layout, entries: &entries })
        };
        let bind_group: &wgpu::BindGroup = match bind_groups.get(&dispatch.bindings) {
            Some(known) => known,
            None => bind_groups.entry(dispatch.bindings.clone()).or_insert_with(create),
        };
        pass.set_pipeline(&pipeline.pipeline);
        pass.set_bind_group(0, bind_group, &[params_offset as u32; 2]);
    }
}
