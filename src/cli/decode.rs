//! The `decode` command.

use std::path::PathBuf;

use super::console::Console;
use super::dictionary_flag::DictionaryFlag;
use super::flags::{DeclaredFlags, ForeignFlags};
use super::outputs::{self, OutputPaths, OutputTypeFlag};
use crate::options::{Declared, DecodeOptions};
use crate::{Error, Result, io};

#[derive(clap::Args)]
pub struct DecodeArgs {
    /// A file of codes from `encode` or `learn --save-codes`
    codes: PathBuf,
    #[command(flatten)]
    dictionary: DictionaryFlag,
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
    let mut options = DecodeOptions::from_arguments(&given.arguments)?;
    let codes = io::read_codes(&args.codes)?;
    let mut inputs = codes.sources.iter().zip(&codes.channel_groups);
    let is_colour = inputs.all(|(source, &examples)| source.channels == 3 * codes.parts() * examples);
    let mut dictionary = args.dictionary.read(&args.foreign, is_colour, observer)?;
    // The codes may come from `encode` with the same list.
    let slice = options.only_filters.as_ref().and_then(|indices| dictionary.select(&indices.0).ok());
    if let Some(slice) = slice.filter(|slice| slice.fingerprint() == codes.dictionary_fingerprint) {
        (dictionary, options.only_filters) = (slice, None);
    }
    let codes = options.apply(codes)?;
    let mut signals = crate::decode(&codes, &dictionary).map_err(|error| match error {
        Error::Data { problem, .. } => {
            Error::data(&format!("{} with {}", args.codes.display(), args.dictionary.spelled()), problem)
        }
        other => other,
    })?;
    let paths = OutputPaths::new(args.dictionary.files().chain([&args.codes]), false)?;
    args.output_type.choose(&args.output, &signals);
    let files = args.output_type.check_files(&paths, &args.output, &mut signals)?;
    let signals = args.output_type.apply(signals);
    let files: Vec<String> = files.iter().map(|file| file.display().to_string()).collect();
    let report = args.json.then(|| serde_json::json!({"examples": signals.len(), "files": files}).to_string());
    outputs::finish(outputs::stage_signals(&args.output, &signals, observer)?, report)
}
