//! Knows what on the device is up to date, and queues only what is not.

use super::coding::Iteration;
use super::{Batch, Group, Iterate, Plan};
use crate::backend::gpu::algebra::Algebra;
use crate::backend::gpu::coder::{Coder, SignalState};
use crate::backend::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::backend::gpu::executor::Executor;
use crate::backend::{CodingStep, FilterVector, Penalty, Problem, Purpose, SampleVector};
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code};

pub struct Direct {
    plan: Plan,
    last: Option<Iteration>,
    /// The half of `quads` that holds the dictionary.
    dictionary: usize,
    sigma: f64,
    /// The ρ/σ that the present dictionary has been factored with.
    factored: Option<f64>,
    /// Whether the lists, and the residual, are those of the present codes and dictionary.
    listed: bool,
    has_residual: bool,
}

impl Direct {
    pub fn new(plan: Plan) -> Self {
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
            executor.run(self.plan.convolve_codes(self.plan.dictionary_rows, [1.0, -1.0], |batch| batch.residual));
        }
    }

    /// λ and any v, each with its number of floats.
    fn carried_samples(&self) -> impl Iterator<Item = (BufferId, usize)> {
        self.plan.batches().flat_map(|(group, batch)| {
            let buffers = [batch.work].into_iter().chain(batch.mask.as_ref().map(|mask| mask.state));
            buffers.map(|buffer| (buffer, 2 * group.elements(batch.members.len())))
        })
    }

    /// Takes the projection of an iteration with α = 1 again, from the λ in `work`.
    fn repeat(&mut self, executor: &mut Executor, last: Iteration) {
        executor.run([self.plan.project_work(last), self.plan.keep_lambda()].concat());
        self.last = Some(last);
        self.listed = false;
        // The next iteration then finds Du afresh.
        self.use_dictionary(executor);
    }

    fn read_samples(
        &self,
        executor: &mut Executor,
        vector: fn(&Batch) -> BufferId,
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

    /// After an iteration with α = 1, u = D_oldᵀλ − (the z before it)/ρ. This puts the two parts of
    /// D_new u in `work` and `carried`.
    fn carry_over(&mut self, executor: &mut Executor, last: Iteration) {
        assert!(last.relaxation == 1.0, "the dictionary may change only after an iteration with α = 1");
        executor.run(self.plan.cross_term(self.dictionary, last.dictionary));
        let Some(before) = last.from else {
            return self.plan.batches().for_each(|(_, batch)| executor.clear(batch.carried));
        };
        executor.run(self.plan.list_codes(before));
        executor.run(self.plan.convolve_codes(self.plan.dictionary_rows, [0.0, -1.0 / last.to.rho], |b| b.carried));
        self.listed = false;
    }
}

/// One value for each sample of a batch's signals, as a vector of samples.
fn lay_out<I: Iterator<Item = f64>>(group: &Group, batch: &Batch, of_signal: impl Fn(usize) -> I) -> Vec<f32> {
    let mut floats = vec![0.0; 2 * group.elements(batch.members.len())];
    for (index, &member) in batch.members.iter().enumerate() {
        group.floats_of(index).zip(of_signal(member)).for_each(|(at, value)| floats[at] = value as f32);
    }
    floats
}

impl Coder for Direct {
    fn algebra(&self) -> &Algebra {
        &self.plan.algebra
    }

    fn buffers(&self) -> &Buffers {
        &self.plan.buffers
    }

    fn pipeline_variants(&self) -> Vec<Dispatch> {
        let plan = &self.plan;
        let to = Iterate { half: 0, penalty: Penalty::default(), rho: 1.0 };
        [
            plan.use_dictionary(0),
            plan.gram(0),
            plan.factor(1.0),
            plan.cross_term(1, 0),
            plan.iteration(Iteration {
                from: None,
                to,
                relaxation: 1.0,
                sigma: 1.0,
                dictionary: 0,
                of_work: 0.0,
                measure: true,
            }),
            plan.list_codes(to),
            plan.slabs()
                .flat_map(|(group, _, slab)| {
                    [plan.pack_codes(group, slab, 0, &(0..1)), plan.place_codes(group, slab, 0, 1)]
                })
                .collect(),
            plan.convolve_codes(plan.operand_rows, [0.0, 1.0], |batch| batch.work),
            plan.correlate_codes(to, SampleVector::Data, FilterVector::Product),
        ]
        .concat()
    }

