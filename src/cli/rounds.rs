//! For the project's own experiments; it may change in any release.

use std::path::PathBuf;

use super::console;
use super::flags::{DeviceFlags, InputFlags};
use crate::{Beta, Result, SolveOptions, bench, io};

#[derive(clap::Args)]
pub struct Arguments {
    /// It is not preprocessed
    input: PathBuf,
    #[arg(short, long)]
    dictionary: PathBuf,
    #[arg(long)]
    beta: f64,
    #[command(flatten)]
    reading: InputFlags,
    #[command(flatten)]
    device: DeviceFlags,
}

pub fn run(Arguments { input, dictionary, beta, reading, device }: Arguments) -> Result<()> {
    let device = device.apply()?;
    let silent = &mut |_| {};
    SolveOptions { beta: Some(Beta::Value(beta)), ..SolveOptions::default() }.check()?;
    let dictionary = reading.foreign.read_dictionary(&dictionary, silent)?;
    let signals = io::read_signals(&[input], &reading.options(), Some(&dictionary), silent)?;
    console::print_json(&bench::rounds(&signals, &dictionary, beta, &device)?)
}
