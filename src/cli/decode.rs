//! The `decode` command.

use std::path::PathBuf;

use super::console::Console;
use super::flags::{DeclaredFlags, ForeignFlags};
use super::outputs::{self, OutputPaths, OutputTypeFlag};
use crate::options::{Declared, DecodeOptions};
use crate::{Error, Result, io};

#[derive(clap::Args)]
pub struct DecodeArgs {
    /// A file of codes from `encode` or `learn --save-codes`
    codes: PathBuf,
    /// The dictionary that the codes were computed with
    #[arg(short, long, value_name = "FILE")]
    dictionary: PathBuf,
    /// The file to write: .png, .jpg, .tif, .nii, .nii.gz, .mrc, .npy, .wav, .gif, .y4m or a video. A folder gets one file for each input
    #[arg(short, long, value_name = "OUTPUT")]
    output: PathBuf,
    #[command(flatten)]
    output_type: OutputTypeFlag,
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: DeclaredFlags,
    #[command(flatten)]
    foreign: ForeignFlags,
}

pub fn run(mut args: DecodeArgs) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let given = args.flags.read("decode", None, &args.foreign, observer)?;
    let codes = DecodeOptions::from_arguments(&given.arguments)?.apply(io::read_codes(&args.codes)?)?;
    let dictionary = args.foreign.read_dictionary(&args.dictionary, observer)?;
    let mut signals = crate::decode(&codes, &dictionary).map_err(|error| match error {
        Error::Data { problem, .. } => {
            Error::data(&format!("{} with -d {}", args.codes.display(), args.dictionary.display()), problem)
        }
        other => other,
    })?;
    let paths = OutputPaths::new([&args.codes, &args.dictionary], false)?;
    args.output_type.choose(&args.output, &signals);
    let files = args.output_type.check_files(&paths, &args.output, &mut signals)?;
    let signals = args.output_type.apply(signals);
    let files: Vec<String> = files.iter().map(|file| file.display().to_string()).collect();
    let report = args.json.then(|| serde_json::json!({"examples": signals.len(), "files": files}).to_string());
    outputs::finish(outputs::stage_signals(&args.output, &signals, observer)?, report)
}
