use std::path::{Path, PathBuf};
use std::time::Duration;

use dcsc_gpu::io::{self, Checkpoint, CodesSpool, Drafts, Inputs};
use dcsc_gpu::{Crop, Error, Event, LearnOptions, Ranks, Result, Shape, Start, StopReason};

use super::console::{self, Console};
use super::flags::{self, InputFlags, SolveFlags};
use super::interrupt::Interrupts;
use super::outputs::{self, Outputs};

/// What takes the place of the output's extension.
const CHECKPOINT: &str = "checkpoint.npz";

#[derive(clap::Args)]
pub struct Arguments {
    /// Pictures, clips, sound, arrays, tables, or folders of them [default: the embedded samples]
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
    /// As 8, 8x12 or 3x11x11, or sizes with counts as 8:16,12:32 [default: 11x11, or 3x11x11 on three axes]
    #[arg(long, value_name = "SIZE", value_parser = sizes)]
    filter_size: Option<Sizes>,
    /// Keep every tap at 0 or above
    #[arg(long)]
    non_negative_filters: bool,
    /// Keep the mean of each filter's channels at 0
    #[arg(long)]
    zero_mean_filters: bool,
    /// A dictionary whose filters come first and stay as they are, while K others are learned
    #[arg(long, value_name = "FILE")]
    fixed_filters: Option<PathBuf>,
    /// The start [default: patches, or random for the paper schedule]
    #[arg(long, value_name = "random|patches|FILE")]
    init: Option<PathBuf>,
    /// The seed of the start
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Learn from seeded crops of this size, or from every pixel. `auto` crops above 4 megapixels in all
    #[arg(long, value_name = "SIZE|none|auto", default_value = "auto", value_parser = crop)]
    crop: Crop,
    /// Learn online, reading B examples at a time
    #[arg(long, value_name = "B", value_parser = flags::count, allow_negative_numbers = true)]
    batch_size: Option<usize>,
    /// How often online learning goes through the inputs [default: enough for 40 batches]
    #[arg(long, value_name = "N", value_parser = flags::count, allow_negative_numbers = true)]
    epochs: Option<usize>,
    /// Stream N examples at a time through the device, even if all would fit
    #[arg(long, value_name = "N", value_parser = flags::count, allow_negative_numbers = true)]
    stream: Option<usize>,
    /// How often the run saves itself, beside the output
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, allow_hyphen_values = true)]
    checkpoint_every: Duration,
    /// Go on from the checkpoint beside -o, or start afresh if there is none
    #[arg(long)]
    resume: bool,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    solve: SolveFlags,
}

#[derive(Clone)]
enum Sizes {
    One(Shape),
    Several(Vec<(Shape, usize)>),
}

fn sizes(text: &str) -> std::result::Result<Sizes, String> {
    if !text.contains([':', ',']) {
        return text.parse().map(Sizes::One);
    }
    let counted = |part: &str| {
        let (size, count) = part.split_once(':').ok_or("give each size its number of filters, as in 8:16,12:32")?;
        Ok((size.parse()?, flags::count(count.trim())?))
    };
    text.split(',').map(counted).collect::<std::result::Result<_, String>>().map(Sizes::Several)
}

fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| *seconds >= 0.0).ok_or("give a number of seconds, 0 or more")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

fn crop(text: &str) -> std::result::Result<Crop, String> {
    match text {
        "auto" => Ok(Crop::Auto),
        "none" => Ok(Crop::None),
        size => size.parse().map(Crop::Size).map_err(|problem| format!("{problem}; or auto, or none")),
    }
}

