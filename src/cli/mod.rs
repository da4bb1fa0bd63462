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

use clap::error::ErrorKind;
use clap::{Parser, Subcommand};
use dcsc_gpu::Error;

use self::interrupt::{INTERRUPTED, Interrupts};

const FAILED: u8 = 1;
const BAD_USAGE: u8 = 2;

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
    Learn(learn::Arguments),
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

pub fn run() -> ExitCode {
    let interrupts = Interrupts::watch();
    let done = match Cli::try_parse() {
        Ok(Cli { command }) => match command {
            Command::Learn(arguments) => learn::run(arguments, &interrupts),
            Command::Encode(arguments) => encode::run(arguments),
            Command::Decode(arguments) => decode::run(arguments),
            Command::Denoise(arguments) => restore::denoise(arguments),
            Command::Inpaint(arguments) => restore::inpaint(arguments),
            Command::Show(arguments) => show::run(arguments),
            Command::Convert(arguments) => convert::run(arguments),
            Command::Devices(arguments) => devices::run(arguments),
            Command::Verify(arguments) => verify::run(arguments),
            Command::Bench(arguments) => bench::run(arguments),
        },
        Err(error) if error.kind() == ErrorKind::ValueValidation => {
            let text = error.to_string();
            Err(Error::Usage(text.lines().next().unwrap_or_default().trim_start_matches("error: ").to_owned()))
        }
        Err(error) => error.exit(),
    };
    done.map(|()| if interrupts.ended_the_run() { INTERRUPTED.into() } else { ExitCode::SUCCESS }).unwrap_or_else(
        |error| {
            console::say(format!("error: {error}"));
            ExitCode::from(if matches!(error, Error::Usage(_)) { BAD_USAGE } else { FAILED })
        },
    )
}
