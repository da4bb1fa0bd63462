//! The loop that codes examples which fit on the device whole.

use std::time::{Duration, Instant};

use dcsc_base::{Error, Result, Shortage};

use super::encoder::BackendKey;
use super::loaded::Loaded;
use super::run::{Phase, Run, Status};
use super::tally::{POOR_RESULT, SMALL_BETA, ZERO_CODES};
use super::{CodingRun, CodingState, Encoder, Example, STOP_WINDOW};
use crate::solver::stopping::{Record, StopCriteria, StopReason};
use crate::solver::warnings::{self, FinishedRun};
use crate::{Event, Observer};

fn total_objective(examples: &[Example]) -> f64 {
    examples.iter().map(|example| example.objective.total()).sum()
}

/// For each example, whether `test` holds for the phase of its run.
fn in_phase(runs: &[Run], test: impl Fn(&Phase) -> bool) -> Vec<bool> {
    runs.iter().flat_map(|run| run.members.clone().map(|_| test(&run.phase))).collect()
}

/// The state of each of `count` examples, or `None` if it is not being coded.
fn states_of(all: &[Loaded], count: usize) -> Vec<Option<&CodingState>> {
    let mut states = vec![None; count];
    for loaded in all {
        loaded.members.clone().zip(&loaded.states).for_each(|(index, state)| states[index] = state.as_ref());
    }
    states
}

