//! `GpuFilters`: sequences the steps of a plan.

use dcsc_base::{Result, Shape};
use dcsc_core::model::CodeWeights;
use dcsc_denoise::backend::{FilterBackend, Planes};
use dcsc_denoise::blocks::Grid;
use dcsc_denoise::blocks::wiener::WienerPass;

use super::plan::FilterPlan;
use crate::gpu::Context;
use crate::gpu::executor::Executor;
use crate::gpu::working_set::backend::GpuWorkingSet;

pub struct GpuFilters {
    plan: FilterPlan,
    executor: Executor,
}

impl GpuFilters {
    pub fn new(context: &Context, shape: Shape, channels: usize, is_correlated: bool) -> Result<Self> {
        let plan = FilterPlan::new(shape, channels);
        Ok(Self { executor: Executor::new(context, &plan.buffers, &plan.pipeline_variants(is_correlated))?, plan })
    }

    /// Makes the detail the data of a coder whose filters have these channels, without leaving the device.
    pub fn send_detail(&mut self, coder: &mut GpuWorkingSet, channels: usize, weights: &CodeWeights) {
        self.executor.run([self.plan.transpose(channels, true)]);
        coder.load_buffer(self.executor.share(self.plan.scratch), weights);
    }

    /// Replaces the detail by that coder's committed residual.
    pub fn receive_residual(&mut self, coder: &mut GpuWorkingSet, channels: usize) {
        self.executor.copy_shared(coder.share_residual(), self.plan.scratch);
        self.executor.run([self.plan.transpose(channels, false)]);
    }
}

impl FilterBackend for GpuFilters {
    fn shape(&self) -> Shape {
        self.plan.shape
    }

    fn channels(&self) -> usize {
        self.plan.channels
    }

    fn write(&mut self, planes: Planes, samples: Vec<f32>) {
        self.executor.write(self.plan.plane(planes), &samples);
        if planes == Planes::Noisy {
            self.executor.copy(self.plan.plane(planes), self.plan.plane(Planes::Guide));
        }
    }

    fn take(&mut self, planes: Planes) -> Result<Vec<f32>> {
        self.executor.read(&[(self.plan.plane(planes), self.plan.samples())])
    }

    fn threshold(&mut self, grid: &Grid, thresholds: &[f32]) {
        self.executor.write(self.plan.table, &FilterPlan::threshold_table(grid.size, thresholds));
        self.executor.run(self.plan.threshold(grid));
        self.executor.clear(self.plan.weights);
    }

    fn wiener(&mut self, grid: &Grid, pass: WienerPass, precisions: &[f32]) {
        self.executor.write(self.plan.table, precisions);
        self.executor.run(self.plan.wiener(grid, pass, !precisions.is_empty()));
        self.executor.clear(self.plan.weights);
    }

    fn split_detail(&mut self) {
        self.executor.run(self.plan.split_detail());
    }

    fn blend(&mut self, kept: f32, limit: f32) {
        self.executor.run([self.plan.blend(kept, limit)]);
    }
}
