//! The direct coder. The coder tracks which arrays on the device are up to date, and recomputes only the others.

use super::coding::Iteration;
use super::{DirectBatch, DirectGroup, DirectPlan, Iterate};
use crate::backend::gpu::admm::coder::{AdmmKernels, GpuOffload, SignalState};
use crate::backend::gpu::algebra::Algebra;
use crate::backend::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::backend::gpu::executor::Executor;
use crate::backend::gpu::tiles::HostLists;
use crate::backend::{CodingStep, FilterVector, Purpose, SampleVector};
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code, Penalty, Problem};

pub struct Direct {
    plan: DirectPlan,
    last: Option<Iteration>,
    /// The index of the dictionary in `DirectPlan::dictionaries`.
    dictionary: usize,
    sigma: f64,
    /// The ρ/σ that the present dictionary has been factored with.
    factored: Option<f64>,
    /// Whether the lists of nonzero codes belong to the present codes.
    listed: bool,
    /// Whether the residual belongs to the present codes and dictionary.
    has_residual: bool,
}

impl Direct {
    pub fn new(plan: DirectPlan) -> Self {
        Self { plan, last: None, dictionary: 0, sigma: 1.0, factored: None, listed: false, has_residual: true }
    }

    fn codes(&self) -> Iterate {
        self.last.expect("coding comes before any use of the codes").to
    }

    fn list_codes(&mut self, executor: &mut Executor) {
        if !std::mem::replace(&mut self.listed, true) {
            executor.run(self.plan.list_codes(self.codes()));
        }
    }

    fn find_residual(&mut self, executor: &mut Executor) {
        if !std::mem::replace(&mut self.has_residual, true) {
            self.list_codes(executor);
            executor.run(
                self.plan.convolve_codes(self.plan.dictionaries[self.dictionary], [1.0, -1.0], |batch| batch.residual),
            );
        }
    }

    /// The buffers of λ and of a mask's v, each with its number of floats.
    fn saved_samples(&self) -> impl Iterator<Item = (BufferId, usize)> {
        self.plan.batches().flat_map(|(group, batch)| {
            let buffers = [batch.work].into_iter().chain(batch.mask.as_ref().map(|mask| mask.state));
            buffers.map(|buffer| (buffer, 2 * group.elements(batch.members.len())))
        })
    }

    /// Puts `codes` on the device as the lists of the present codes.
    fn write_lists(&mut self, executor: &mut Executor, codes: &HostLists) {
        self.plan.lists.write(executor, codes);
        self.listed = true;
    }

    /// Repeats the projection of an iteration with α = 1, from the codes before it and from the λ in `work`.
    fn repeat_projection(&mut self, executor: &mut Executor, earlier: &HostLists, penalty: Penalty, rho: f64) {
        self.plan.lists.write(executor, earlier);
        self.plan.states.iter().for_each(|state| executor.clear(state[1]));
        executor.run(self.plan.place_codes(1, rho));
        // With no penalty S(u) = u, so the first projection only writes the summaries. The second adds Dᵀλ.
        let [placed, summarised] =
            [1, 0].map(|buffer_index| Iterate { buffer_index, penalty: Penalty::default(), rho });
        let to = Iterate { penalty, ..placed };
        let last = Iteration {
            from: Some(summarised),
            to,
            relaxation: 1.0,
            sigma: self.sigma,
            dictionary: self.dictionary,
            work_scale: 0.0,
        };
        executor.run(self.plan.project_work(Iteration { from: Some(placed), to: summarised, relaxation: 0.0, ..last }));
        executor.run([self.plan.project_work(last), self.plan.keep_lambda()].concat());
        self.last = Some(last);
        self.listed = false;
        // This makes the next iteration compute Du again.
        self.use_dictionary(executor);
    }

    fn read_samples(
        &self,
        executor: &mut Executor,
        vector: fn(&DirectBatch) -> BufferId,
        signals: &mut [Vec<f64>],
    ) -> Result<()> {
        for (group, batch) in self.plan.batches() {
            let floats = executor.read(&[(vector(batch), 2 * group.elements(batch.members.len()))])?;
            for (index, &member) in batch.members.iter().enumerate() {
                signals[member] = group.floats_of(index).map(|at| floats[at].into()).collect();
            }
        }
        Ok(())
    }

