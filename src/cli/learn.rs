use std::path::{Path, PathBuf};

use dcsc_gpu::{LearnOptions, Result, Shape, Start, io};

use super::console::{self, Console};
use super::flags::{self, InputFlags, SolveFlags};
use super::outputs::{self, Outputs};

#[derive(clap::Args)]
pub struct Arguments {
    /// Pictures, clips, sound, .npy arrays, or folders of them [default: the embedded samples]
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The dictionary [default: dictionary.npz, or the next free name]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write the codes that the objective was measured with
    #[arg(long, value_name = "FILE")]
    save_codes: Option<PathBuf>,
    /// The number of filters [default: 49]
    #[arg(short = 'k', long, value_name = "K", value_parser = flags::count, allow_negative_numbers = true)]
    filters: Option<usize>,
    /// As 8, 8x12 or 3x11x11 [default: 11x11, or 3x11x11 on three axes]
    #[arg(long, value_name = "SIZE")]
    filter_size: Option<Shape>,
    /// The start [default: patches, or random for the paper schedule]
    #[arg(long, value_name = "random|patches|FILE")]
    init: Option<PathBuf>,
    /// The seed of the start
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    solve: SolveFlags,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let mut options = LearnOptions::default();
    options.solve = arguments.solve.apply()?;
    (options.filters, options.filter_size, options.seed) = (arguments.filters, arguments.filter_size, arguments.seed);
    options.check()?;
    options.start = match arguments.init.as_deref() {
        None => None,
        Some(name) if name == "random" => Some(Start::Random),
        Some(name) if name == "patches" => Some(Start::Patches),
        Some(path) => {
            Some(Start::Dictionary(io::read_dictionary(path, arguments.input.dictionary_axes.as_deref(), observer)?))
        }
    };
    let start = match &options.start {
        Some(Start::Dictionary(dictionary)) => Some(dictionary),
        _ => None,
    };
    let signals = if arguments.inputs.is_empty() {
        io::samples(&arguments.input.options())?
    } else {
        io::read_signals(&arguments.inputs, &arguments.input.options(), start, observer)?
    };

    let mut outputs = Outputs::apart_from(arguments.inputs.iter().chain(start.and(arguments.init.as_ref())))?;
    let codes_path =
        arguments.save_codes.map(|path| outputs.choose("--save-codes", Some(path), Path::new("codes.npz"), &[]));
    let codes_path = codes_path.transpose()?;
    let path = outputs.choose(
        "-o",
        arguments.output,
        Path::new("dictionary.npz"),
        outputs::picture_kinds(signals[0].shape().axes()),
    )?;

    // Said once the run is under way, so that a refusal stays one line.
    let mut remark = arguments
        .inputs
        .is_empty()
        .then(|| format!("no input was given, so learning from {} embedded sample photographs", signals.len()));
    let learned = dcsc_gpu::learn(signals, &options, &mut |event| {
        remark.take().into_iter().for_each(console::say);
        console.show(event);
    })?;
    drop(console);

    io::write_dictionary(&path, &learned.dictionary)?;
    outputs::wrote(&path);
    if let Some(path) = codes_path {
        io::write_codes(&path, &learned.codes)?;
        outputs::wrote(&path);
    }
    outputs::write_pictures(&path.with_extension("png"), &learned.dictionary)?;
    console::report(&learned.report, arguments.json)
}
