//! One dictionary step, round by round, for the paper's experiment on its warm start.

use serde::Serialize;

use super::workload::timed;
use crate::backend::{Backend, FilterVector, Method, Penalty, Problem, SampleVector};
use crate::device::{Device, DeviceOptions};
use crate::error::{Error, Result};
use crate::model::{Boundary, Dictionary, Signal};
use crate::solver::dictionary_step::{self, MAX_ROUNDS, Multipliers};
use crate::solver::learn::Learner;
use crate::solver::stopping::StopCriteria;
use crate::solver::{PAPER_TOLERANCE, Schedule, Settings};

#[derive(Serialize)]
pub struct Round {
    cg_iterations: usize,
    seconds: f64,
}

/// The published step with γ kept from round to round, and without; and the fast schedule's step.
#[derive(Serialize)]
pub struct Rounds {
    warm: Vec<Round>,
    cold: Vec<Round>,
    fast: Vec<Round>,
}

/// For the codes that the paper schedule finds with this dictionary. γ starts at 0.
pub fn rounds(signals: &[Signal], dictionary: &Dictionary, beta: f64, options: &DeviceOptions) -> Result<Rounds> {
    for signal in signals {
        crate::job::check(signal, dictionary.size, true, Boundary::Circular)?;
        if signal.channels() != dictionary.channels {
            return Err(Error::data(&signal.name, "its channels are not the dictionary's; check --axes"));
        }
    }
    let problem = Problem::new(signals, dictionary.count(), dictionary.size);
    let mut backend = Device::open_any(options, &mut |_| {})?.backend(problem, Method::Published)?;
    backend.write_filters(FilterVector::Dictionary, &dictionary.values);
    backend.use_dictionary();
    let settings = Settings { penalty: Penalty::l1(beta), schedule: Schedule::Paper, rho: None, code_scale: 1.0 };
    let mut learner = Learner::new(&mut *backend, problem, settings, Default::default());
    learner.advance(&StopCriteria::NONE)?;
    let measures = learner.measures;
    let backend: &mut dyn Backend = learner.backend;

    // It goes first, as it starts from the residual, which the others overwrite.
    let cg_iterations = backend.schedule_params().cg;
    let (seconds, _) = timed(|| {
        dictionary_step::interleaved(backend, &Default::default(), None, cg_iterations, 0.0)?;
        backend.read_norms()
    })?;
    let mut published = |is_warm: bool| {
        let mut multipliers = Multipliers::new(&measures, PAPER_TOLERANCE);
        let mut rounds = Vec::new();
        for round in 0..MAX_ROUNDS {
            if round == 0 || !is_warm {
                backend.axpby(SampleVector::Gamma.into(), 0.0.into(), SampleVector::Data.into(), 0.0.into());
            }
            let (seconds, has_settled) = timed(|| multipliers.round(backend))?;
            rounds.push(Round { cg_iterations: multipliers.cg_iterations, seconds });
            if has_settled {
                break;
            }
        }
        Ok(rounds)
    };
    Ok(Rounds { warm: published(true)?, cold: published(false)?, fast: vec![Round { cg_iterations, seconds }] })
}
