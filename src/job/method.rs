//! Which coder a job gets, and on which device.

use super::options::{Coder, SolveOptions};
use crate::backend::{Method, Problem};
use crate::device::Device;
use crate::error::Result;
use crate::event::Observer;
use crate::model::Precision;
use crate::ranks::Ranks;
use crate::solver::Schedule;

/// `beta` is [`super::Beta::relative`]. The device is opened only
/// if there is none yet.
pub fn choose<'a>(
    options: &SolveOptions,
    problem: Problem<'_>,
    beta: f64,
    ranks: &Ranks,
    device: &'a mut Option<Device>,
    observer: Observer<'_>,
) -> Result<(&'a Device, Method)> {
    let only_admm = options.rho.is_some() || options.device.precision == Precision::F64 || problem.grouped;
    let on_cpu = match options.coder {
        Coder::WorkingSet => return Ok((device.insert(Device::Cpu(Precision::F32)), Method::WorkingSet)),
        _ if options.schedule == Schedule::Paper => Method::Published,
        Coder::Auto if !only_admm && working_set_is_faster(problem, beta) => Method::WorkingSet,
        _ => Method::Admm,
    };
    let device = match device {
        Some(device) => device,
        None => device.insert(Device::open(&options.device, problem, (on_cpu, ranks.local_index()), observer)?),
    };
    Ok((device, if on_cpu == Method::WorkingSet { device.fastest_method() } else { on_cpu }))
}

pub fn coder(method: Method) -> Coder {
    if method == Method::WorkingSet { Coder::WorkingSet } else { Coder::Admm }
}

/// ADMM's cost does not grow with the filters' taps. A scan's does, and the sweeps' also grows with the
/// codes' density. The constants are fitted to timings of both coders, for 25 to 2,304 taps.
fn working_set_is_faster(problem: Problem<'_>, beta: f64) -> bool {
    // Nearly every sample then has a code of its own, and sweeps crawl.
    if beta < 5e-4 {
        return false;
    }
    let density = (nonzeros_a_sample(beta) * problem.channels as f64 / problem.filters as f64).min(1.0);
    problem.taps() as f64 * (1.0 + 150.0 * density) < 20_000.0
}

/// On pictures, at a relative β.
pub fn nonzeros_a_sample(beta: f64) -> f64 {
    (0.15 * beta.powf(-0.4)).min(1.0)
}
