//! The `decode` command.

use std::path::PathBuf;

use super::console::Console;
use super::flags::ForeignFlags;
use super::outputs::{self, OutputPaths, OutputTypeFlag};
use crate::{Error, Result, io};

#[derive(clap::Args)]
pub struct DecodeArgs {
    /// A file of codes from `encode` or `learn --save-codes`
    codes: PathBuf,
    /// The dictionary that the codes were computed with
    #[arg(short, long, value_name = "FILE")]
    dictionary: PathBuf,
    /// The file to write: .png, .jpg, .tif, .npy, .wav, .gif, .y4m or a video. A folder gets one file for each input
    #[arg(short, long, value_name = "OUTPUT")]
    output: PathBuf,
    #[command(flatten)]
    output_type: OutputTypeFlag,
    /// Rebuild from these filters alone, counted from 0, as in 0,3
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    only_filters: Option<Vec<usize>>,
    /// The sample rate of inputs that had none, for a .wav file or a video
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    sample_rate: Option<f64>,
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    foreign: ForeignFlags,
}

pub fn run(args: DecodeArgs) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    io::ReadOptions { sample_rate: args.sample_rate, ..Default::default() }.check()?;
    let mut codes = io::read_codes(&args.codes)?;
    if let Some(filters) = &args.only_filters {
        codes = codes.only_filters(filters)?;
    }
    codes
        .sources
        .iter_mut()
        .for_each(|source| source.storage.sample_rate = args.sample_rate.or(source.storage.sample_rate));
    let dictionary = args.foreign.read_dictionary(&args.dictionary, observer)?;
    let mut signals = crate::decode(&codes, &dictionary).map_err(|error| match error {
        Error::Data { problem, .. } => {
            Error::data(&format!("{} with -d {}", args.codes.display(), args.dictionary.display()), problem)
        }
        other => other,
    })?;
    let paths = OutputPaths::new([&args.codes, &args.dictionary], false)?;
    let files = args.output_type.check_files(&paths, &args.output, &mut signals)?;
    let signals = args.output_type.apply(signals);
    let files: Vec<String> = files.iter().map(|file| file.display().to_string()).collect();
    let report = args.json.then(|| serde_json::json!({"examples": signals.len(), "files": files}).to_string());
    outputs::finish(outputs::stage_signals(&args.output, &signals, observer)?, report)
}
