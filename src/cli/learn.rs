//! The `learn` command.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use dcsc_core::model::CodesOutput;

use super::console::{self, Console};
use super::flags::{DeclaredFlags, DryRunFlag, ForeignFlags, Given};
use super::interrupt::Interrupts;
use super::outputs::{self, OutputPaths};
use super::rank_threads::CpuCounts;
use super::report::RunRecorder;
use crate::checkpoint::keeps_checkpoint;
use crate::io::{self, Inputs};
use crate::job::{self, LearnContext};
use crate::memory::MemoryBudget;
use crate::options::{Declared, ReadOptions};
use crate::output::{StagedFiles, drawing_path};
use crate::ranks::Ranks;
use crate::store::{Checkpoint, CodesSpool};
use crate::{Error, Event, LearnOptions, Result, StopReason};

/// The checkpoint has the output's name with this extension.
const CHECKPOINT_EXTENSION: &str = "checkpoint.npz";

#[derive(clap::Args)]
pub struct LearnArgs {
    /// Pictures, video clips, sound files, arrays, tables, or folders of them [default: the embedded sample
    /// photographs]
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The file to write the dictionary to [default: dictionary.npz, or the next free numbered name]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write the codes that the final objective was measured with
    #[arg(long, value_name = "FILE")]
    save_codes: Option<PathBuf>,
    /// Also write a report on the run, as one .html file
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Print the result as one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: DeclaredFlags,
    #[command(flatten)]
    dry_run: DryRunFlag,
    #[command(flatten)]
    foreign: ForeignFlags,
}

/// Learns a dictionary and writes it. Only the first of the `ranks` prints results and writes files.
///
/// Returns why the run stopped, or `None` after a dry run and on the other ranks.
pub fn run(
    args: &LearnArgs,
    command_line: &[OsString],
    interrupts: &Interrupts,
    ranks: &Ranks,
) -> Result<Option<StopReason>> {
    let mut console = Console::new();
    let observer = &mut |event| {
        // No other rank knows which files this rank skipped.
        if ranks.is_first() || matches!(event, Event::Skipped(_)) {
            console.show(event);
        }
    };

    // 1. Turn the flags into options.
    let cpus = Ranks::launched().map(|_| CpuCounts::find());
    cpus.and_then(CpuCounts::warning).map(|text| Event::Warning(text.into())).into_iter().for_each(&mut *observer);
    let threads = cpus.map(|cpus| cpus.threads(ranks.local_count()));
    let Given { arguments, files } = args.flags.read("learn", threads, &args.foreign, observer)?;
    let mut options = LearnOptions::from_arguments(&arguments)?;
    let read_options = ReadOptions { max_memory: options.solve.max_memory, ..ReadOptions::from_arguments(&arguments)? };
    drop(arguments);
    options.check()?;
    if options.resume && args.output.is_none() {
        return Err(Error::Usage("--resume needs -o, because the checkpoint is stored next to the output".into()));
    } else if args.inputs.is_empty() && read_options.mask.is_some() {
        return Err(Error::Usage("--mask needs an input; name the files that the mask applies to".into()));
    }
    options.solve.spill_folder = Some(outputs::spill_folder(args.output.as_deref().unwrap_or(Path::new(""))));
    options.announce_filters = args.report.is_some();
    let mut context = LearnContext { ranks: ranks.clone(), ..LearnContext::default() };

    // 2. Open the inputs. A given dictionary helps to decide the axes of an array.
    let mut inputs = match args.inputs.is_empty() {
        true => io::samples(&read_options)?.into(),
        false => Inputs::open(&args.inputs, &read_options, options.given_dictionary(), observer)?,
    };

    // 3. Choose the outputs before any work is done. The other ranks have none.
    let choose_paths =
        || LearnPaths::choose(args, OutputPaths::new(args.inputs.iter().chain(&files), read_options.recursive)?);
    let mut paths = ranks.is_first().then(choose_paths).transpose()?;
    if args.dry_run.is_set {
        let forecast = job::forecast_learning(&context, inputs, &options, observer)?;
        if ranks.is_first() {
            console::print_forecast(&forecast, args.json)?;
        }
        return Ok(None);
    }
    let mut spool = None;
    let mut recorder = None;
    let mut interrupt_message = None;
    if let Some(paths) = &mut paths {
        context.checkpoint = Some(paths.claim(args.output.is_some(), choose_paths)?);
        spool = paths
            .codes
            .is_some()
            .then(|| CodesSpool::new(&options.solve.spill_folder(), options.solve.device.precision));
        // The report reads the first input.
        let budget = MemoryBudget::new(options.solve.max_memory, ranks.local_count());
        inputs.set_memory_limit(budget, options.solve.piece_folder());
        recorder = paths.report.is_some().then(|| RunRecorder::new(command_line, ranks.count(), &inputs));
        interrupt_message = Some(match ranks.count() {
            1 => "stopping and saving after this iteration; press Ctrl-C again to quit without saving".into(),
            _ => format!("stopping, because a signal arrived or another rank has ended; {}", paths.resume_hint()),
        });
    }
    options.solve.interrupt = Some(interrupts.defer(interrupt_message));

    // 4. Learn.
    let wants_codes = args.save_codes.is_some();
    let on_codes = &mut |codes| spool.as_mut().map_or(Ok(()), |spool| spool.add_all(codes));
    // This note waits for the first event, so that a run that is refused prints only its error.
    let mut samples_note = (ranks.is_first() && args.inputs.is_empty())
        .then_some("no input was given, so the dictionary is learned from the embedded sample photographs");
    let on_event = &mut |event| {
        samples_note.take().into_iter().for_each(console::print_message);
        recorder.iter_mut().for_each(|recorder| recorder.record_event(&event));
        observer(event);
    };
    let (dictionary, report) = job::learn_on(&context, inputs, &options, wants_codes.then_some(on_codes), on_event)?;
    drop(console);

    // 5. Write the outputs.
    let Some(paths) = paths else { return Ok(None) };
    let mut staged = StagedFiles::default();
    staged.dictionary(&paths.dictionary, &dictionary)?;
    if let Some((path, spool)) = paths.codes.as_ref().zip(spool) {
        staged.spooled_codes(path, spool)?;
    }
    outputs::draw_filters(
        &mut staged,
        &drawing_path(&paths.dictionary.with_extension("png")),
        &dictionary,
        options.solve.max_memory,
    )?;
    if let Some((path, recorder)) = paths.report.as_ref().zip(recorder) {
        staged.text(path, &recorder.into_html(&dictionary, &report, &options.solve))?;
    }
    outputs::finish(staged, Some(console::format_report(&report, args.json)?))?;

    // 6. Remove the checkpoint, unless a later run may need it.
    let reason = report.stop_reason;
    let checkpoint = context.checkpoint.expect("the first rank has a checkpoint");
    if !keeps_checkpoint(&options, reason) {
        checkpoint.remove()?;
    } else if matches!(reason, StopReason::Interrupted | StopReason::TimeLimit) && checkpoint.path().exists() {
        console::print_message(paths.resume_hint());
    }
    Ok(Some(reason))
}

