use std::path::{Path, PathBuf};

use crate::io::{self, ArchiveKind, Layout, StagedFiles};
use crate::{Boundary, Codes, Error, Preprocessing, Result};

use super::console::{Console, say};
use super::flags::{InputFlags, choice};
use super::outputs::{self, Outputs};

#[derive(clap::Args)]
pub struct Arguments {
    /// A dictionary, codes or another tool's filters; or for --to npy any input
    file: PathBuf,
    /// Whose layout to write. `npy` gives an input's samples as they are read, with axes n c [t] [y] x
    #[arg(long, value_parser = choice::<Layout>())]
    to: Layout,
    /// A .mat file for MATLAB, else .npy or .npz
    #[arg(short, long, value_name = "OUTPUT")]
    output: PathBuf,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputFlags,
}

pub fn run(Arguments { file, to: layout, output, json, input }: Arguments) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let mut staged = StagedFiles::default();
    let stored = if file.is_dir() { None } else { io::archive_kind(&file)? };
    let is_input = stored.is_none() && layout == Layout::Npy && !input.foreign.are_given();
    let extensions = if is_input { &["npy"] } else { layout.extensions() };
    let Some(extension) =
        extensions.iter().find(|known| output.extension().is_some_and(|own| own.eq_ignore_ascii_case(known)))
    else {
        return Err(Error::Usage(format!("-o {} must end in .{}", output.display(), extensions.join(" or ."))));
    };
    let mut outputs = Outputs::apart_from([&file].into_iter().chain(&input.mask), input.recursive)?;
    let path = outputs.choose("-o", Some(output), &Path::new("export").with_extension(extension), &[])?;

    let kind = if is_input {
        staged.export_samples(&path, &io::read_signals(&[file], &input.options(), None, observer)?)?;
        "samples"
    } else if stored == Some(ArchiveKind::Codes) {
        let codes = io::read_codes(&file)?;
        staged.export_codes(&path, &codes, layout)?;
        explain(&codes);
        "codes"
    } else {
        staged.export_dictionary(&path, &input.foreign.read_dictionary(&file, observer)?, layout)?;
        "dictionary"
    };
    outputs::finish(
        staged,
        json.then(|| serde_json::json!({"kind": kind, "files": [path.display().to_string()]}).to_string()),
    )
}

/// How the other tool's sum of convolutions will differ from what `decode` gives.
fn explain(codes: &Codes) {
    if codes.preprocessing != Preprocessing::None {
        say("these codes rebuild the preprocessed input; only `decode` puts back what preprocessing took");
    }
    if codes.boundary != Boundary::Circular {
        say("the maps include the padded border; `crops` in the codes' `meta` says where each input lies");
    }
}
