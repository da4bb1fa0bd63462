//! One pass of sparse coding, for a fixed number of iterations. More would not improve a restoration.

use std::borrow::Cow;

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::backend::{FilterVector, ResidentBackend};
use dcsc_core::model::{
    CodeTotals, CodeWeights, Dictionary, DictionaryShape, ExampleSizes, Penalty, Preprocessing, ProblemSpec, Schedule,
};
use dcsc_core::solver::SolverSettings;
use dcsc_core::solver::encode::CodingState;
use dcsc_core::solver::stopping::{Record, StopReason};

use crate::coders::BackendBuilder;
use crate::job::{Report, RunOutcome};
use crate::options::SolveOptions;
use crate::resolve::Resolution;

#[derive(Clone, Copy)]
pub enum Length {
    /// Enough for a guide.
    Brief,
    /// Enough for a result.
    Full,
}

impl Length {
    /// The steps, and the iterations of each. Every step of a working set begins with a scan.
    fn steps(self, is_admm: bool) -> [usize; 2] {
        match (self, is_admm) {
            (Self::Brief, false) => [3, 4],
            (Self::Full, false) => [6, 8],
            (Self::Brief, true) => [8, 3],
            (Self::Full, true) => [24, 4],
        }
    }
}

/// The signals of a fit have an RMS near 1. Multiplied by `unit`, they are in the input's units.
pub struct Fit<'a> {
    pub dictionary: &'a Dictionary,
    pub weights: CodeWeights,
    pub beta: f64,
    pub length: Length,
    pub unit: f64,
}

impl Fit<'_> {
    /// The problem for signals of these shapes, which have the dictionary's channels.
    pub fn spec(&self, shapes: &[Shape]) -> ProblemSpec {
        let plain = ProblemSpec::new(DictionaryShape::of(self.dictionary), ExampleSizes::of_shapes(shapes));
        ProblemSpec { weights: self.weights.layout(), learns: false, ..plain }
    }

    /// A dictionary of one channel takes the channels one by one.
    pub fn examples<'s>(&self, signals: &'s [Signal]) -> Cow<'s, [Signal]> {
        let planes = |signal: &'s Signal| (0..signal.channels()).map(|channel| signal.select(&[channel]));
        if signals[0].channels() == self.dictionary.channels {
            signals.into()
        } else {
            signals.iter().flat_map(planes).collect()
        }
    }

    /// Codes what the backend has loaded, and leaves the residual committed. `after_step` gets each record, and the
    /// fraction that is done.
    pub fn run(
        &self,
        builder: &BackendBuilder,
        backend: &mut dyn ResidentBackend,
        spec: &ProblemSpec,
        mut after_step: impl FnMut(Record, f64) -> Result<()>,
    ) -> Result<Report> {
        backend.write_filters(FilterVector::Dictionary, &self.dictionary.values);
        backend.use_dictionary();
        let penalty = Penalty::l1(self.beta);
        let mut state = CodingState::new(SolverSettings {
            penalty,
            schedule: Schedule::Fast,
            rho: None,
            code_scale: self.beta.recip(),
        });
        let [steps, iterations] = self.length.steps(backend.schedule_params().uses_rho);
        let mut objective = Default::default();
        let mut history = Vec::new();
        for step in 1..=steps {
            backend.improve_codes(state.step(backend, iterations));
            state.iteration += iterations;
            objective = state.measure(backend, true)?.scaled(self.unit);
            history = vec![Record { iteration: state.iteration, seconds: 0.0, objective: objective.total() }];
            after_step(history[0], step as f64 / steps as f64)?;
        }
        let beta = self.beta * self.unit;
        let positions = spec.examples.positions as f64;
        let totals = CodeTotals {
            examples: spec.examples.count as f64,
            positions,
            nonzeros: state.nonzeros,
            l1_norm: objective.penalty / beta,
            penalty: objective.penalty,
        };
        let outcome = RunOutcome { totals, data_term: objective.data_term, history, ..nothing_coded(beta) };
        let density = state.nonzeros / (positions * self.dictionary.count() as f64);
        Ok(Report { density, ..Report::new(outcome, Schedule::Fast, builder) })
    }
}

fn nothing_coded(beta: f64) -> RunOutcome {
    RunOutcome {
        totals: CodeTotals::default(),
        filters: Vec::new(),
        data_term: 0.0,
        model: Resolution::new(&SolveOptions::default(), None, 0, Preprocessing::None, &mut |_| {}).with_beta(beta),
        reason: StopReason::MaxIterations,
        history: vec![Record { iteration: 0, seconds: 0.0, objective: 0.0 }],
        seconds: 0.0,
        memory: Default::default(),
    }
}

/// The report of a job that needed no sparse coding.
pub fn empty_report(builder: &BackendBuilder) -> Report {
    Report { density: 0.0, ..Report::new(nothing_coded(0.0), Schedule::Fast, builder) }
}
