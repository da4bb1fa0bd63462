//! The command line: a file a command, and the only code that prints.

mod bench;
mod console;
mod convert;
mod decode;
mod devices;
mod encode;
mod flags;
mod interrupt;
mod learn;
mod outputs;
mod restore;
mod show;
mod verify;

use std::process::ExitCode;
use std::time::Duration;

use clap::error::ErrorKind;
use clap::{Parser, Subcommand};
use dcsc_gpu::{Error, Ranks, Result, StopReason};

use self::interrupt::{INTERRUPTED, Interrupts};

const FAILED: u8 = 1;
const BAD_USAGE: u8 = 2;
const AFTER_THE_FIRST_RANK: Duration = Duration::from_millis(1500);

/// Convolutional sparse coding in the dual domain, on the GPU and the CPU.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Learn a dictionary, and draw its filters beside it
    Learn(Box<learn::Arguments>),
    /// Find the sparse codes of signals
    Encode(encode::Arguments),
    /// Rebuild signals from their codes
    Decode(decode::Arguments),
    /// Remove noise
    Denoise(restore::DenoiseArguments),
    /// Fill in what --mask leaves out
    Inpaint(restore::Arguments),
    /// Describe and draw a dictionary or codes
    Show(show::Arguments),
    /// Export a dictionary or codes for SPORCO or MATLAB, or any input as a .npy array
    Convert(convert::Arguments),
    /// List the adapters and the CPU
    Devices(devices::Arguments),
    /// Check each kernel and a short solve against the f64 path
    Verify(flags::CheckFlags),
    /// Measure a device beside the CPU, in about a minute
    Bench(flags::CheckFlags),
}

impl Command {
    /// Returns whether it was interrupted.
    fn run(self, interrupts: &Interrupts) -> Result<bool> {
        let is_one_of_several = Ranks::launched().is_some_and(|count| count > 1);
        match self {
            Self::Learn(arguments) => return with_ranks(is_one_of_several, |ranks| learn::run(*arguments, interrupts, ranks)),
            Self::Devices(arguments) => devices::run(arguments),
            Self::Verify(arguments) => verify::run(arguments),
            Self::Bench(arguments) => bench::run(arguments),
            _ if is_one_of_several => Err(Error::Usage(
                "only `learn` shares its work among the ranks of mpirun, and here they would overwrite each other; run it alone".into(),
            )),
            Self::Encode(arguments) => encode::run(arguments),
            Self::Decode(arguments) => decode::run(arguments),
            Self::Denoise(arguments) => restore::denoise(arguments),
            Self::Inpaint(arguments) => restore::inpaint(arguments),
            Self::Show(arguments) => show::run(arguments),
            Self::Convert(arguments) => convert::run(arguments),
        }
        .map(|()| false)
    }
}

fn with_ranks(is_one_of_several: bool, learn: impl FnOnce(&Ranks) -> Result<Option<StopReason>>) -> Result<bool> {
    let as_rank = |ranks: &Ranks| {
        learn(ranks).inspect_err(|_| {
            // A mistake that all ranks find is told once: the first one's end ends the others.
            if !ranks.is_first() {
                std::thread::sleep(AFTER_THE_FIRST_RANK);
            }
        })
    };
    if Ranks::launched() == Some(1) && !cfg!(feature = "mpi") {
        console::say(
            "warning: mpirun started this, but it was built without MPI; several ranks need `cargo install --features mpi`",
        );
    }
    let reason = if is_one_of_several { Ranks::with_all(as_rank) } else { as_rank(&Ranks::default()) };
    Ok(reason? == Some(StopReason::Interrupted))
}

pub fn run() -> ExitCode {
    let interrupts = Interrupts::watch();
    let done = match Cli::try_parse() {
        Ok(Cli { command }) => command.run(&interrupts),
        Err(error) if error.kind() == ErrorKind::ValueValidation => {
            let text = error.to_string();
            Err(Error::Usage(text.lines().next().unwrap_or_default().trim_start_matches("error: ").to_owned()))
        }
        Err(error) => error.exit(),
    };
    done.map(|was_interrupted| if was_interrupted { INTERRUPTED.into() } else { ExitCode::SUCCESS }).unwrap_or_else(
        |error| {
            console::say(format!("error: {error}"));
            ExitCode::from(if matches!(error, Error::Usage(_)) { BAD_USAGE } else { FAILED })
        },
    )
}
