//! The `show` command.

use std::path::{Path, PathBuf};

use dcsc_base::short_number;
use serde_json::json;

use super::console::{Console, format_number};
use super::event_trace;
use super::flags::ForeignFlags;
use super::outputs::{self, OutputPaths};
use crate::io::Stretch;
use crate::output::StagedFiles;
use crate::store::{ArchiveKind, archive_kind};
use crate::{Codes, Dictionary, Error, Model, Preprocessing, Result, draw, io};

#[derive(clap::Args)]
pub struct ShowArgs {
    /// A dictionary, a checkpoint, filters from another tool, or codes
    file: PathBuf,
    /// The dictionary of the codes of a recording. The picture then shows its events over a stretch of the rebuilt trace
    #[arg(short, long, value_name = "FILE")]
    dictionary: Option<PathBuf>,
    /// The stretch to draw, in the seconds of the recording's file [default: around the middle event]
    #[arg(long, value_name = "A:B", requires = "dictionary")]
    seconds: Option<Stretch>,
    /// The picture to write: .png, or .gif for video filters [default: FILE's name with .png, or the next free
    /// numbered name]
    #[arg(short, long, value_name = "PICTURE")]
    output: Option<PathBuf>,
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    foreign: ForeignFlags,
}

pub fn run(args: ShowArgs) -> Result<()> {
    let mut outputs = OutputPaths::new([&args.file].into_iter().chain(&args.dictionary), false)?;
    let mut staged = StagedFiles::default();
    if args.output.is_none() {
        staged.avoid_overwriting();
    }
    let default = Path::new(args.file.file_name().unwrap_or_default()).with_extension("png");
    let mut console = Console::new();
    if archive_kind(&args.file)? == Some(ArchiveKind::Codes) {
        let codes = io::read_codes(&args.file)?;
        let path = outputs.choose("-o", args.output, &default, &[])?;
        let picture = match &args.dictionary {
            Some(file) => {
                let dictionary = args.foreign.read_dictionary(file, &mut |event| console.show(event))?;
                draw::events_png(&event_trace::of_codes(&codes, &dictionary, args.seconds)?)
            }
            None => draw::codes_png(&codes),
        };
        staged.drawing(&path, picture)?;
        return outputs::finish(staged, Some(describe_codes(&codes, args.json)));
    } else if args.dictionary.is_some() {
        return Err(Error::file(&args.file, "the file holds no codes; leave out -d"));
    }
    let dictionary = args.foreign.read_dictionary(&args.file, &mut |event| console.show(event))?;
    if args.output.as_ref().and_then(|path| path.extension()).is_some_and(|kind| kind.eq_ignore_ascii_case("gif")) {
        let bytes = draw::gif(&dictionary).ok_or_else(|| {
            Error::Usage("only video filters can be drawn as a GIF; give -o a name that ends in .png".into())
        })?;
        let path = outputs.choose("-o", args.output, &default.with_extension("gif"), &[])?;
        staged.drawing(&path, bytes)?;
    } else {
        // Video filters are also drawn as a GIF next to the PNG.
        let companions: &[&str] = if dictionary.size().axes() == 3 { &["gif"] } else { &[] };
        let path = outputs.choose("-o", args.output, &default, companions)?;
        outputs::draw_filters(&mut staged, &path, &dictionary, None)?;
    }
    outputs::finish(staged, Some(describe_dictionary(&dictionary, args.json)))
}

pub(super) fn describe_channels(dictionary: &Dictionary) -> String {
    format!("{} {}channel(s)", dictionary.channels(), if dictionary.is_complex() { "complex " } else { "" })
}

/// The weights that a model has beside β, to follow its value.
pub(super) fn describe_weights(model: &Model) -> String {
    let weights = [
        ("ℓ2", model.penalty.l2_weight),
        ("group", model.penalty.group_weight),
        ("joint", model.penalty.joint_weight),
        ("background", model.components.background_weight),
        ("outlier", model.components.outlier_weight),
    ];
    let in_use = weights.into_iter().filter(|&(_, weight)| weight > 0.0);
    in_use.map(|(name, weight)| format!(", {name} weight {}", short_number(weight))).collect()
}

fn describe_dictionary(dictionary: &Dictionary, json: bool) -> String {
    let filters = dictionary.count();
    let channels = dictionary.channels();
    let size = dictionary.size();
    if json {
        let training = dictionary.training();
        return json!({"kind": "dictionary", "filters": filters, "channels": channels, "is_complex": dictionary.is_complex(), "filter_size": size.sizes(), "training": training}).to_string();
    }
    let sizes = dictionary.sizes();
    let sizes: Vec<String> =
        sizes.chunk_by(|a, b| a == b).map(|run| format!("{} filters of {}", run.len(), run[0])).collect();
    let training = dictionary.training().map_or(String::new(), |training| {
        let preprocessing = match training.model.preprocessing {
            Preprocessing::Highpass { weight } => format!("highpass, of weight {}", short_number(weight)),
            Preprocessing::Auto if !training.model.cleaning.is_empty() => {
                format!("auto, which subtracts {}", training.model.cleaning.descriptions().join(" and "))
            }
            other => other.to_string(),
        };
        let band = training.model.band;
        let preprocessing = if band.is_open() { preprocessing } else { format!("{preprocessing}, in the band {band} Hz") };
        format!(
            "\nlearned from {} example(s) with β = {} and preprocessing {}\nobjective {} after {} iterations of the {} schedule",
            training.examples,
            short_number(training.model.penalty.beta) + &describe_weights(&training.model),
            preprocessing,
            format_number(training.objective),
            training.iterations,
            training.schedule
        )
    });
    format!("a dictionary of {}, with {}{training}", sizes.join(", "), describe_channels(dictionary))
}

fn describe_codes(codes: &Codes, json: bool) -> String {
    let examples = codes.examples.len();
    let filters = codes.filters;
    let nonzeros = codes.nonzeros();
    let beta = codes.model.penalty.beta;
    if json {
        return json!({"kind": "codes", "examples": examples, "filters": filters, "nonzeros": nonzeros, "beta": beta, "is_complex": codes.is_complex(), "model": codes.model()})
            .to_string();
    }
    let beta = short_number(beta) + &describe_weights(codes.model());
    let kind = if codes.is_complex() { "complex codes" } else { "codes" };
    let percent = 100.0 * codes.density();
    let heading = format!(
        "{kind} of {examples} example(s) for {filters} filters with β = {beta}: {nonzeros} nonzero ({percent:.2}%)"
    );
    codes.examples.iter().fold(heading, |text, maps| {
        text + &format!("\n{}: {}, {} nonzero", maps.name, maps.shape, codes.nonzeros_of(maps))
    })
}
