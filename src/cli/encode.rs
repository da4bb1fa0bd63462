//! The `encode` command.

use std::path::{Path, PathBuf};

use super::console::{self, Console};
use super::flags::{DryRunFlag, InputFlags, SolveFlags};
use super::outputs::{self, OutputPaths};
use crate::{Result, io, job};

#[derive(clap::Args)]
pub struct EncodeArgs {
    /// Pictures, video clips, sound files, arrays, tables, or folders of them
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// A dictionary from `learn`, or filters from another tool as .npy, .npz or .mat
    #[arg(short, long, value_name = "FILE")]
    dictionary: PathBuf,
    /// The file to write the codes to [default: codes.npz, or the next free numbered name]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    solve: SolveFlags,
    #[command(flatten)]
    dry_run: DryRunFlag,
}

pub fn run(args: EncodeArgs) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let mut options = args.solve.apply(None)?;
    options.check()?;
    let mut outputs = OutputPaths::new(
        args.inputs.iter().chain([&args.dictionary]).chain(&args.input.mask).chain(&args.solve.l1_weights),
        args.input.recursive,
    )?;
    let dictionary = args.input.foreign.read_dictionary(&args.dictionary, observer)?;
    let read_options = args.input.to_options();
    let inputs = io::Inputs::open(&args.inputs, &read_options, Some(&dictionary), observer)?;
    let has_default_name = args.output.is_none();
    let path = outputs.choose("-o", args.output, Path::new("codes.npz"), &[])?;
    options.spill_folder = Some(outputs::spill_folder(&path));
    if args.dry_run.is_set {
        return console::print_forecast(&job::forecast_encoding(inputs, &dictionary, &options, observer)?, args.json);
    }

    let mut spool = io::CodesSpool::new(&options.spill_folder(), options.device.precision);
    let report = job::encode_in_parts(inputs, &dictionary, &options, &mut spool, observer)?;
    drop(console);
    let mut staged = io::StagedFiles::default();
    staged.spooled_codes(&path, spool)?;
    if has_default_name {
        staged.avoid_overwriting();
    }
    outputs::finish(staged, Some(console::format_report(&report, args.json)?))
}