    /// Computes Du for a new dictionary. After an iteration with α = 1, u = D_oldᵀλ − z_previous/ρ. The first term of
    /// D_new u goes into `work`, and the second into `running_du`.
    fn recompute_du(&mut self, executor: &mut Executor, last: Iteration) {
        assert!(last.relaxation == 1.0, "the dictionary may change only after an iteration with α = 1");
        executor.run(self.plan.cross_term(self.dictionary, last.dictionary));
        let Some(before) = last.from else {
            return self.plan.batches().for_each(|(_, batch)| executor.clear(batch.running_du));
        };
        executor.run(self.plan.list_codes(before));
        executor.run(self.plan.convolve_codes(
            self.plan.dictionaries[self.dictionary],
            [0.0, -1.0 / last.to.rho],
            |b| b.running_du,
        ));
        self.listed = false;
    }
}

/// Arranges one value for each sample of a batch's signals in the layout of a sample vector.
fn lay_out<I: Iterator<Item = f64>>(
    group: &DirectGroup,
    batch: &DirectBatch,
    signal_values: impl Fn(usize) -> I,
) -> Vec<f32> {
    let mut floats = vec![0.0; 2 * group.elements(batch.members.len())];
    for (index, &member) in batch.members.iter().enumerate() {
        group.floats_of(index).zip(signal_values(member)).for_each(|(at, value)| floats[at] = value as f32);
    }
    floats
}

impl AdmmKernels for Direct {
    fn algebra(&self) -> &Algebra {
        &self.plan.algebra
    }

    fn buffers(&self) -> &Buffers {
        &self.plan.buffers
    }

    fn pipeline_variants(&self) -> Vec<Dispatch> {
        let plan = &self.plan;
        let to = Iterate { buffer_index: 0, penalty: Penalty::default(), rho: 1.0 };
        [
            vec![plan.use_dictionary(0)],
            plan.gram(0),
            plan.factor(1.0),
            plan.cross_term(1, 0),
            plan.iteration(Iteration { from: None, to, relaxation: 1.0, sigma: 1.0, dictionary: 0, work_scale: 0.0 }),
            plan.list_and_sum_codes(to),
            plan.place_codes(0, 1.0),
            plan.convolve_masked(FilterVector::Product, SampleVector::Product),
            plan.correlate_codes(SampleVector::Data, FilterVector::Product),
        ]
        .concat()
    }

    fn load(&mut self, executor: &mut Executor, problem: Problem<'_>) {
        for (group, batch) in self.plan.batches() {
            let pairs = lay_out(group, batch, |signal| problem.signals[signal].weighted());
            executor.write(batch.samples[SampleVector::Data as usize], &pairs);
            executor.write(batch.residual, &pairs);
            if let Some(mask) = &batch.mask {
                executor.write(mask.weights, &lay_out(group, batch, |signal| problem.signals[signal].weights()));
                executor.clear(mask.state);
            }
            executor.clear(batch.running_du);
            executor.clear(batch.work);
        }
        let mut weights: Vec<f32> =
            (0..problem.spec.dictionary.filters).map(|filter| problem.weights.at(0, 0, filter, 0)).collect();
        weights.resize(problem.spec.dictionary.filters.next_multiple_of(4), 1.0);
        executor.write(self.plan.l1_weights, &weights);
        self.plan.lists.clear(executor);
        self.last = None;
        self.listed = true;
        self.has_residual = true;
        self.sigma = problem.spec.sigma();
    }

    fn use_dictionary(&mut self, executor: &mut Executor) {
        self.dictionary = self.last.map_or(0, |last| 1 - last.dictionary);
        executor.run([self.plan.use_dictionary(self.dictionary)]);
        self.factored = None;
        self.has_residual = self.last.is_none();
    }

    fn correlate_data(&mut self, executor: &mut Executor) {
        executor.run(self.plan.correlate_data(self.dictionary));
    }

    fn improve_codes(&mut self, executor: &mut Executor, step: CodingStep) {
        let sigma = self.sigma;
        if self.factored.is_none() {
            executor.run(self.plan.gram(self.dictionary));
        }
        if self.factored.replace(step.rho / sigma) != Some(step.rho / sigma) {
            executor.run(self.plan.factor(step.rho / sigma));
        }
        for _ in 0..step.iterations {
            self.find_residual(executor);
            let work_scale = match self.last {
                None => 0.0,
                Some(last) if last.dictionary == self.dictionary => -last.relaxation * sigma / last.to.rho,
                Some(last) => {
                    self.recompute_du(executor, last);
                    1.0
                }
            };
            let from = self.last.map(|last| last.to);
            let to = Iterate {
                buffer_index: from.map_or(0, |from| 1 - from.buffer_index),
                penalty: step.penalty,
                rho: step.rho,
            };
            let relaxation = step.relaxation;
            let dictionary = self.dictionary;
            let iteration = Iteration { from, to, relaxation, sigma, dictionary, work_scale };
            executor.run(self.plan.iteration(iteration));
            self.last = Some(iteration);
            self.listed = false;
            self.has_residual = false;
        }
    }

