use std::path::{Path, PathBuf};
use std::time::Duration;

use dcsc_gpu::io::{self, Checkpoint, Drafts};
use dcsc_gpu::{Error, LearnOptions, Result, Shape, Start, StopReason};

use super::console::{self, Console};
use super::flags::{self, InputFlags, SolveFlags};
use super::interrupt::Interrupts;
use super::outputs::{self, Outputs};

/// What takes the place of the output's extension.
const CHECKPOINT: &str = "checkpoint.npz";
const OLDER_CHECKPOINT: &str = "checkpoint-old.npz";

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

/// A run that was not asked to resume sets an earlier run's checkpoint aside.
fn claim_checkpoint(output: &Path, every: Duration, resume: bool) -> Result<Checkpoint> {
    let path = output.with_extension(CHECKPOINT);
    let mut checkpoint = Checkpoint::claim(&path)?;
    (checkpoint.every, checkpoint.resume) = (every, resume);
    if !resume && path.exists() {
        let aside = io::numbered_names(&output.with_extension(OLDER_CHECKPOINT))
            .find(|name| !name.exists())
            .expect("numbers do not run out");
        std::fs::rename(&path, &aside).map_err(|error| Error::file(&path, format!("cannot be set aside: {error}")))?;
        console::say(format!(
            "warning: starting afresh, so an earlier run's checkpoint is now {}; to go on from it, rename it to {} and pass --resume",
            aside.display(),
            path.display()
        ));
    }
    Ok(checkpoint)
}

pub fn run(arguments: Arguments, interrupts: &Interrupts) -> Result<()> {
    if arguments.resume && arguments.output.is_none() {
        return Err(Error::Usage("--resume needs -o, beside which the checkpoint lies".into()));
    }
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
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
    let signals = if arguments.inputs.is_empty() {
        io::samples(&arguments.input.options())?
    } else {
        io::read_signals(
            &arguments.inputs,
            &arguments.input.options(),
            start.or(options.fixed_filters.as_ref()),
            observer,
        )?
    };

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
    let beside = [outputs::picture_kinds(signals[0].shape().axes()), &[CHECKPOINT, "checkpoint.lock"]].concat();
    let path = outputs.choose("-o", arguments.output, Path::new("dictionary.npz"), &beside)?;
    options.checkpoint = Some(claim_checkpoint(&path, arguments.checkpoint_every, arguments.resume)?);
    options.interrupt = Some(interrupts.defer());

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

    let (mut drafts, reason) = (Drafts::default(), learned.report.stop_reason);
    drafts.dictionary(&path, &learned.dictionary)?;
    codes_path.map_or(Ok(()), |path| drafts.codes(&path, &learned.codes))?;
    outputs::draw_filters(&mut drafts, &io::name_for_drawing(&path.with_extension("png")), &learned.dictionary)?;
    outputs::finish(drafts, Some(console::report(&learned.report, arguments.json)?))?;
    if reason == StopReason::Interrupted {
        interrupts.note_ending();
    }
    if !options.keeps_checkpoint_after(reason) {
        return options.checkpoint.map_or(Ok(()), Checkpoint::remove);
    }
    if matches!(reason, StopReason::Interrupted | StopReason::TimeLimit) {
        console::say(format!("to go on, run the same command with -o {} --resume", path.display()));
    }
    Ok(())
}
