//! The `encode` command.

use std::path::{Path, PathBuf};

use dcsc_core::model::CodesInMemory;

use super::console::{self, Console};
use super::events_table::{self, SpoolAndMemory};
use super::flags::{DeclaredFlags, DryRunFlag, ForeignFlags, Given};
use super::outputs::{self, OutputPaths};
use crate::options::{Declared, ReadOptions};
use crate::output::StagedFiles;
use crate::store::CodesSpool;
use crate::{Codes, Result, SolveOptions, io, job};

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
    /// Also write a table with one row for each occurrence of a filter. The nonzero codes must fit in memory
    #[arg(long, value_name = "FILE.csv")]
    events: Option<PathBuf>,
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: DeclaredFlags,
    #[command(flatten)]
    dry_run: DryRunFlag,
    #[command(flatten)]
    foreign: ForeignFlags,
}

pub fn run(args: EncodeArgs) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let Given { arguments, files } = args.flags.read("encode", None, &args.foreign, observer)?;
    let mut options = SolveOptions::from_arguments(&arguments)?;
    let read_options = ReadOptions::from_arguments(&arguments)?;
    drop(arguments);
    options.check()?;
    let mut outputs =
        OutputPaths::new(args.inputs.iter().chain([&args.dictionary]).chain(&files), read_options.recursive)?;
    let dictionary = args.foreign.read_dictionary(&args.dictionary, observer)?;
    let inputs = io::Inputs::open(&args.inputs, &read_options, Some(&dictionary), observer)?;
    let has_default_name = args.output.is_none();
    let path = outputs.choose("-o", args.output, Path::new("codes.npz"), &[])?;
    let choose_events = |given| outputs.choose("--events", Some(given), Path::new("events.csv"), &[]);
    let events_path = args.events.map(choose_events).transpose()?;
    options.spill_folder = Some(outputs::spill_folder(&path));
    if args.dry_run.is_set {
        return console::print_forecast(&job::forecast_encoding(inputs, &dictionary, &options, observer)?, args.json);
    }

    let spool = CodesSpool::new(&options.spill_folder(), options.device.precision);
    let mut output = SpoolAndMemory { spool, memory: events_path.is_some().then(CodesInMemory::default) };
    let job = job::plan_encoding(None, inputs, &dictionary, &options, observer)?;
    if events_path.is_some() {
        job::check_events(&job.preprocessor.resolution.model, options.debias)?;
    }
    let report = job.run(true, &mut output, observer)?;
    drop(console);
    let mut staged = StagedFiles::default();
    staged.spooled_codes(&path, output.spool)?;
    if let Some((path, memory)) = events_path.zip(output.memory) {
        let codes = Codes::join(memory.parts, &dictionary, &report.model);
        staged.text(&path, &events_table::to_csv(&job::events(&codes, &dictionary)?, &codes))?;
    }
    if has_default_name {
        staged.avoid_overwriting();
    }
    outputs::finish(staged, Some(console::format_report(&report, args.json)?))
}
