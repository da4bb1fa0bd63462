//! One back end that batches take turns on.

use super::shelf::Shelf;
use super::store::Batch;
use super::{MakeBackend, Step};
use crate::backend::{Backend, CodingStep, FilterVector, Penalty, Problem, Purpose};
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code, CoderState, Precision, Shape};

/// What a pass over the batches is told.
pub struct Pass<'a> {
    pub problem: Problem<'a>,
    pub make: &'a MakeBackend<'a>,
    pub shelf: &'a Shelf,
    pub precision: Precision,
    pub scale: f64,
    /// The dictionary in use and the last coding step, before `steps`.
    pub dictionary: &'a [f64],
    pub last: Option<CodingStep>,
    pub steps: &'a [Step],
    pub need: Purpose,
}

/// What batches must share to use one back end: their shapes, and whether they have masks.
type Kind = (Vec<Shape>, bool);

#[derive(Default)]
pub struct Lane {
    backend: Option<(Kind, Box<dyn Backend>)>,
    /// The batch that is on it, and for what.
    holds: Option<(usize, Purpose)>,
    spare: Blob,
}

impl Lane {
    pub fn vacate(&mut self) {
        self.holds = None;
    }

    /// Takes the steps on each batch, and then `end`. It starts with the batch that it holds, and a
    /// lone one never leaves it.
    pub fn pass(
        &mut self,
        pass: &Pass<'_>,
        batches: &mut [Batch],
        mut end: impl FnMut(&mut dyn Backend, &Batch) -> Result<()>,
    ) -> Result<()> {
        let count = batches.len();
        let is_backwards = self.holds.is_some_and(|(index, _)| index > 0);
        let last_coding = pass.steps.iter().rposition(|step| matches!(step, Step::Improve(_))).filter(|_| count > 1);
        for index in (0..count).map(|index| if is_backwards { count - 1 - index } else { index }) {
            let backend = self.wake(pass, index, &batches[index])?;
            let mut earlier = Vec::new();
            for (at, step) in pass.steps.iter().enumerate() {
                if last_coding == Some(at) && backend.as_offload().is_none() {
                    earlier = backend.read_codes()?;
                }
                step.take(backend);
            }
            end(backend, &batches[index])?;
            if last_coding.is_some() {
                self.offload(earlier, pass.precision)?;
                pass.shelf.put(&mut batches[index].state, &self.spare)?;
            }
        }
        Ok(())
    }

    pub fn wake(&mut self, pass: &Pass<'_>, index: usize, batch: &Batch) -> Result<&mut dyn Backend> {
        if !self.holds.is_some_and(|(held, need)| held == index && need >= pass.need) {
            let signals = batch.signals(pass.shelf, pass.scale, &mut self.spare)?;
            let problem = Problem { signals: &signals, weights: &batch.weights, ..pass.problem };
            let kind = (batch.shapes.clone(), problem.is_masked());
            // The old one must go first, as there is no room for both.
            let kept = self.backend.take().filter(|(own, _)| *own == kind);
            let mut backend = match kept {
                Some((_, mut backend)) => {
                    backend.restart(problem);
                    backend
                }
                None => (pass.make)(problem)?,
            };
            if !pass.dictionary.is_empty() && (pass.need == Purpose::Coding || backend.as_offload().is_none()) {
                backend.write_filters(FilterVector::Dictionary, pass.dictionary);
                backend.use_dictionary();
            }
            let state = pass.shelf.get(&batch.state, &mut self.spare)?.open();
            match (pass.last.filter(|_| !state.is_empty()), backend.as_offload()) {
                (None, _) => {}
                (_, Some(as_offload)) => as_offload.restore(state, pass.need),
                (Some(last), None) => restore(&mut *backend, batch, state, last, pass.need),
            }
            self.backend = Some((kind, backend));
            self.holds = Some((index, pass.need));
        }
        Ok(&mut *self.backend.as_mut().expect("it holds a batch").1)
    }

    /// Into `spare`. Any ADMM can be parked as its codes, those one iteration `earlier`, λ and v.
    fn offload(&mut self, earlier: Vec<Vec<Code>>, precision: Precision) -> Result<()> {
        let backend = &mut self.backend.as_mut().expect("it holds a batch").1;
        let blob = &mut self.spare;
        blob.0.clear();
        if let Some(as_offload) = backend.as_offload() {
            return as_offload.offload(blob);
        }
        backend.read_codes()?.iter().chain(&earlier).for_each(|codes| blob.put_codes(codes));
        let CoderState { lambda, split, .. } = backend.read_state()?;
        [lambda, split].iter().for_each(|samples| blob.put_floats(samples, precision));
        Ok(())
    }
}

fn restore(backend: &mut dyn Backend, batch: &Batch, mut contents: BlobReader<'_>, last: CodingStep, need: Purpose) {
    let [codes, earlier] = [(); 2].map(|()| batch.shapes.iter().map(|_| contents.take_codes()).collect::<Vec<_>>());
    let [mut lambda, split] = [(); 2].map(|()| contents.take_floats(1.0));
    if need == Purpose::Coding {
        return backend.write_state(&codes, &CoderState { earlier, lambda, split, gamma: Vec::new() }, last, 0);
    }
    // With λ = 0 and no penalty, the earlier codes become the codes.
    lambda.fill(0.0);
    let state = CoderState { earlier: codes, lambda, split, gamma: Vec::new() };
    backend.write_state(&state.earlier, &state, CodingStep { penalty: Penalty::default(), ..last }, 0);
    backend.commit_codes();
}
