//! The `encode` command.

use std::path::{Path, PathBuf};

use super::console::{self, Console};
use super::events_table::{self, SpoolAndMemory};
use super::flags::{DryRunFlag, InputFlags, SolveFlags};
use super::outputs::{self, OutputPaths};
use crate::model::CodesInMemory;
use crate::{Codes, Error, Event, L1Weights, Result, io, job};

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
    /// Also write a table with one row for each occurrence of a filter. The default of --boundary is then the
    /// boundary with which the dictionary was learned
    #[arg(long, value_name = "FILE.csv")]
    events: Option<PathBuf>,
    /// Start from these codes, which an earlier run found for the same inputs. The default of --boundary is then their
    /// boundary
    #[arg(long, value_name = "CODES")]
    init: Option<PathBuf>,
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
    options.initial_codes = args.init.as_deref().map(io::read_codes).transpose()?.map(Into::into);
    options.check()?;
    let has_weight_maps = options.l1_weights.as_ref().is_some_and(L1Weights::has_maps);
    if args.events.is_some() && !options.debias && (options.group_weight > 0.0 || has_weight_maps) {
        return Err(Error::Usage(job::NEEDS_DEBIAS.into()));
    }
    let mut outputs = OutputPaths::new(
        args.inputs.iter().chain([&args.dictionary]).chain(&args.input.mask).chain(&args.solve.l1_weights),
        args.input.recursive,
    )?;
    let dictionary = args.input.foreign.read_dictionary(&args.dictionary, observer)?;
    if !args.solve.names_boundary() {
        // A circular boundary would merge the events on opposite edges.
        let for_events = dictionary.training().filter(|_| args.events.is_some());
        let of_codes = options.initial_codes.as_ref().map(|codes| (codes.boundary(), "the codes of --init were found"));
        let inherited = of_codes.or(for_events.map(|training| (training.boundary, "the dictionary was learned")));
        if let Some((boundary, source)) = inherited.filter(|&(boundary, _)| boundary != options.boundary) {
            observer(Event::Note(format!("using --boundary {boundary}, with which {source}")));
            options.boundary = boundary;
        }
    }
    let read_options = args.input.to_options();
    let inputs = io::Inputs::open(&args.inputs, &read_options, Some(&dictionary), observer)?;
    let has_default_name = args.output.is_none();
    let path = outputs.choose("-o", args.output, Path::new("codes.npz"), &[])?;
    let choose_events = |given| outputs.choose("--events", Some(given), Path::new("events.csv"), &[]);
    let events_path = args.events.map(choose_events).transpose()?;
    options.spill_folder = Some(outputs::spill_folder(&path));
    if args.dry_run.is_set {
        return console::print_forecast(&job::forecast_encoding(inputs, &dictionary, &options, observer)?, args.json);
    }

    let spool = io::CodesSpool::new(&options.spill_folder(), options.device.precision);
    let mut output = SpoolAndMemory { spool, memory: events_path.is_some().then(CodesInMemory::default) };
    let report = job::encode_in_parts(inputs, &dictionary, &options, &mut output, observer)?;
    drop(console);
    let mut staged = io::StagedFiles::default();
    staged.spooled_codes(&path, output.spool)?;
    if let Some((path, memory)) = events_path.zip(output.memory) {
        let codes = Codes::join(memory.parts, &dictionary, report.beta);
        staged.text(&path, &events_table::to_csv(&job::events(&codes, &dictionary)?, &codes))?;
    }
    if has_default_name {
        staged.avoid_overwriting();
    }
    outputs::finish(staged, Some(console::format_report(&report, args.json)?))
}