/// Returns why the run stopped, if there was one. Only the first of the `ranks` prints and writes.
pub fn run(arguments: Arguments, interrupts: &Interrupts, ranks: &Ranks) -> Result<Option<StopReason>> {
    if arguments.resume && arguments.output.is_none() {
        return Err(Error::Usage("--resume needs -o, beside which the checkpoint lies".into()));
    }
    let mut console = Console::new();
    let observer = &mut |event| match event {
        event if ranks.is_first() => console.show(event),
        // Only this rank knows which of its files it passed over.
        Event::Warning(text) if text.starts_with("skipped") => console.show(Event::Warning(text)),
        _ => {}
    };
    let mut options = LearnOptions::default();
    options.solve = arguments.solve.apply()?;
    (options.filters, options.seed) = (arguments.filters, arguments.seed);
    match arguments.filter_size {
        Some(Sizes::One(size)) => options.filter_size = Some(size),
        Some(Sizes::Several(sizes)) => options.filter_sizes = sizes,
        None => {}
    }
    options.non_negative_filters = arguments.non_negative_filters;
    options.zero_mean_filters = arguments.zero_mean_filters;
    (options.crop, options.batch_size, options.epochs) = (arguments.crop, arguments.batch_size, arguments.epochs);
    (options.stream, options.ranks) = (arguments.stream, ranks.clone());
    options.check()?;
    let foreign = &arguments.input.foreign;
    options.fixed_filters =
        arguments.fixed_filters.as_ref().map(|path| foreign.read_dictionary(path, observer)).transpose()?;
    options.start = match arguments.init.as_deref() {
        None => None,
        Some(name) if name == "random" => Some(Start::Random),
        Some(name) if name == "patches" => Some(Start::Patches),
        Some(path) => Some(Start::Dictionary(foreign.read_dictionary(path, observer)?)),
    };
    let start = match &options.start {
        Some(Start::Dictionary(dictionary)) => Some(dictionary),
        _ => None,
    };
    if arguments.inputs.is_empty() && arguments.input.mask.is_some() {
        return Err(Error::Usage("--mask needs an input to go with".into()));
    }
    let reading = arguments.solve.memory.for_reading(&arguments.input);
    let inputs = match arguments.inputs.is_empty() {
        true => io::samples(&reading)?.into(),
        false => Inputs::open(&arguments.inputs, &reading, start.or(options.fixed_filters.as_ref()), observer)?,
    };
    let (is_dry, saves_codes) = (arguments.solve.memory.dry_run, arguments.save_codes.is_some());
    options.solve.spill_folder = Some(outputs::spill_folder(arguments.output.as_deref().unwrap_or(Path::new(""))));
    if !ranks.is_first() {
        if is_dry {
            return dcsc_gpu::forecast_learning(inputs, &options, observer).map(|_| None);
        }
        options.interrupt = Some(interrupts.defer(String::new()));
        let none = &mut |_| Ok(());
        return dcsc_gpu::learn_in_parts(inputs, &options, saves_codes.then_some(none), observer).map(|_| None);
    }

    let others = [
        start.and(arguments.init.as_ref()),
        arguments.fixed_filters.as_ref(),
        arguments.input.mask.as_ref(),
        arguments.solve.l1_weights.as_ref(),
    ];
    let mut outputs =
        Outputs::apart_from(arguments.inputs.iter().chain(others.into_iter().flatten()), arguments.input.recursive)?;
    let codes_path =
        arguments.save_codes.map(|path| outputs.choose("--save-codes", Some(path), Path::new("codes.npz"), &[]));
    let codes_path = codes_path.transpose()?;
    // A default name is not free while another run has a lock beside it.
    let path =
        outputs.choose("-o", arguments.output, Path::new("dictionary.npz"), &["png", CHECKPOINT, "checkpoint.lock"])?;
    drop(outputs);
    if is_dry {
        return console::print_forecast(&dcsc_gpu::forecast_learning(inputs, &options, observer)?, arguments.json)
            .map(|()| None);
    }
    let mut checkpoint = Checkpoint::claim(&path.with_extension(CHECKPOINT))?;
    (checkpoint.every, checkpoint.resume) = (arguments.checkpoint_every, arguments.resume);
    let (saved, go_on) =
        (checkpoint.path().to_owned(), format!("to go on, run the same command with -o {} --resume", path.display()));
    options.checkpoint = Some(checkpoint);
    options.interrupt = Some(interrupts.defer(match ranks.count() {
        1 => "stopping and saving after this iteration; Ctrl-C again quits without saving".into(),
        _ => format!("stopping, as a signal came or another rank has ended; {go_on}"),
    }));

    // Said once the run is under way, so that a refusal stays one line.
    let mut remark =
        arguments.inputs.is_empty().then_some("no input was given, so learning from the embedded sample photographs");
    let mut spool = CodesSpool::new(&outputs::spill_folder(&path));
    let each = &mut |part| spool.push(part);
    let (dictionary, report) = dcsc_gpu::learn_in_parts(inputs, &options, saves_codes.then_some(each), &mut |event| {
        remark.take().into_iter().for_each(console::say);
        console.show(event);
    })?;
    drop(console);

    let (mut drafts, reason) = (Drafts::default(), report.stop_reason);
    drafts.dictionary(&path, &dictionary)?;
    codes_path.map_or(Ok(()), |path| drafts.spooled_codes(&path, spool))?;
    outputs::draw_filters(&mut drafts, &io::name_for_drawing(&path.with_extension("png")), &dictionary)?;
    outputs::finish(drafts, Some(console::report(&report, arguments.json)?))?;
    if !options.keeps_checkpoint_after(reason) {
        options.checkpoint.map_or(Ok(()), Checkpoint::remove)?;
    } else if matches!(reason, StopReason::Interrupted | StopReason::TimeLimit) && saved.exists() {
        console::say(go_on);
    }
    Ok(Some(reason))
}
