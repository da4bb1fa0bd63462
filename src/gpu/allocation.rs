//! Allocates device memory within the driver's budget. A refusal is an error of one job, and the device stays usable.

use dcsc_base::{Error, Result, Shortage};

use super::context::Context;
use super::dispatch::BufferSpec;
use crate::gpu::GpuKind;

/// wgpu refuses an allocation beyond this percentage of the budget that Vulkan or Direct3D 12 gives the process.
/// Without that check, drivers accept the allocation and page it, which is many times slower than a smaller plan.
pub const BUDGET_PERCENT: u8 = 95;
/// The most memory that must remain for wgpu's temporary copies of uploads.
const MAX_HEADROOM_BYTES: usize = 96 << 20;
/// The unit in which the remaining budget is measured.
const STEP_BYTES: usize = 128 << 20;

impl Context {
    pub(super) fn buffer(&self, label: &str, bytes: usize, usage: wgpu::BufferUsages) -> wgpu::Buffer {
        let label = Some(label);
        let size = bytes as u64;
        let usage = usage | wgpu::BufferUsages::COPY_DST;
        self.device.create_buffer(&wgpu::BufferDescriptor { label, size, usage, mapped_at_creation: false })
    }

    /// Returns `None` if `create` ran out of memory.
    fn try_create<T>(&self, create: impl FnOnce() -> T) -> Option<T> {
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let created = create();
        pollster::block_on(scope.pop()).is_none().then_some(created)
    }

    fn reserve(&self, bytes: usize) -> wgpu::Buffer {
        let bytes = bytes.min(self.limits.largest_binding_bytes);
        self.buffer("reserve", bytes, wgpu::BufferUsages::STORAGE)
    }

    /// Creates the buffers of `specs`, without their contents, and whatever `create_others` creates.
    pub(super) fn allocate<T>(
        &self,
        specs: &[&BufferSpec],
        create_others: impl FnOnce() -> T,
    ) -> Result<(Vec<wgpu::Buffer>, T)> {
        let bytes: usize = specs.iter().map(|spec| spec.bytes).sum();
        let created = self.try_create(|| {
            #[cfg(test)]
            if bytes > self.max_allocation.load(std::sync::atomic::Ordering::Relaxed) {
                super::tests::exhaust_memory(self);
            }
            let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC;
            let created =
                (specs.iter().map(|spec| self.buffer(spec.label, spec.bytes, usage)).collect(), create_others());
            if self.kind != GpuKind::Software {
                self.reserve(bytes.min(MAX_HEADROOM_BYTES)).destroy();
            }
            created
        });
        self.check()?;
        created.ok_or(Error::Shortage(Shortage::DeviceMemory))
    }

    /// Returns how many of the `wanted` bytes are within the budget now. wgpu does not report the budget, so the method
    /// allocates until wgpu refuses.
    pub fn budget_bytes(&self, wanted: usize) -> usize {
        let steps = 0..wanted.div_ceil(STEP_BYTES);
        let held: Vec<wgpu::Buffer> = steps.map_while(|_| self.try_create(|| self.reserve(STEP_BYTES))).collect();
        held.iter().for_each(wgpu::Buffer::destroy);
        held.iter().map(|buffer| buffer.size() as usize).sum()
    }
}
