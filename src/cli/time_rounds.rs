//! The hidden `time-rounds` command, which times each round of one dictionary step. It may change in any release.

use std::path::PathBuf;

use super::console;
use super::flags::{DeviceFlags, InputFlags};
use crate::{Beta, Result, SolveOptions, bench, io};

#[derive(clap::Args)]
pub struct TimeRoundsArgs {
    /// The input file. It is not preprocessed
    input: PathBuf,
    /// The initial dictionary
    #[arg(short, long)]
    dictionary: PathBuf,
    /// The weight of ‖z‖₁
    #[arg(long)]
    beta: f64,
    #[command(flatten)]
    input_flags: InputFlags,
    #[command(flatten)]
    device: DeviceFlags,
}

pub fn run(TimeRoundsArgs { input, dictionary, beta, input_flags, device }: TimeRoundsArgs) -> Result<()> {
    let device = device.apply()?;
    let silent = &mut |_| {};
    SolveOptions { beta: Some(Beta::Value(beta)), ..SolveOptions::default() }.check()?;
    let dictionary = input_flags.foreign.read_dictionary(&dictionary, silent)?;
    let signals = io::read_signals(&[input], &input_flags.to_options(), Some(&dictionary), silent)?;
    console::print_json(&bench::time_rounds(&signals, &dictionary, beta, &device)?)
}