    fn commit_codes(&mut self, executor: &mut Executor) {
        executor.run(self.plan.list_and_sum_codes(self.codes()));
        self.listed = true;
        self.find_residual(executor);
        executor.run(self.plan.commit_residual());
    }

    fn find_mismatch(&mut self, executor: &mut Executor) {
        executor.run(self.plan.find_mismatch());
    }

    fn read_codes(&mut self, executor: &mut Executor) -> Result<Vec<Vec<Code>>> {
        self.list_codes(executor);
        self.plan.lists.read_nonzero_codes(executor)
    }

    fn write_state(&mut self, executor: &mut Executor, signals: &[SignalState<'_>], step: CodingStep) {
        for (group, batch) in self.plan.batches() {
            executor.write(batch.work, &lay_out(group, batch, |signal| signals[signal].lambda.iter().copied()));
            if let Some(mask) = &batch.mask {
                executor.write(mask.state, &lay_out(group, batch, |signal| signals[signal].split.iter().copied()));
            }
        }
        let earlier: Vec<&[Code]> = signals.iter().map(|signal| signal.earlier).collect();
        self.repeat_projection(executor, &self.plan.lists.to_lists(&earlier, &[]), step.penalty, step.rho);
    }

    fn read_lambda(&mut self, executor: &mut Executor, lambda: &mut [Vec<f64>]) -> Result<()> {
        self.read_samples(executor, |batch| batch.work, lambda)
    }

    fn read_split(&self, executor: &mut Executor, split: &mut [Vec<f64>]) -> Result<()> {
        self.read_samples(executor, |batch| batch.mask.as_ref().map_or(batch.work, |mask| mask.state), split)
    }

    fn read_residual(&self, executor: &mut Executor, residuals: &mut [Vec<f64>]) -> Result<()> {
        self.read_samples(executor, |batch| batch.samples[SampleVector::Residual as usize], residuals)
    }

    fn convolve_codes(&mut self, executor: &mut Executor, filters: FilterVector, out: SampleVector) {
        self.list_codes(executor);
        executor.run(self.plan.convolve_masked(filters, out));
    }

    fn correlate_codes(&mut self, executor: &mut Executor, samples: SampleVector, out: FilterVector) {
        self.list_codes(executor);
        executor.run(self.plan.correlate_codes(samples, out));
    }

    fn set_nonzeros(&mut self, nonzeros: usize) {
        self.plan.lists.set_nonzeros(nonzeros);
    }

    fn as_offload(&mut self) -> Option<&mut dyn GpuOffload> {
        Some(self)
    }
}

impl GpuOffload for Direct {
    /// Saves λ and the last two sets of codes. After an iteration with α = 1, u is Dᵀλ plus the previous S(u).
    fn offload(&mut self, executor: &mut Executor, blob: &mut Blob) -> Result<()> {
        let last = self.last.expect("coding comes before offloading");
        self.list_codes(executor);
        self.plan.lists.read(executor)?.offload(blob);
        executor.run(self.plan.list_codes(last.from.expect("a step of learning has at least two iterations")));
        self.listed = false;
        self.plan.lists.read(executor)?.offload(blob);
        last.to.penalty.offload(blob);
        blob.put(&[last.to.rho]);
        for (buffer, count) in self.saved_samples() {
            blob.put(&executor.read(&[(buffer, count)])?);
        }
        Ok(())
    }

    fn restore(&mut self, executor: &mut Executor, mut contents: BlobReader<'_>, purpose: Purpose) {
        let codes = HostLists::restore(&mut contents);
        if purpose == Purpose::Matvecs {
            return self.write_lists(executor, &codes);
        }
        let earlier = HostLists::restore(&mut contents);
        let penalty = Penalty::restore(&mut contents);
        let rho = contents.take()[0];
        self.saved_samples().for_each(|(buffer, _)| executor.write::<f32>(buffer, contents.take()));
        self.repeat_projection(executor, &earlier, penalty, rho);
    }
}
