//! Times each round of one dictionary step, for the paper's experiment on warm starts.

use serde::Serialize;

use super::workload::timed;
use crate::backend::{FilterVector, SampleVector};
use crate::data::check_signal;
use crate::device_selection::open_for_benchmark;
use crate::error::{Error, Result};
use crate::model::{Boundary, Coder, Dictionary, Penalty, Schedule, Signal};
use crate::options::DeviceOptions;
use crate::solver::dictionary_step::{self, MAX_ROUNDS, Multipliers};
use crate::solver::learner::Learner;
use crate::solver::stopping::StopCriteria;
use crate::solver::{PAPER_TOLERANCE, SolverSettings};
use crate::verify::TestProblem;

#[derive(Serialize)]
pub struct Round {
    cg_iterations: usize,
    seconds: f64,
}

#[derive(Serialize)]
pub struct Rounds {
    /// The paper's step, with γ kept from round to round.
    warm: Vec<Round>,
    /// The paper's step, with γ set to 0 in each round.
    cold: Vec<Round>,
    /// The fast schedule's step.
    fast: Vec<Round>,
}

/// Times the step for the codes that the paper schedule finds with this dictionary. γ starts at 0.
pub fn time_rounds(signals: &[Signal], dictionary: &Dictionary, beta: f64, options: &DeviceOptions) -> Result<Rounds> {
    for signal in signals {
        check_signal(signal, dictionary.size, true, Boundary::Circular)?;
        if signal.channels() != dictionary.channels {
            return Err(Error::data(&signal.name, "its channels are not the dictionary's; check --axes"));
        }
    }
    let problem =
        TestProblem::new(signals.to_vec(), dictionary.count(), dictionary.size.sizes()).with_schedule(Schedule::Paper);
    let backend = &mut *problem.backend(&open_for_benchmark(options, &mut |_| {})?, Coder::Admm)?;
    backend.write_filters(FilterVector::Dictionary, &dictionary.values);
    backend.use_dictionary();
    let settings = SolverSettings { penalty: Penalty::l1(beta), schedule: Schedule::Paper, rho: None, code_scale: 1.0 };
    let mut learner = Learner::new(backend, problem.spec.dictionary, settings, Default::default());
    learner.advance(backend, &StopCriteria::NONE)?;

    // The fast step goes first, because it starts from the residual, which the other steps overwrite.
    let cg_iterations = backend.schedule_params().cg_iterations;
    let (seconds, _) = timed(|| {
        dictionary_step::interleaved(backend, problem.spec.dictionary, &Default::default(), None, cg_iterations, 0.0)?;
        backend.read_norms()
    })?;
    let mut paper_step = |is_warm: bool| {
        let mut multipliers = Multipliers::new(&learner.stats, PAPER_TOLERANCE);
        let mut rounds = Vec::new();
        for round in 0..MAX_ROUNDS {
            if round == 0 || !is_warm {
                backend.axpby(SampleVector::Gamma.into(), 0.0.into(), SampleVector::Data.into(), 0.0.into());
            }
            let (seconds, has_converged) = timed(|| multipliers.round(backend))?;
            rounds.push(Round { cg_iterations: multipliers.cg_iterations, seconds });
            if has_converged {
                break;
            }
        }
        Ok(rounds)
    };
    Ok(Rounds { warm: paper_step(true)?, cold: paper_step(false)?, fast: vec![Round { cg_iterations, seconds }] })
}
