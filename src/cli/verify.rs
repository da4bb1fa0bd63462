//! The `verify` command.

use dcsc_base::message;

use super::console::{self, Console};
use super::flags::DeviceTestArgs;
use crate::{Error, Result};

pub fn run(args: DeviceTestArgs) -> Result<()> {
    let mut console = Console::new();
    let verification = crate::verify::verify(&args.device("verify")?, &mut |event| console.show(event))?;
    let checks = &verification.checks;
    let device = &verification.device;
    let failed = checks.iter().filter(|check| !check.passed).count();
    if args.json {
        console::print_json(&verification)?;
    } else {
        for checks in checks.chunk_by(|a, b| a.problem == b.problem) {
            console::print(format!("{:<46}{:>9}{:>9}", checks[0].problem, "error", "limit"))?;
            for check in checks {
                let verdict = if check.passed { "ok" } else { "FAILED" };
                console::print(format!(
                    "  {:<44}{:>9.1e}{:>9.0e}  {verdict}",
                    check.kernels, check.error, check.tolerance
                ))?;
            }
        }
        console::print(format!(
            "{} of {} checks passed on {} ({})",
            checks.len() - failed,
            checks.len(),
            device.name,
            device.driver
        ))?;
    }
    match failed {
        0 => Ok(()),
        _ => Err(Error::Device(message!(
            (&device.name),
            " computes wrong results; update its driver, or use ",
            [device = "cpu"]
        ))),
    }
}
