use std::path::PathBuf;

use crate::{Error, Result, io};

use super::console::Console;
use super::flags::ForeignFlags;
use super::outputs::{self, Outputs};

#[derive(clap::Args)]
pub struct Arguments {
    /// Codes from `encode` or `learn --save-codes`
    codes: PathBuf,
    /// The dictionary that the codes were found with
    #[arg(short, long, value_name = "FILE")]
    dictionary: PathBuf,
    /// A .png, .jpg, .tif, .npy, .wav, .gif, .y4m or video file, or a folder for a file an input
    #[arg(short, long, value_name = "OUTPUT")]
    output: PathBuf,
    #[command(flatten)]
    foreign: ForeignFlags,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let codes = io::read_codes(&arguments.codes)?;
    let dictionary = arguments.foreign.read_dictionary(&arguments.dictionary, observer)?;
    let signals = crate::decode(&codes, &dictionary).map_err(|error| match error {
        Error::Data { problem, .. } => {
            Error::data(&format!("{} with -d {}", arguments.codes.display(), arguments.dictionary.display()), problem)
        }
        other => other,
    })?;
    let files = Outputs::apart_from([&arguments.codes, &arguments.dictionary], false)?
        .check_signals(&arguments.output, &signals)?;
    let files: Vec<String> = files.iter().map(|file| file.display().to_string()).collect();
    let report = arguments.json.then(|| serde_json::json!({"examples": signals.len(), "files": files}).to_string());
    outputs::finish(outputs::draft_signals(&arguments.output, &signals, observer)?, report)
}
