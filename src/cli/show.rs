use std::path::{Path, PathBuf};

use dcsc_gpu::io::{self, Stored};
use dcsc_gpu::{Codes, Dictionary, Error, Result, draw};
use serde_json::json;

use super::console::{self, Console, number};
use super::outputs::{self, Outputs};

#[derive(clap::Args)]
pub struct Arguments {
    /// A dictionary, a .npy array of filters, or codes
    file: PathBuf,
    /// The picture: .png, or .gif for video filters [default: FILE's name as .png, or the next free one]
    #[arg(short, long, value_name = "PICTURE")]
    output: Option<PathBuf>,
    /// A letter for each axis of a .npy dictionary: k filters, c channels, t or z, y, x
    #[arg(long, value_name = "LETTERS")]
    dictionary_axes: Option<String>,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut outputs = Outputs::apart_from([&arguments.file])?;
    let default = Path::new(arguments.file.file_name().unwrap_or_default()).with_extension("png");
    if io::stored_kind(&arguments.file)? == Some(Stored::Codes) {
        let codes = io::read_codes(&arguments.file)?;
        let path = outputs.choose("-o", arguments.output, &default, &[])?;
        io::write_atomically(&path, &draw::codes_png(&codes))?;
        outputs::wrote(&path);
        return describe_codes(&codes, arguments.json);
    }
    let mut console = Console::new();
    let dictionary =
        io::read_dictionary(&arguments.file, arguments.dictionary_axes.as_deref(), &mut |event| console.show(event))?;
    if arguments.output.as_ref().and_then(|path| path.extension()).is_some_and(|kind| kind.eq_ignore_ascii_case("gif"))
    {
        let bytes = draw::gif(&dictionary)
            .ok_or_else(|| Error::Usage("only video filters make a GIF; end -o in .png".into()))?;
        let path = outputs.choose("-o", arguments.output, &default.with_extension("gif"), &[])?;
        io::write_atomically(&path, &bytes)?;
        outputs::wrote(&path);
    } else {
        let path =
            outputs.choose("-o", arguments.output, &default, &outputs::picture_kinds(dictionary.size().axes())[1..])?;
        outputs::write_pictures(&path, &dictionary)?;
    }
    describe_dictionary(&dictionary, arguments.json)
}

fn describe_dictionary(dictionary: &Dictionary, json: bool) -> Result<()> {
    let (filters, channels, size) = (dictionary.count(), dictionary.channels(), dictionary.size());
    if json {
        let training = dictionary.training();
        return console::print_json(
            &json!({"kind": "dictionary", "filters": filters, "channels": channels, "filter_size": size.sizes(), "training": training}),
        );
    }
    let sizes = dictionary.sizes();
    let sizes: Vec<String> =
        sizes.chunk_by(|a, b| a == b).map(|run| format!("{} filters of {}", run.len(), run[0])).collect();
    let sizes = sizes.join(", ");
    console::print(format!("a dictionary of {sizes}, with {channels} channel(s)"))?;
    dictionary.training().map_or(Ok(()), |training| {
        console::print(format!(
            "learned from {} example(s) with β = {} and preprocessing {}\nobjective {} after {} iterations of the {} schedule",
            training.examples,
            training.beta,
            format!("{:?}", training.preprocessing).to_lowercase(),
            number(training.objective),
            training.iterations,
            training.schedule
        ))
    })
}

fn describe_codes(codes: &Codes, json: bool) -> Result<()> {
    let (examples, filters, nonzeros, beta) = (codes.examples.len(), codes.filters, codes.nonzeros(), codes.beta);
    if json {
        return console::print_json(
            &json!({"kind": "codes", "examples": examples, "filters": filters, "nonzeros": nonzeros, "beta": beta}),
        );
    }
    let percent = 100.0 * codes.density();
    console::print(format!(
        "codes of {examples} example(s) for {filters} filters with β = {beta}: {nonzeros} nonzero ({percent:.2}%)"
    ))?;
    codes
        .examples
        .iter()
        .try_for_each(|maps| console::print(format!("{}: {}, {} nonzero", maps.name, maps.shape, maps.codes.len())))
}
