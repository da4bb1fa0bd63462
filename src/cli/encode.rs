//! The `encode` command.

use std::path::{Path, PathBuf};

use dcsc_base::message;

use super::console::{self, Console};
use super::dictionary_flag::DictionaryFlag;
use super::events_table::{EventsTable, SpoolAndTable};
use super::flags::{DeclaredFlags, DryRunFlag, ForeignFlags, Given};
use super::outputs::{self, OutputPaths};
use crate::memory::MemoryBudget;
use crate::options::{Declared, Indices, OptionValue, ReadOptions};
use crate::output::StagedFiles;
use crate::ranks::Ranks;
use crate::store::CodesSpool;
use crate::{Error, Message, Result, SolveOptions, io, job};

#[derive(clap::Args)]
pub struct EncodeArgs {
    /// Pictures, video clips, sound files, arrays, tables, or folders of them
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    dictionary: DictionaryFlag,
    /// Code with these filters alone, counted from 0, as in 0-31,40. `decode` then needs the same list
    #[arg(long, value_name = "LIST")]
    only_filters: Option<String>,
    /// The file to write the codes to [default: codes.npz, or the next free numbered name]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write a table with one row for each occurrence of a filter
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
        OutputPaths::new(args.inputs.iter().chain(args.dictionary.files()).chain(&files), read_options.recursive)?;
    let is_colour = args.dictionary.is_built_in() && are_colour_pictures(&args.inputs, &read_options);
    let mut dictionary = args.dictionary.read(&args.foreign, is_colour, observer)?;
    if let Some(list) = &args.only_filters {
        let name_flag = |error| Error::Usage(message!([only_filters = list], ": ", (Message::from(error))));
        dictionary = Indices::parse(list).and_then(|indices| dictionary.select(&indices.0)).map_err(name_flag)?;
    }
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
    let job = job::plan_encoding(Default::default(), inputs, &dictionary, &options, observer)?;
    let new_table = || EventsTable::new(&options.spill_folder(), &job.preprocessor.resolution.model);
    let mut output = SpoolAndTable { spool, table: events_path.is_some().then(new_table).transpose()? };
    let report = job.run(true, &mut None, &mut output, observer)?;
    drop(console);
    let mut staged = StagedFiles::default();
    staged.spooled_codes(&path, output.spool)?;
    if let Some((path, table)) = events_path.zip(output.table) {
        // The allocator may still hold much of what coding has freed.
        let max_bytes = 0.25 * MemoryBudget::new(options.max_memory, 1).limit;
        let mut console = Console::new();
        let progress = &mut |done| console.advance("finding events".into(), done);
        staged.add(&path, |file| table.write(file, &dictionary, &report.model, max_bytes, progress))?;
    }
    if has_default_name {
        staged.avoid_overwriting();
    }
    outputs::finish(staged, Some(console::format_report(&report, args.json)?))
}

/// Inputs that cannot be opened are reported when the job opens them.
fn are_colour_pictures(paths: &[PathBuf], options: &ReadOptions) -> bool {
    io::Inputs::open(paths, options, None, &mut |_| {}).is_ok_and(|mut inputs| {
        inputs.scan_sizes(&Ranks::default(), &mut |_| {}).is_ok() && inputs.infos().all(|info| info.channels == 3)
    })
}
