use std::path::PathBuf;

use dcsc_gpu::{Error, Result, io};

use super::console::{self, Console};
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
    /// A letter for each axis of a .npy dictionary: k filters, c channels, t or z, y, x
    #[arg(long, value_name = "LETTERS")]
    dictionary_axes: Option<String>,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let codes = io::read_codes(&arguments.codes)?;
    let dictionary = io::read_dictionary(&arguments.dictionary, arguments.dictionary_axes.as_deref(), observer)?;
    let signals = dcsc_gpu::decode(&codes, &dictionary).map_err(|error| match error {
        Error::Data { problem, .. } => {
            Error::data(&format!("{} with -d {}", arguments.codes.display(), arguments.dictionary.display()), problem)
        }
        other => other,
    })?;
    let files =
        Outputs::apart_from([&arguments.codes, &arguments.dictionary])?.check_signals(&arguments.output, &signals)?;
    io::write_signals(&arguments.output, &signals, observer)?;
    outputs::wrote(&arguments.output);
    if !arguments.json {
        return Ok(());
    }
    let files: Vec<String> = files.iter().map(|file| file.display().to_string()).collect();
    console::print_json(&serde_json::json!({"examples": signals.len(), "files": files}))
}