    fn restart(&mut self, executor: &mut Executor, problem: Problem<'_>) {
        for (group, batch) in self.plan.batches() {
            let pairs = lay_out(group, batch, |signal| problem.signals[signal].weighted());
            executor.write(batch.samples[SampleVector::Data as usize], &pairs);
            executor.write(batch.residual, &pairs);
            if let Some(mask) = &batch.mask {
                executor.write(mask.weights, &lay_out(group, batch, |signal| problem.signals[signal].weights()));
                executor.clear(mask.state);
            }
            executor.clear(batch.carried);
            executor.clear(batch.work);
        }
        let mut weights: Vec<f32> = (0..problem.filters).map(|filter| problem.weights.at(0, 0, filter, 0)).collect();
        weights.resize(problem.filters.next_multiple_of(4), 1.0);
        executor.write(self.plan.l1_weights, &weights);
        self.last = None;
        self.has_residual = true;
        self.sigma = problem.sigma();
    }

    fn use_dictionary(&mut self, executor: &mut Executor) {
        self.dictionary = self.last.map_or(0, |last| 1 - last.dictionary);
        executor.run(self.plan.use_dictionary(self.dictionary));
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
        for index in 1..=step.iterations {
            self.find_residual(executor);
            let of_work = match self.last {
                None => 0.0,
                Some(last) if last.dictionary == self.dictionary => -last.relaxation * sigma / last.to.rho,
                Some(last) => {
                    self.carry_over(executor, last);
                    1.0
                }
            };
            let from = self.last.map(|last| last.to);
            let to = Iterate { half: from.map_or(0, |from| 1 - from.half), penalty: step.penalty, rho: step.rho };
            let relaxation = step.relaxation;
            let dictionary = self.dictionary;
            let measure = index == step.iterations;
            let iteration = Iteration { from, to, relaxation, sigma, dictionary, of_work, measure };
            executor.run(self.plan.iteration(iteration));
            self.last = Some(iteration);
            self.listed = false;
            self.has_residual = false;
        }
    }

    fn improve_codes_and_compare(&mut self, _: &mut Executor, _: CodingStep) {
        unreachable!("the paper schedule keeps to the spectral kernels")
    }

    fn commit_codes(&mut self, executor: &mut Executor) {
        self.find_residual(executor);
        executor.run(self.plan.fix_residual());
    }

    fn find_mismatch(&mut self, executor: &mut Executor) {
        executor.run(self.plan.find_mismatch());
    }

    fn read_u(&self, executor: &mut Executor, _: f32, codes: &mut [Vec<Code>]) -> Result<()> {
        for (group, batch, slab) in self.plan.slabs() {
            for record in self.plan.download(executor, (group, batch, slab), self.codes().half)? {
                let (example, code) = group.locate(batch, slab, record);
                codes[batch.members[example]].push(code);
            }
        }
        Ok(())
    }

