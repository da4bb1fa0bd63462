//! The `convert` command.

use std::path::{Path, PathBuf};

use dcsc_base::message;

use super::console::{Console, print_message};
use super::flags::{DeclaredFlags, ForeignFlags, Given, choice_parser};
use super::outputs::{self, OutputPaths};
use crate::io::{self, Layout};
use crate::options::{Declared, ReadOptions};
use crate::output::StagedFiles;
use crate::store::{ArchiveKind, archive_kind};
use crate::{Boundary, Codes, Error, Preprocessing, Result};

#[derive(clap::Args)]
pub struct ConvertArgs {
    /// A dictionary, codes, or filters from another tool. With `--to npy`, any input file
    file: PathBuf,
    /// The array layout to write. `npy` writes the samples of an input as they are read, with axes n c [t] [y] x
    #[arg(long, value_parser = choice_parser::<Layout>())]
    to: Layout,
    /// The file to write: .mat for MATLAB, otherwise .npy or .npz
    #[arg(short, long, value_name = "OUTPUT")]
    output: PathBuf,
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: DeclaredFlags,
    #[command(flatten)]
    foreign: ForeignFlags,
}

pub fn run(ConvertArgs { file, to: layout, output, json, flags, foreign }: ConvertArgs) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let Given { arguments, files } = flags.read("convert", None, &foreign, observer)?;
    let options = ReadOptions::from_arguments(&arguments)?;
    let mut staged = StagedFiles::default();
    let archive_kind = if file.is_dir() { None } else { archive_kind(&file)? };
    let is_input = archive_kind.is_none() && layout == Layout::Npy && !foreign.are_given();
    let extensions = if is_input { &["npy"] } else { layout.extensions() };
    let Some(extension) =
        extensions.iter().find(|known| output.extension().is_some_and(|given| given.eq_ignore_ascii_case(known)))
    else {
        return Err(Error::Usage(message!(
            [output],
            " ",
            (output.display()),
            " must end in .",
            (extensions.join(" or ."))
        )));
    };
    let mut outputs = OutputPaths::new([&file].into_iter().chain(&files), options.recursive)?;
    let path = outputs.choose("-o", Some(output), &Path::new("export").with_extension(extension), &[])?;

    let kind = if is_input {
        staged.export_samples(&path, &io::read_signals(&[file], &options, None, observer)?)?;
        "samples"
    } else if archive_kind == Some(ArchiveKind::Codes) {
        let codes = io::read_codes(&file)?;
        staged.export_codes(&path, &codes, layout)?;
        print_export_notes(&codes);
        "codes"
    } else {
        staged.export_dictionary(&path, &foreign.read_dictionary(&file, observer)?, layout)?;
        "dictionary"
    };
    outputs::finish(
        staged,
        json.then(|| serde_json::json!({"kind": kind, "files": [path.display().to_string()]}).to_string()),
    )
}

/// Explains how the other tool's sum of convolutions will differ from the result of `decode`.
fn print_export_notes(codes: &Codes) {
    if codes.examples().iter().any(|maps| maps.normalization != Default::default())
        && codes.model.preprocessing != Preprocessing::None
    {
        print_message("these codes rebuild the preprocessed input; only `decode` undoes the preprocessing");
    }
    if codes.model.components.background_weight > 0.0 {
        print_message("these codes leave out the fitted background; only `decode` adds it");
    }
    if codes.model.boundary != Boundary::Circular {
        print_message(
            "the code maps include the padded border; `crops` in the `meta` entry of the codes file gives the position of each input",
        );
    }
}
