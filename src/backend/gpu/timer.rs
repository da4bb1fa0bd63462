//! Times single dispatches, by timestamp queries where the adapter has them.

use super::context::Context;
use super::resource;

pub struct Timestamps {
    queries: wgpu::QuerySet,
    resolved: wgpu::Buffer,
}

/// The size of two 64-bit counts of ticks.
pub const TIMESTAMP_BYTES: usize = 16;

impl Timestamps {
    pub fn new(context: &Context) -> Option<Self> {
        let device = &context.device;
        let usage = wgpu::BufferUsages::QUERY_RESOLVE | wgpu::BufferUsages::COPY_SRC;
        context.has_timestamps().then(|| Self {
            queries: device.create_query_set(&wgpu::QuerySetDescriptor {
                label: None,
                ty: wgpu::QueryType::Timestamp,
                count: 2,
            }),
            resolved: resource::buffer(device, "timestamps", TIMESTAMP_BYTES, usage),
        })
    }

    pub fn around_a_pass(&self) -> wgpu::ComputePassTimestampWrites<'_> {
        let query_set = &self.queries;
        wgpu::ComputePassTimestampWrites {
            query_set,
            beginning_of_pass_write_index: Some(0),
            end_of_pass_write_index: Some(1),
        }
    }

    pub fn copy_to(&self, encoder: &mut wgpu::CommandEncoder, staging: &wgpu::Buffer) {
        encoder.resolve_query_set(&self.queries, 0..2, &self.resolved, 0);
        encoder.copy_buffer_to_buffer(&self.resolved, 0, staging, 0, TIMESTAMP_BYTES as u64);
    }
}
