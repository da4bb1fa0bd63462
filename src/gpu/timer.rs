//! Times single dispatches, by timestamp queries where the adapter has them.

use super::context::Context;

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
            resolved: context.buffer("timestamps", TIMESTAMP_BYTES, usage),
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

/// The time between two timestamps, whose ticks last `period` nanoseconds. Metal may leave a timestamp at 0, or set it
/// to all ones after an error, and then the time is unknown.
pub fn seconds([start, end]: [u64; 2], period: f32) -> Option<f64> {
    (0 < start && start < end && end < u64::MAX).then(|| (end - start) as f64 * f64::from(period) * 1e-9)
}

#[cfg(test)]
mod tests {
    #[test]
    fn timestamps_that_were_not_written_give_no_time() {
        assert_eq!(super::seconds([1000, 500_001_000], 2.0), Some(1.0));
        let unwritten = [[0, 0], [0, 7], [7, 0], [7, 7], [7, u64::MAX]];
        assert_eq!(unwritten.map(|ticks| super::seconds(ticks, 1.0)), [None; 5]);
    }
}
