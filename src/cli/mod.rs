//! The command line: a file a command, and the only code that prints.

mod bench;
mod completions;
mod console;
mod convert;
mod decode;
mod devices;
mod encode;
mod flags;
mod interrupt;
mod learn;
mod outputs;
mod report;
mod restore;
mod rounds;
mod show;
#[cfg(test)]
mod tests;
mod verify;

use std::ffi::OsString;
use std::time::Duration;

use clap::builder::{StyledStr, Styles};
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

use self::interrupt::{INTERRUPTED, Interrupts};
use crate::ranks::Ranks;
use crate::{Error, Result, StopReason};

const PROGRAM: &str = "dcsc-gpu";
const FAILED: u8 = 1;
const BAD_USAGE: u8 = 2;
const AFTER_THE_FIRST_RANK: Duration = Duration::from_millis(1500);

/// Convolutional sparse coding in the dual domain, on the GPU and the CPU.
#[derive(Parser)]
#[command(name = PROGRAM, version, after_help = examples(&["learn", "learn --help"]))]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Learn a dictionary, and draw its filters beside it
    #[command(after_help = examples(&["learn photos/ --max-side 256 -k 64 -o filters.npz --report run.html", "learn clip.mp4 --frames 0:10 --resize 100x100", "learn eeg.npy --axes cx --filter-size 128 -k 16"]))]
    Learn(Box<learn::Arguments>),
    /// Find the sparse codes of signals
    #[command(after_help = examples(&["encode photo.png -d filters.npz -o codes.npz", "encode photo.png -d sporco.npy --preprocess highpass --beta 0.01"]))]
    Encode(encode::Arguments),
    /// Rebuild signals from their codes
    #[command(after_help = examples(&["decode codes.npz -d filters.npz -o back.png"]))]
    Decode(decode::Arguments),
    /// Remove noise
    #[command(after_help = examples(&["denoise photo.png -o clean.png", "denoise stack.tif --volume --noise poisson -o clean.tif"]))]
    Denoise(restore::DenoiseArguments),
    /// Fill in what --mask leaves out
    #[command(after_help = examples(&["inpaint scan.png --mask scratches.png -o whole.png"]))]
    Inpaint(restore::Arguments),
    /// Describe and draw a dictionary or codes
    #[command(after_help = examples(&["show filters.npz -o filters.png"]))]
    Show(show::Arguments),
    /// Export a dictionary or codes for SPORCO or MATLAB, or any input as a .npy array
    #[command(after_help = examples(&["convert filters.npz --to matlab -o filters.mat"]))]
    Convert(convert::Arguments),
    /// List the adapters and the CPU
    #[command(after_help = examples(&["devices --json"]))]
    Devices(devices::Arguments),
    /// Check each kernel and a short solve against the f64 path
    #[command(after_help = examples(&["verify --device vulkan"]))]
    Verify(flags::CheckFlags),
    /// Measure a device beside the CPU, in about a minute
    #[command(after_help = examples(&["bench --adapter 0"]))]
    Bench(flags::CheckFlags),
    /// Print a script that lets a shell complete commands and flags
    #[command(after_help = examples(&["completions bash > ~/.local/share/bash-completion/completions/dcsc-gpu"]))]
    Completions(completions::Arguments),
}

/// What is no part of the interface, and so is in no help and no completion.
#[derive(Parser)]
enum Internal {
    TimeRounds(rounds::Arguments),
}

fn examples(lines: &[&str]) -> StyledStr {
    let header = *Styles::default().get_header();
    lines.iter().fold(format!("{header}Examples:{header:#}"), |text, line| format!("{text}\n  {PROGRAM} {line}")).into()
}

impl Command {
    /// Returns whether it was interrupted.
    fn run(self, typed: &[OsString], interrupts: &Interrupts) -> Result<bool> {
        let is_one_of_several = Ranks::launched().is_some_and(|count| count > 1);
        match self {
            Self::Learn(arguments) => {
                return with_ranks(is_one_of_several, |ranks| learn::run(&arguments, typed, interrupts, ranks));
            }
            Self::Devices(arguments) => devices::run(arguments),
            Self::Verify(arguments) => verify::run(arguments),
            Self::Bench(arguments) => bench::run(arguments),
            Self::Completions(arguments) => completions::run(arguments, Cli::command()),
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

/// Runs the `dcsc-gpu` command with the arguments after its name, and returns its exit status. It takes over the
/// process's signals and global thread pool, so a process can call it only once.
pub fn run(arguments: Vec<OsString>) -> u8 {
    let interrupts = Interrupts::watch();
    let typed: Vec<OsString> = [vec![PROGRAM.into()], arguments].concat();
    let done = match (Cli::try_parse_from(&typed), Internal::try_parse_from(&typed)) {
        (Ok(Cli { command }), _) => command.run(&typed, &interrupts),
        (_, Ok(Internal::TimeRounds(arguments))) => rounds::run(arguments).map(|()| false),
        (Err(error), _) if error.kind() == ErrorKind::ValueValidation => {
            let text = error.to_string();
            Err(Error::Usage(text.lines().next().unwrap_or_default().trim_start_matches("error: ").to_owned()))
        }
        (Err(error), _) => {
            // With the stream closed there is nobody to tell.
            let _ = error.print();
            return error.exit_code() as u8;
        }
    };
    done.map(|was_interrupted| if was_interrupted { INTERRUPTED } else { 0 }).unwrap_or_else(|error| {
        console::say(format!("error: {error}"));
        if matches!(error, Error::Usage(_)) { BAD_USAGE } else { FAILED }
    })
}
