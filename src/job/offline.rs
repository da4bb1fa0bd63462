//! The loop of learning from all examples together, wherever they are.

use super::keeper::Keeper;
use super::prepare::Recipe;
use super::report::{Coverage, Report, Tally, judge};
use super::run::Run;
use super::setup::Survey;
use super::{beta, resume};
use crate::backend::{Backend, FilterVector, Problem};
use crate::error::Result;
use crate::event::Observer;
use crate::model::{Codes, Dictionary, SignalStats};
use crate::solver::learn::{Learner, ensure_codes};
use crate::solver::start::Patches;
use crate::solver::stopping::{StopCriteria, StopReason};
use crate::solver::{Objective, online};

pub struct Job<'a> {
    pub survey: Survey<'a>,
    pub recipe: Recipe<'a>,
    pub keeper: Keeper<'a>,
    pub patches: Option<Patches>,
    pub totals: SignalStats,
    pub least_weight: f64,
}

pub struct End {
    reason: StopReason,
    /// At the solver's scale.
    data_term: f64,
    with_no_codes: f64,
    pub coding_iterations: usize,
}

impl Job<'_> {
    /// A checkpoint holds the `codes` too, if there are any.
    pub fn solve(
        mut self,
        run: &mut Run<'_>,
        backend: &mut dyn Backend,
        (problem, mut codes): (Problem<'_>, Option<&mut Codes>),
        observer: Observer<'_>,
    ) -> Result<End> {
        let options = run.options;
        let with_no_codes = self.totals.half_energy;
        let saved = self.keeper.saved(problem, codes.is_some(), observer)?;
        let start = match &saved {
            Some(saved) => saved.filters.clone(),
            None => self.survey.lineup.starting_filters(problem, self.patches, observer),
        };
        backend.write_filters(FilterVector::Dictionary, &start);
        backend.use_dictionary();
        if let Some(saved) = &saved {
            run.go_on(saved.beta, &saved.run.history);
        } else {
            let largest = run.start(backend, &self.recipe, observer)?;
            let beta = run.settings().penalty.beta * self.least_weight;
            let data_term = with_no_codes / run.scale.powi(2);
            let reason = if options.solve.max_iterations == Some(0) {
                Some(StopReason::MaxIterations)
            } else {
                let largest = ensure_codes(backend, problem, &run.constraints, beta, largest)?;
                largest
                    .inspect(|largest| observer(beta::zero_codes_warning("the input", run.beta(), largest * run.scale)))
                    .map(|_| StopReason::ZeroCodes)
            };
            if let Some(reason) = reason {
                run.record(0, Objective { data_term, penalty: 0.0 });
                return Ok(End { reason, data_term, with_no_codes, coding_iterations: 0 });
            }
        }

        let mut learner = Learner::new(backend, problem, run.settings(), run.constraints.clone());
        saved.map_or(Ok(()), |saved| resume::take_up(saved, &mut learner, run, problem))?;
        let limits = run.limits();
        let at_its_scale = StopCriteria { target: limits.target.map(|target| target / run.scale.powi(2)), ..limits };
        let mut reason = learner.stop_reason(&limits, &run.history);
        while reason.is_none() {
            learner.advance(&at_its_scale)?;
            run.record(learner.iteration, learner.objective);
            let done = limits.done(&run.history, learner.window());
            let interrupted = run.announce(learner.backend, done, observer)?;
            reason = learner.stop_reason(&limits, &run.history).or(interrupted);
            if self.keeper.is_due(reason) {
                resume::save(&mut self.keeper, &mut learner, run, codes.as_deref_mut(), observer)?;
            }
        }
        run.remember(&online::stiffness(&learner.measures));
        let data_term = learner.objective.data_term;
        let coding_iterations = learner.coding_iterations;
        Ok(End { reason: reason.expect("the loop has ended"), data_term, with_no_codes, coding_iterations })
    }
}

impl End {
    pub fn finish(
        self,
        mut run: Run<'_>,
        backend: &mut dyn Backend,
        (tally, covers, batches): (Tally, Coverage, usize),
        observer: Observer<'_>,
    ) -> Result<(Dictionary, Report)> {
        run.correct(self.data_term, &tally)?;
        let reason = judge(
            self.reason,
            &run.history,
            (self.with_no_codes, tally.nonzeros as usize),
            &run.options.solve,
            observer,
        );
        let dictionary = run.dictionary(backend)?;
        Ok((dictionary, run.report((self.data_term, tally), reason, self.coding_iterations, covers, batches)))
    }
}
