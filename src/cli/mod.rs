//! The command line, with one file for each command. No other module prints.

mod bench;
mod completions;
mod console;
mod convert;
mod decode;
mod devices;
mod dictionary_flag;
mod encode;
mod event_trace;
mod events_table;
mod flags;
mod interrupt;
mod learn;
mod outputs;
mod rank_threads;
mod report;
mod restore;
mod show;
#[cfg(test)]
mod tests;
mod verify;

use std::ffi::OsString;
use std::time::Duration;

use clap::builder::{StyledStr, Styles};
use clap::{CommandFactory, Parser, Subcommand};
use dcsc_base::Message;

use self::interrupt::{EXIT_INTERRUPTED, Interrupts};
use crate::ranks::Ranks;
use crate::{Error, Result, StopReason};

const PROGRAM: &str = "dcsc-gpu";
const EXIT_FAILURE: u8 = 1;
const EXIT_USAGE: u8 = 2;
/// How long the other MPI ranks wait before they report an error.
const RANK_ERROR_DELAY: Duration = Duration::from_millis(1500);

/// Convolutional sparse coding in the dual domain, on the GPU and the CPU.
#[derive(Parser)]
#[command(name = PROGRAM, version, after_help = examples(&["learn", "learn --help"]))]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Learn a dictionary, and write a picture of its filters
    #[command(after_help = examples(&["learn photos/ --max-side 256 -k 64 -o filters.npz --report run.html", "learn clip.mp4 --frames 0:10 --resize 100x100", "learn eeg.npy --axes cx --filter-size 128 -k 16"]))]
    Learn(learn::LearnArgs),
    /// Find the sparse codes of signals
    #[command(after_help = examples(&["encode photo.png -d filters.npz -o codes.npz", "encode photo.png -d sporco.npy --preprocess highpass --beta 0.01"]))]
    Encode(encode::EncodeArgs),
    /// Rebuild signals from their codes
    #[command(after_help = examples(&["decode codes.npz -d filters.npz -o back.png"]))]
    Decode(decode::DecodeArgs),
    /// Remove noise from signals
    #[command(after_help = examples(&["denoise photo.png -o clean.png", "denoise stack.tif --volume -o clean.tif"]))]
    Denoise(restore::RestoreArgs),
    /// Fill in the samples that --mask marks as missing
    #[command(after_help = examples(&["inpaint scan.png --mask scratches.png -o whole.png"]))]
    Inpaint(restore::RestoreArgs),
    /// Undo a known blur
    #[command(after_help = examples(&["deblur photo.png --psf shake.png -o sharp.png", "deblur stack.tif --volume --psf-sigma 3,1.2,1.2 -o sharp.tif"]))]
    Deblur(restore::RestoreArgs),
    /// Describe a dictionary or codes, and draw them as a picture
    #[command(after_help = examples(&["show filters.npz -o filters.png"]))]
    Show(show::ShowArgs),
    /// Export a dictionary or codes for SPORCO or MATLAB, or any input as a .npy array
    #[command(after_help = examples(&["convert filters.npz --to matlab -o filters.mat"]))]
    Convert(convert::ConvertArgs),
    /// List the GPU adapters and the CPU
    #[command(after_help = examples(&["devices --json"]))]
    Devices(devices::DevicesArgs),
    /// Check a device: compare each kernel and a short solve with the CPU's f64 results
    #[command(after_help = examples(&["verify --device vulkan"]))]
    Verify(flags::DeviceTestArgs),
    /// Compare the speed of a device with the CPU's. This takes about a minute
    #[command(after_help = examples(&["bench --adapter 0"]))]
    Bench(flags::DeviceTestArgs),
    /// Print a script that lets a shell complete commands and flags
    #[command(after_help = examples(&["completions bash > ~/.local/share/bash-completion/completions/dcsc-gpu"]))]
    Completions(completions::CompletionsArgs),
}

fn examples(lines: &[&str]) -> StyledStr {
    let header = *Styles::default().get_header();
    lines.iter().fold(format!("{header}Examples:{header:#}"), |text, line| format!("{text}\n  {PROGRAM} {line}")).into()
}

impl Command {
    /// Runs the command, and returns whether it was interrupted.
    fn run(self, command_line: &[OsString], interrupts: &Interrupts) -> Result<bool> {
        let has_several_ranks = Ranks::launched().is_some_and(|count| count > 1);
        match self {
            Self::Learn(args) => {
                return with_ranks(has_several_ranks, |ranks| learn::run(&args, command_line, interrupts, ranks));
            }
            Self::Devices(args) => devices::run(args),
            Self::Verify(args) => verify::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Completions(args) => completions::run(args, Cli::command()),
            _ if has_several_ranks => Err(Error::Usage(
                "only `learn` divides its work among MPI ranks, and the ranks of this command would overwrite each other's output; run it without mpirun".into(),
            )),
            Self::Encode(args) => encode::run(args),
            Self::Decode(args) => decode::run(args),
            Self::Denoise(args) => restore::run("denoise", args),
            Self::Inpaint(args) => restore::run("inpaint", args),
            Self::Deblur(args) => restore::run("deblur", args),
            Self::Show(args) => show::run(args),
            Self::Convert(args) => convert::run(args),
        }
        .map(|()| false)
    }
}

/// Runs `learn` as one MPI rank or as a single process, and returns whether it was interrupted.
fn with_ranks(has_several_ranks: bool, learn: impl FnOnce(&Ranks) -> Result<Option<StopReason>>) -> Result<bool> {
    let as_rank = |ranks: &Ranks| {
        learn(ranks).inspect_err(|_| {
            // An error that all ranks find is printed only once, because mpirun ends the waiting ranks as soon as the
            // first rank exits.
            if !ranks.is_first() {
                std::thread::sleep(RANK_ERROR_DELAY);
            }
        })
    };
    if Ranks::launched() == Some(1) && !cfg!(feature = "mpi") {
        console::print_message(
            "warning: mpirun started this program, but the program was built without MPI; to use several ranks, install it with `cargo install --features mpi`",
        );
    }
    let reason = if has_several_ranks { Ranks::with_all(as_rank) } else { as_rank(&Ranks::default()) };
    Ok(reason? == Some(StopReason::Interrupted))
}

/// Runs the `dcsc-gpu` command with the arguments after its name, and returns its exit status. It takes over the
/// process's signals and global thread pool, so a process can call it only once.
pub fn run(arguments: Vec<OsString>) -> u8 {
    let interrupts = Interrupts::watch();
    let command_line: Vec<OsString> = [vec![PROGRAM.into()], arguments].concat();
    let result = match Cli::try_parse_from(&command_line) {
        Ok(Cli { command }) => command.run(&command_line, &interrupts),
        Err(error) => {
            // If the stream is closed, the failure cannot be reported.
            let _ = error.print();
            return error.exit_code() as u8;
        }
    };
    result.map(|was_interrupted| if was_interrupted { EXIT_INTERRUPTED } else { 0 }).unwrap_or_else(|error| {
        let status = if matches!(error, Error::Usage(_)) { EXIT_USAGE } else { EXIT_FAILURE };
        console::print_message(format!("error: {}", Message::from(error).spelled(flags::spell)));
        status
    })
}