impl Encoder<'_> {
    /// Each example stops by itself, unless the criteria have a target for all of them. A tile gets no warning for zero
    /// codes, because a part of a signal may well be flat.
    pub(super) fn code_whole(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        mut criteria: StopCriteria,
        is_tile: bool,
        observer: Observer<'_>,
    ) -> Result<CodingRun> {
        let start_time = Instant::now();
        // Refitting gets the second half of the time.
        let deadline = criteria
            .seconds
            .and_then(|seconds| start_time.checked_add(Duration::try_from_secs_f64(seconds.max(0.0)).ok()?));
        criteria.seconds = criteria.seconds.map(|seconds| if self.settings.debias { seconds / 2.0 } else { seconds });
        let components = self.settings.requirements.components;
        if components.has_outliers() {
            let costs = examples.iter().map(|own| components.divided_by(own.scale).costs_of_samples(own.signals()));
            let most_gross = costs.min_by(|a, b| (a[0] * b[1]).total_cmp(&(b[0] * a[1])));
            criteria = criteria.ignoring_gross_outliers(most_gross.expect("there is an example"));
        }
        let count = examples.len();
        let run_length = if criteria.target.is_some() { count } else { 1 };
        let new_run = |(index, own): (usize, &[Example])| {
            Run::new(index * run_length..(index + 1) * run_length, total_objective(own), own[0].may_be_solved)
        };
        let mut runs: Vec<Run> = examples.chunks(run_length).enumerate().map(new_run).collect();
        let mut all = self.activate(examples, beta, &criteria, is_tile)?;
        let mut max_nonzeros = self.settings.max_nonzeros;
        let mut has_advanced = vec![true; count];
        loop {
            let seconds = start_time.elapsed().as_secs_f64();
            let interrupted = (self.settings.is_interrupted)().then_some(StopReason::Interrupted);
            let states = states_of(&all, count);
            for run in runs.iter_mut().filter(|run| has_advanced[run.members.clone()].contains(&true)) {
                let mut states = states[run.members.clone()].iter().flatten();
                let iteration = states.clone().map(|state| state.iteration).max();
                let objective = total_objective(&examples[run.members.clone()]);
                let status = Status {
                    record: Record { iteration: iteration.unwrap_or(0), seconds, objective },
                    has_codes: states.all(|state| state.has_started()),
                    forced: interrupted.or(iteration.is_none().then_some(StopReason::ZeroCodes)),
                };
                run.record(status, &criteria, self.settings.computes_quality);
            }
            let done: f64 = runs.iter().map(|run| criteria.fraction_done(&run.history, STOP_WINDOW)).sum();
            let iteration = runs.iter().map(Run::iterations).max().unwrap_or(0);
            observer(Event::Progress {
                iteration,
                objective: total_objective(examples),
                done: done / runs.len() as f64,
            });
            // The observer may have asked for the interrupt.
            for run in runs
                .iter_mut()
                .filter(|run| !matches!(run.phase, Phase::Done { .. }) && (self.settings.is_interrupted)())
            {
                run.phase = Phase::Done { reason: StopReason::Interrupted, has_results: false };
            }
            // A check reads all examples of a backend, so it waits until none of them is coding.
            if !runs.iter().any(Run::is_coding) {
                self.check_optimality(&mut runs, &mut all, examples, beta)?;
            }
            if !runs.iter().any(Run::is_coding) {
                break;
            }
            if let [run] = &mut runs[..]
                && !run.has_switched()
                && self.should_switch(&all, examples, &run.history, &criteria)
            {
                all = self.switch_to_admm(all, examples, beta, observer)?;
                criteria.max_iterations = criteria.max_iterations.map(|max| max - run.iterations());
                max_nonzeros = self.settings.fallback.as_ref().map_or(max_nonzeros, |fallback| fallback.max_nonzeros);
                run.switch();
            }
            let is_coding = in_phase(&runs, |phase| matches!(phase, Phase::Coding));
            has_advanced.fill(false);
            for loaded in &mut all {
                let members = loaded.members.clone();
                loaded.take_continuation(&|| {
                    (self.settings.is_interrupted)()
                        || criteria.seconds.is_some_and(|limit| start_time.elapsed().as_secs_f64() >= limit)
                });
                let advances =
                    loaded.advance(&mut examples[members.clone()], &is_coding[members.clone()], &criteria)?;
                has_advanced[members].copy_from_slice(&advances);
            }
            if states_of(&all, count).into_iter().flatten().map(|state| state.nonzeros).sum::<f64>() > max_nonzeros {
                return Err(Error::Shortage(Shortage::MemoryForCodes));
            }
        }
        if runs.iter().any(|run| criteria.is_overdue(&run.history)) {
            self.warnings.add(POOR_RESULT, warnings::too_slow());
        }
        self.finish(&runs, all, examples, beta, is_tile)?;
        let to_refit = examples.iter_mut().filter(|example| self.settings.debias && !example.maps.codes.is_empty());
        let cut_short = to_refit.filter_map(|example| self.debias(example, beta, deadline)).last();
        let misses_target = criteria.target.is_some_and(|target| total_objective(examples) > target);
        // The runs took their time together, and merging adds their times up.
        let share = (runs.len() as f64).recip();
        let finished = runs.into_iter().map(|run| self.review(run, examples, share, is_tile));
        let mut run = finished.reduce(CodingRun::merge).expect("there is an example");
        if run.reason == StopReason::TargetObjective && misses_target && self.settings.debias {
            run.reason = StopReason::Stalled;
            self.warnings.add(POOR_RESULT, warnings::debiased_above_target());
        }
        Ok(CodingRun { reason: cut_short.unwrap_or(run.reason), ..run })
    }

    /// Loads the examples that will have a nonzero code, and finishes the others at once.
    fn activate(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        criteria: &StopCriteria,
        is_tile: bool,
    ) -> Result<Vec<Loaded>> {
        let mut all = Vec::new();
        let mut members = 0..0;
        while members.end < examples.len() {
            members = members.end..members.end + self.batch_length(&examples[members.end..]);
            if (self.settings.is_interrupted)() {
                examples[members.clone()].iter_mut().for_each(|example| example.set_error(&example.initial_residual()));
                continue;
            }
            let mut loaded = self.load(examples, members.clone(), None)?;
            let own = &mut examples[members.clone()];
            let correlations = loaded.largest_correlations(Some(self.penalty(beta).divided_by(own[0].scale)))?;
            for ((example, state), largest) in own.iter_mut().zip(&mut loaded.states).zip(correlations) {
                let largest = largest * example.scale;
                if let Some(warning) = warnings::beta_too_small(beta, largest).filter(|_| !is_tile) {
                    self.warnings.add(SMALL_BETA, warning);
                }
                let may_have_codes = beta * example.weights.min() < largest;
                if may_have_codes || self.settings.requirements.components.has_any() {
                    let own = state.insert(CodingState::new(self.solver_settings(example, beta)));
                    // A working set finds its first codes in its first step.
                    own.awaits_codes = may_have_codes && loaded.backend.schedule_params().uses_rho;
                    if example.start.is_empty() {
                        own.use_continuation(loaded.backend.schedule_params(), largest / example.scale, criteria);
                    }
                    continue;
                }
                if !is_tile {
                    self.warnings.add(ZERO_CODES, warnings::beta_too_large(&example.maps.name, beta, largest));
                }
                example.set_error(&example.initial_residual());
                example.lower_bound = example.objective.total();
            }
            if loaded.states.iter().any(Option::is_some) {
                self.write_start(&mut loaded, own)?;
                all.push(loaded);
            } else {
                self.idle = Some((BackendKey::of(own), loaded.backend));
            }
        }
        Ok(all)
    }

    /// Reads the results of the examples whose objective has become flat. Each of their runs then ends, or goes on coding.
    fn check_optimality(
        &mut self,
        runs: &mut [Run],
        all: &mut [Loaded],
        examples: &mut [Example],
        beta: f64,
    ) -> Result<()> {
        let is_checking = in_phase(runs, |phase| matches!(phase, Phase::Checking(..)));
        for loaded in all.iter_mut().filter(|loaded| is_checking[loaded.members.clone()].contains(&true)) {
            let members = loaded.members.clone();
            let results =
                self.read_results(loaded, &mut examples[members.clone()], &is_checking[members.clone()], beta, true)?;
            for (index, result) in members.zip(results) {
                // Each run that is checked has one example, so the run has the example's index.
                let (Some((points, evidence)), Phase::Checking(trend, limit)) = (result, &runs[index].phase) else {
                    continue;
                };
                let verdict = trend.verdict(evidence);
                if verdict == Some(StopReason::Stalled) {
                    self.warnings.add(POOR_RESULT, warnings::gap_stays_open(evidence.gap.unwrap_or(1.0)));
                }
                runs[index].phase = match verdict.or(*limit) {
                    Some(reason) => Phase::Done { reason, has_results: true },
                    None => {
                        self.restore_after_check(loaded, &mut examples[index], points);
                        Phase::Coding
                    }
                };
            }
        }
        Ok(())
    }

    /// Reads the results that no check has read, and keeps a backend for the next examples.
    fn finish(
        &mut self,
        runs: &[Run],
        all: Vec<Loaded>,
        examples: &mut [Example],
        beta: f64,
        is_tile: bool,
    ) -> Result<()> {
        let is_unread = in_phase(runs, |phase| matches!(phase, Phase::Done { has_results: false, .. }));
        for mut loaded in all {
            let own = &mut examples[loaded.members.clone()];
            let is_coded = loaded.states.iter().map(Option::is_some);
            let is_wanted: Vec<bool> = is_coded.zip(&is_unread[loaded.members.clone()]).map(|(a, &b)| a && b).collect();
            if is_wanted.contains(&true) {
                self.read_results(&mut loaded, own, &is_wanted, beta, self.settings.computes_quality && !is_tile)?;
            }
            // The next example begins with the planned coder again.
            self.idle = (!runs[0].has_switched()).then(|| (BackendKey::of(own), loaded.backend));
        }
        Ok(())
    }

    /// Warns of a poor result, and returns the history with its seconds multiplied by `share`.
    fn review(&mut self, run: Run, examples: &[Example], share: f64, is_tile: bool) -> CodingRun {
        let Run { phase: Phase::Done { reason, .. }, zero_objective, .. } = run else {
            unreachable!("the run has ended")
        };
        let examples = &examples[run.members.clone()];
        let mut history = run.into_history();
        history.iter_mut().for_each(|record| record.seconds *= share);
        // Debiasing raises the objective on purpose, so the run is reviewed without it.
        let last = history.len() - 1;
        if !self.settings.debias {
            history[last].objective = total_objective(examples);
        }
        let nonzeros = examples.iter().map(|example| example.maps.codes.len()).sum();
        let has_fixed_rho = self.settings.rho.is_some();
        let finished = FinishedRun { reason, history: &history, zero_objective, nonzeros, has_fixed_rho };
        let reason = finished.review(&mut |warning| match nonzeros {
            0 if is_tile => {}
            0 => self.warnings.add(ZERO_CODES, warning),
            _ => self.warnings.add(POOR_RESULT, warning),
        });
        history[last].objective = total_objective(examples);
        CodingRun { reason, history }
    }
}
