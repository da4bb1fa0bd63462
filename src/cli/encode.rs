use std::path::{Path, PathBuf};

use crate::{Result, io, job};

use super::console::{self, Console};
use super::flags::{InputFlags, SolveFlags};
use super::outputs::{self, Outputs};

#[derive(clap::Args)]
pub struct Arguments {
    /// Pictures, clips, sound, arrays, tables, or folders of them
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// A dictionary from `learn`, or another tool's filters as .npy, .npz or .mat
    #[arg(short, long, value_name = "FILE")]
    dictionary: PathBuf,
    /// The codes [default: codes.npz, or the next free name]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    solve: SolveFlags,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let options = arguments.solve.apply()?;
    options.check()?;
    let mut outputs = Outputs::apart_from(
        arguments
            .inputs
            .iter()
            .chain([&arguments.dictionary])
            .chain(&arguments.input.mask)
            .chain(&arguments.solve.model.l1_weights),
        arguments.input.recursive,
    )?;
    let dictionary = arguments.input.foreign.read_dictionary(&arguments.dictionary, observer)?;
    let reading = arguments.input.options();
    let inputs = io::Inputs::open(&arguments.inputs, &reading, Some(&dictionary), observer)?;
    let path = outputs.choose("-o", arguments.output, Path::new("codes.npz"), &[])?;
    if arguments.solve.memory.dry_run {
        return console::print_forecast(
            &job::forecast_encoding(inputs, &dictionary, &options, observer)?,
            arguments.json,
        );
    }

    let mut spool = io::CodesSpool::new(&outputs::spill_folder(&path));
    let report = job::encode_in_parts(inputs, &dictionary, &options, &mut |part| spool.push(part), observer)?;
    drop(console);
    let mut staged = io::StagedFiles::default();
    staged.spooled_codes(&path, spool)?;
    outputs::finish(staged, Some(console::report(&report, arguments.json)?))
}