/// The files that `learn` writes.
struct LearnPaths {
    dictionary: PathBuf,
    codes: Option<PathBuf>,
    report: Option<PathBuf>,
}

impl LearnPaths {
    /// Fails if an output cannot be written, or would replace an input or another output.
    fn choose(args: &LearnArgs, mut outputs: OutputPaths) -> Result<Self> {
        let mut optional = |flag: &str, given: &Option<PathBuf>, default: &str| {
            given.is_some().then(|| outputs.choose(flag, given.clone(), Path::new(default), &[])).transpose()
        };
        let codes = optional("--save-codes", &args.save_codes, "codes.npz")?;
        let report = optional("--report", &args.report, "report.html")?;
        // A default name is not free while another run holds the lock of its checkpoint.
        let companions = ["png", CHECKPOINT_EXTENSION, "checkpoint.lock"];
        let dictionary = outputs.choose("-o", args.output.clone(), Path::new("dictionary.npz"), &companions)?;
        Ok(Self { dictionary, codes, report })
    }

    /// Locks the checkpoint, and with it the dictionary's name. If another run has taken a default name since it was
    /// chosen, the paths are chosen again.
    fn claim(&mut self, is_named: bool, choose: impl Fn() -> Result<Self>) -> Result<Checkpoint> {
        loop {
            let claimed = Checkpoint::claim(&self.dictionary.with_extension(CHECKPOINT_EXTENSION));
            if is_named || (claimed.is_ok() && !self.dictionary.exists()) {
                return claimed;
            }
            let taken = std::mem::replace(self, choose()?);
            if taken.dictionary == self.dictionary {
                return claimed;
            }
        }
    }

    fn resume_hint(&self) -> String {
        format!(
            "to continue, run the same command with -o {} --resume",
            console::shell_quote(self.dictionary.as_os_str())
        )
    }
}
