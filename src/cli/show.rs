use std::path::{Path, PathBuf};

use crate::io::{self, ArchiveKind, StagedFiles};
use crate::{Codes, Dictionary, Error, Preprocessing, Result, draw};
use serde_json::json;

use super::console::{Console, number};
use super::flags::ForeignFlags;
use super::outputs::{self, Outputs};

#[derive(clap::Args)]
pub struct Arguments {
    /// A dictionary, a checkpoint, another tool's filters, or codes
    file: PathBuf,
    /// The picture: .png, or .gif for video filters [default: FILE's name as .png, or the next free one]
    #[arg(short, long, value_name = "PICTURE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    foreign: ForeignFlags,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut outputs = Outputs::apart_from([&arguments.file], false)?;
    let mut staged = StagedFiles::default();
    let default = Path::new(arguments.file.file_name().unwrap_or_default()).with_extension("png");
    if io::archive_kind(&arguments.file)? == Some(ArchiveKind::Codes) {
        let codes = io::read_codes(&arguments.file)?;
        let path = outputs.choose("-o", arguments.output, &default, &[])?;
        staged.drawing(&path, draw::codes_png(&codes))?;
        return outputs::finish(staged, Some(describe_codes(&codes, arguments.json)));
    }
    let mut console = Console::new();
    let dictionary = arguments.foreign.read_dictionary(&arguments.file, &mut |event| console.show(event))?;
    if arguments.output.as_ref().and_then(|path| path.extension()).is_some_and(|kind| kind.eq_ignore_ascii_case("gif"))
    {
        let bytes = draw::gif(&dictionary)
            .ok_or_else(|| Error::Usage("only video filters make a GIF; end -o in .png".into()))?;
        let path = outputs.choose("-o", arguments.output, &default.with_extension("gif"), &[])?;
        staged.drawing(&path, bytes)?;
    } else {
        let path =
            outputs.choose("-o", arguments.output, &default, &outputs::picture_kinds(dictionary.size().axes())[1..])?;
        outputs::draw_filters(&mut staged, &path, &dictionary)?;
    }
    outputs::finish(staged, Some(describe_dictionary(&dictionary, arguments.json)))
}

fn describe_dictionary(dictionary: &Dictionary, json: bool) -> String {
    let filters = dictionary.count();
    let channels = dictionary.channels();
    let size = dictionary.size();
    if json {
        let training = dictionary.training();
        return json!({"kind": "dictionary", "filters": filters, "channels": channels, "filter_size": size.sizes(), "training": training}).to_string();
    }
    let sizes = dictionary.sizes();
    let sizes: Vec<String> =
        sizes.chunk_by(|a, b| a == b).map(|run| format!("{} filters of {}", run.len(), run[0])).collect();
    let training = dictionary.training().map_or(String::new(), |training| {
        format!(
            "\nlearned from {} example(s) with β = {} and preprocessing {}\nobjective {} after {} iterations of the {} schedule",
            training.examples,
            training.beta,
            match training.preprocessing {
 Preprocessing::Highpass { weight } => format!("highpass, of weight {weight}"),
 other => other.to_string(),
 },
            number(training.objective),
            training.iterations,
            training.schedule
        )
    });
    format!("a dictionary of {}, with {channels} channel(s){training}", sizes.join(", "))
}

fn describe_codes(codes: &Codes, json: bool) -> String {
    let examples = codes.examples.len();
    let filters = codes.filters;
    let nonzeros = codes.nonzeros();
    let beta = codes.beta;
    if json {
        return json!({"kind": "codes", "examples": examples, "filters": filters, "nonzeros": nonzeros, "beta": beta})
            .to_string();
    }
    let percent = 100.0 * codes.density();
    let all = format!(
        "codes of {examples} example(s) for {filters} filters with β = {beta}: {nonzeros} nonzero ({percent:.2}%)"
    );
    codes
        .examples
        .iter()
        .fold(all, |text, maps| text + &format!("\n{}: {}, {} nonzero", maps.name, maps.shape, maps.codes.len()))
}
