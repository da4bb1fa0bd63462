//! The `bench` command.

use dcsc_base::message;

use super::console::{self, Console, format_number, print};
use super::flags::DeviceTestArgs;
use crate::bench::{self, Benchmark, DeviceResults};
use crate::{Error, Result};

pub fn run(args: DeviceTestArgs) -> Result<()> {
    let mut console = Console::new();
    let benchmark = bench::bench(&args.device("bench")?, &mut |event| console.show(event))?;
    if args.json {
        console::print_json(&benchmark)?;
    } else {
        print_tables(&benchmark)?;
    }
    match benchmark.checks.iter().find(|check| !check.passed) {
        None => Ok(()),
        Some(check) => Err(Error::Device(message!(
            "`",
            (check.kernels),
            "` gave a wrong result; run `dcsc-gpu verify` for details"
        ))),
    }
}

fn print_tables(benchmark: &Benchmark) -> Result<()> {
    print(format!("dcsc-gpu {}", benchmark.version))?;
    let devices = || benchmark.gpu.iter().chain(&benchmark.gpu_admm).chain([&benchmark.cpu]);
    devices().try_for_each(print_kernels)?;
    for (index, cpu_race) in benchmark.cpu.races.iter().enumerate() {
        print(format!("\n{}, to objective {}", cpu_race.problem, format_number(cpu_race.target)))?;
        print(format!("  {:<22}{:>10}{:>10}{:>10}{:>10}", "seconds", "learn", "compile", "upload", "download"))?;
        for DeviceResults { device, coder, races, .. } in devices() {
            let race = &races[index];
            let remark = match (race.reached, device.backend.as_str()) {
                (false, _) => format!("  reached the time limit at objective {}", format_number(race.objective)),
                (true, "cpu") => String::new(),
                (true, _) => format!("  {:.3} times the CPU's speed", cpu_race.seconds / race.seconds),
            };
            let times = [race.seconds, race.compile_seconds, race.upload_seconds, race.download_seconds];
            let label = format!("{}, {coder}", device.backend);
            print(format!("  {label:<22}{}{remark}", times.map(|time| format!("{time:>10.3}")).concat()))?;
        }
    }
    let passed = benchmark.checks.iter().filter(|check| check.passed).count();
    print(format!("\n{passed} of {} checks against the f64 path passed", benchmark.checks.len()))
}

fn print_kernels(measured: &DeviceResults) -> Result<()> {
    let DeviceResults { device, copy_gigabytes_per_second: copy, peak_gigaflops: peak, .. } = measured;
    print(format!("\n{} ({}, {}), {}", device.name, device.backend, device.driver, measured.coder))?;
    let clock = if measured.timestamp_queries { "timestamp queries" } else { "the host's clock" };
    print(format!("  roofline {copy:.1} GB/s and {peak:.0} GFLOP/s; kernels timed by {clock}"))?;
    print(format!("  a masked iteration takes {:.2} times as long as an unmasked iteration", measured.cost_of_a_mask))?;
    print(format!("  {:<30}{:>6}{:>10}{:>9}{:>9}{:>10}", "kernel", "runs", "ms each", "GB/s", "GFLOP/s", "roofline"))?;
    measured.kernels.iter().try_for_each(|kernel| {
        print(format!(
            "  {:<30}{:>6}{:>10.3}{:>9.1}{:>9.1}{:>9.0}%",
            kernel.name,
            kernel.runs,
            1e3 * kernel.seconds / kernel.runs as f64,
            kernel.gigabytes_per_second,
            kernel.gigaflops,
            100.0 * kernel.share_of_roofline
        ))
    })
}
