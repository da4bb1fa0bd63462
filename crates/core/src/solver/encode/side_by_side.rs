//! Codes small examples, or the tiles of a recording, side by side. One of them alone could not keep many threads busy.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use dcsc_base::Result;

use super::{CodingResult, CodingRun, Encoder, Example};
use crate::solver::stopping::StopCriteria;
use crate::{Event, Observer, scale_progress};

/// The most samples that are coded side by side.
pub const MAX_SIDE_BY_SIDE_SAMPLES: usize = 1 << 21;
/// The most examples whose results wait for each other.
const MAX_GROUP: usize = 256;

impl<'a> Encoder<'a> {
    /// The number of examples, from the first on, that [`Self::code`] takes at once.
    pub fn group_length(&self, examples: &[Example]) -> usize {
        if self.settings.workers == 0 {
            return self.batch_length(examples);
        }
        let is_whole = |example: &&Example| self.tiling(example.maps.shape).count() == 1;
        examples.iter().take(MAX_GROUP).take_while(is_whole).count().max(1)
    }

    /// After a lack of memory, one thing is coded at a time.
    pub(super) fn stop_workers(&mut self) {
        self.settings.workers = 0;
        self.spare.clear();
    }

    /// The criteria for each of `count` parts that share the time of `criteria`.
    pub(super) fn share(&self, criteria: StopCriteria, count: usize) -> StopCriteria {
        let rounds = count.div_ceil(self.settings.workers.max(1)) as f64;
        StopCriteria { seconds: criteria.seconds.map(|seconds| seconds / rounds), ..criteria }
    }

    /// Returns the results in the order of `parts`. Only the calling thread's parts report their progress. After an error,
    /// the warnings of all parts are forgotten.
    pub(super) fn map_side_by_side<P: Send, T: Send>(
        &mut self,
        parts: Vec<P>,
        observer: Observer<'_>,
        work: &(dyn Fn(&mut Encoder<'a>, P, Observer<'_>) -> Result<T> + Sync),
    ) -> Result<Vec<T>> {
        let count = parts.len();
        let mut idle = self.idle.take();
        let new_worker = |_| Encoder {
            idle: idle.take().or_else(|| self.spare.pop()),
            ..Encoder::new(self.builder, self.dictionary, self.settings)
        };
        let mut workers: Vec<Encoder<'a>> = (0..self.settings.workers.clamp(1, count)).map(new_worker).collect();
        let (queue, done) = (Mutex::new(parts.into_iter().enumerate()), Mutex::new(Vec::new()));
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let run = |worker: &mut Encoder<'a>, first: Option<(usize, P)>, mut observer: Option<Observer<'_>>| {
            for (index, part) in first.into_iter().chain(std::iter::from_fn(next)) {
                let mut events = Vec::new();
                let mut report = |event| match &mut observer {
                    Some(observer) => observer(event),
                    None => events.extend(event.message().is_some().then_some(event)),
                };
                let share = (count as f64).recip();
                let result = work(worker, part, &mut scale_progress(index as f64 * share, share, &mut report));
                let outcome = (index, result, events, std::mem::take(&mut worker.warnings));
                done.lock().unwrap_or_else(PoisonError::into_inner).push(outcome);
            }
        };
        let (first, (own, others)) = (next(), workers.split_first_mut().expect("there is a worker"));
        rayon::in_place_scope(|scope| {
            others.iter_mut().for_each(|worker| scope.spawn(|_| run(worker, None, None)));
            run(own, first, Some(&mut *observer));
        });
        for worker in workers {
            self.has_switched |= worker.has_switched;
            self.spare.extend(worker.idle);
        }
        self.idle = self.spare.pop();
        let mut done: Vec<(_, _, Vec<Event>, _)> = done.into_inner().unwrap_or_else(PoisonError::into_inner);
        done.sort_unstable_by_key(|(index, ..)| *index);
        let (mut results, mut warnings) = (Vec::new(), self.warnings.clone());
        for (_, result, events, own) in done {
            events.into_iter().for_each(&mut *observer);
            results.push(result?);
            warnings.append(own);
        }
        self.warnings = warnings;
        Ok(results)
    }

    /// As [`Self::code`], for examples that each fit whole.
    pub(super) fn code_side_by_side(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        criteria: StopCriteria,
        observer: Observer<'_>,
    ) -> Result<(CodingRun, Vec<CodingResult>)> {
        let (start_time, criteria) = (Instant::now(), self.share(criteria, examples.len()));
        let coded =
            self.map_side_by_side(examples.chunks_mut(1).collect(), observer, &|worker, example, observer| {
                Ok((
                    worker.code_whole(example, beta, criteria, false, observer)?,
                    worker.take_results(example).remove(0),
                ))
            })?;
        let (runs, results): (Vec<_>, _) = coded.into_iter().unzip();
        let mut run = runs.into_iter().reduce(CodingRun::merge).expect("there is an example");
        // Merging adds up times that have overlapped.
        let total = run.history.last().map_or(0.0, |last| last.seconds);
        let factor = (start_time.elapsed().as_secs_f64() / total).min(1.0);
        run.history.iter_mut().for_each(|record| record.seconds *= factor);
        Ok((run, results))
    }
}