    fn write_state(&mut self, executor: &mut Executor, signals: &[SignalState<'_>], step: CodingStep) {
        for (group, batch) in self.plan.batches() {
            executor.write(batch.work, &lay_out(group, batch, |signal| signals[signal].lambda.iter().copied()));
            if let Some(mask) = &batch.mask {
                executor.write(mask.state, &lay_out(group, batch, |signal| signals[signal].split.iter().copied()));
            }
            for slab in &batch.slabs {
                let examples = batch.members.len();
                let filters = 4 * slab.quads.start..4 * slab.quads.end;
                let mut state = vec![0.0; 4 * group.state_texels(examples, slab.quads.len())];
                for (example, &member) in batch.members.iter().enumerate() {
                    for code in signals[member].earlier.iter().filter(|code| filters.contains(&code.filter)) {
                        let plane = (code.filter / 4 - slab.quads.start) * examples + example;
                        state[4 * group.state_texel(plane, code.position) + code.filter % 4] =
                            (-code.value / step.rho) as f32;
                    }
                }
                executor.write_texture(slab.state[1], state);
            }
        }
        // Under no penalty u is all S(u), so the first projection only marks it, and the second adds Dᵀλ.
        let [written, marked] = [1, 0].map(|half| Iterate { half, penalty: Penalty::default(), rho: step.rho });
        let sigma = self.sigma;
        let dictionary = self.dictionary;
        let to = Iterate { penalty: step.penalty, ..written };
        let last =
            Iteration { from: Some(marked), to, relaxation: 1.0, sigma, dictionary, of_work: 0.0, measure: true };
        executor.run(self.plan.project_work(Iteration { from: Some(written), to: marked, relaxation: 0.0, ..last }));
        self.repeat(executor, last);
    }

    fn read_lambda(&mut self, executor: &mut Executor, lambda: &mut [Vec<f64>]) -> Result<()> {
        self.read_samples(executor, |batch| batch.work, lambda)
    }

    fn read_split(&self, executor: &mut Executor, split: &mut [Vec<f64>]) -> Result<()> {
        self.read_samples(executor, |batch| batch.mask.as_ref().map_or(batch.work, |mask| mask.state), split)
    }

    fn can_offload(&self) -> bool {
        true
    }

    /// After an iteration with α = 1, u is Dᵀλ plus the S(u) before it.
    fn offload(&self, executor: &mut Executor, blob: &mut Blob) -> Result<()> {
        let Some(Iteration { from: Some(from), to, .. }) = self.last else { unreachable!("a step has two iterations") };
        for iterate in [to, from] {
            iterate.penalty.offload(blob);
            blob.put(&[iterate.rho]);
            for part in self.plan.slabs() {
                blob.put(&self.plan.download(executor, part, iterate.half)?);
            }
        }
        for (buffer, count) in self.carried_samples() {
            blob.put(&executor.read(&[(buffer, count)])?);
        }
        Ok(())
    }

    fn restore(&mut self, executor: &mut Executor, mut contents: BlobReader<'_>, need: Purpose) -> (Penalty, f64) {
        let mut take = |half: usize, is_wanted: bool| {
            let iterate = Iterate { half, penalty: Penalty::restore(&mut contents), rho: contents.take()[0] };
            for (group, _, slab) in self.plan.slabs() {
                let records = contents.take();
                if is_wanted && need == Purpose::Coding {
                    executor.clear_texture(slab.state[half], self.plan.zeros);
                }
                if is_wanted {
                    self.plan.upload(executor, group, slab, half, records);
                }
            }
            iterate
        };
        let to = take(1, need == Purpose::Matvecs);
        let from = Some(take(0, need == Purpose::Coding));
        let sigma = self.sigma;
        let dictionary = self.dictionary;
        let last = Iteration { from, to, relaxation: 1.0, sigma, dictionary, of_work: 0.0, measure: false };
        self.last = Some(last);
        self.listed = false;
        if need == Purpose::Coding {
            self.carried_samples().for_each(|(buffer, _)| executor.write::<f32>(buffer, contents.take()));
            self.repeat(executor, last);
        }
        (to.penalty, to.rho)
    }

    fn read_residual(&self, executor: &mut Executor, residuals: &mut [Vec<f64>]) -> Result<()> {
        self.read_samples(executor, |batch| batch.samples[SampleVector::Residual as usize], residuals)
    }

    fn convolve_codes(&mut self, executor: &mut Executor, filters: FilterVector, out: SampleVector) {
        self.list_codes(executor);
        executor.run(self.plan.convolve_masked(filters, out));
    }

    fn correlate_codes(&mut self, executor: &mut Executor, samples: SampleVector, out: FilterVector) {
        executor.run(self.plan.correlate_codes(self.codes(), samples, out));
    }
}
