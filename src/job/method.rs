//! Which coder a job gets, and on which device.

use super::options::{Beta, Coder, SolveOptions};
use crate::backend::{Method, Problem};
use crate::device::Device;
use crate::error::Result;
use crate::event::Observer;
use crate::model::{Precision, Signal};
use crate::solver::Schedule;

/// `beta` is at the scale of the problem's signals, for filters of norm 1. The device is opened only
/// if there is none yet.
pub fn choose<'a>(
    options: &SolveOptions,
    problem: Problem<'_>,
    beta: Beta,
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
        None => device.insert(Device::open(&options.device, problem, on_cpu, observer)?),
    };
    Ok((device, if on_cpu == Method::WorkingSet { device.fastest_method() } else { on_cpu }))
}

pub fn coder(method: Method) -> Coder {
    if method == Method::WorkingSet { Coder::WorkingSet } else { Coder::Admm }
}

/// ADMM's cost does not grow with the filters' taps. A scan's does, and the sweeps' also grows with the
/// codes' density. The constants are fitted to timings of both coders, for 25 to 2,304 taps.
fn working_set_is_faster(problem: Problem<'_>, beta: Beta) -> bool {
    let relative_beta = match beta {
        Beta::Value(beta) => beta / Signal::rms(problem.signals),
        Beta::Ratio(ratio) => 8.0 * ratio,
    };
    // Nearly every sample then has a code of its own, and sweeps crawl.
    if relative_beta < 5e-4 {
        return false;
    }
    let nonzeros_a_sample = (0.15 * relative_beta.powf(-0.4)).min(1.0);
    let density = (nonzeros_a_sample * problem.channels() as f64 / problem.filters as f64).min(1.0);
    (problem.channels() * problem.filter_size.volume()) as f64 * (1.0 + 150.0 * density) < 20_000.0
}
