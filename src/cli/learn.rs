use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::console::{self, Console};
use super::flags::{BatchFlags, CheckpointFlags, FilterFlags, InputFlags, SolveFlags};
use super::interrupt::Interrupts;
use super::outputs::{self, Outputs};
use super::report::Notebook;
use crate::io::{self, Checkpoint, CodesSpool, Inputs, StagedFiles};
use crate::ranks::Ranks;
use crate::{Error, Event, LearnOptions, Observer, Result, Start, StopReason, job};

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
    /// Also write a web page about the run, as one .html file
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filters: FilterFlags,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    batches: BatchFlags,
    #[command(flatten)]
    solve: SolveFlags,
    #[command(flatten)]
    checkpoints: CheckpointFlags,
}

/// Where the dictionary, the codes and the report go.
struct Paths {
    dictionary: PathBuf,
    codes: Option<PathBuf>,
    report: Option<PathBuf>,
}

impl Arguments {
    fn job(&self, observer: Observer<'_>) -> Result<(Inputs, LearnOptions)> {
        if self.checkpoints.resume && self.output.is_none() {
            return Err(Error::Usage("--resume needs -o, beside which the checkpoint lies".into()));
        } else if self.inputs.is_empty() && self.input.mask.is_some() {
            return Err(Error::Usage("--mask needs an input to go with".into()));
        }
        let mut options = self.filters.options(self.solve.apply()?, &self.batches, &self.input.foreign, observer)?;
        options.solve.spill_folder = Some(outputs::spill_folder(self.output.as_deref().unwrap_or(Path::new(""))));
        let model = match &options.start {
            Some(Start::Dictionary(dictionary)) => Some(dictionary),
            _ => options.fixed_filters.as_ref(),
        };
        let reading = io::ReadOptions { max_memory: options.solve.max_memory, ..self.input.options() };
        let inputs = match self.inputs.is_empty() {
            true => io::samples(&reading)?.into(),
            false => Inputs::open(&self.inputs, &reading, model, observer)?,
        };
        Ok((inputs, LearnOptions { announce_filters: self.report.is_some(), ..options }))
    }

    fn paths(&self) -> Result<Paths> {
        let others = self.filters.files().chain(&self.input.mask).chain(&self.solve.model.l1_weights);
        let mut outputs = Outputs::apart_from(self.inputs.iter().chain(others), self.input.recursive)?;
        let mut optional = |flag: &str, given: &Option<PathBuf>, like: &str| {
            given.is_some().then(|| outputs.choose(flag, given.clone(), Path::new(like), &[])).transpose()
        };
        let codes = optional("--save-codes", &self.save_codes, "codes.npz")?;
        let report = optional("--report", &self.report, "report.html")?;
        // A default name is not free while another run has a lock beside it.
        let beside = ["png", CHECKPOINT, "checkpoint.lock"];
        let dictionary = outputs.choose("-o", self.output.clone(), Path::new("dictionary.npz"), &beside)?;
        Ok(Paths { dictionary, codes, report })
    }
}

/// Returns why the run stopped, if there was one. Only the first of the `ranks` prints and writes.
pub fn run(
    arguments: &Arguments,
    typed: &[OsString],
    interrupts: &Interrupts,
    ranks: &Ranks,
) -> Result<Option<StopReason>> {
    let mut console = Console::new();
    let observer = &mut |event| match event {
        event if ranks.is_first() => console.show(event),
        // Only this rank knows which of its files it passed over.
        Event::Warning(text) if text.starts_with(io::SKIPPED) => console.show(Event::Warning(text)),
        _ => {}
    };
    let (inputs, options) = arguments.job(observer)?;
    let mut options = LearnOptions { ranks: ranks.clone(), ..options };
    let paths = ranks.is_first().then(|| arguments.paths()).transpose()?;
    if arguments.solve.memory.dry_run {
        let forecast = job::forecast_learning(inputs, &options, observer)?;
        return paths.map_or(Ok(()), |_| console::print_forecast(&forecast, arguments.json)).map(|()| None);
    }
    let wants_codes = arguments.save_codes.is_some() || arguments.report.is_some();
    let Some(paths) = paths else {
        options.solve.interrupt = Some(interrupts.defer(String::new()));
        return job::learn_on(&mut None, inputs, &options, wants_codes.then_some(&mut |_| Ok(())), observer)
            .map(|_| None);
    };

    let mut checkpoint = Checkpoint::claim(&paths.dictionary.with_extension(CHECKPOINT))?;
    checkpoint.every = arguments.checkpoints.checkpoint_every;
    checkpoint.resume = arguments.checkpoints.resume;
    let go_on = format!("to go on, run the same command with -o {} --resume", paths.dictionary.display());
    let notebook = paths.report.as_ref().map(|_| Notebook::new(typed, ranks.count(), &inputs));
    options.checkpoint = Some(checkpoint.clone());
    options.solve.interrupt = Some(interrupts.defer(match ranks.count() {
        1 => "stopping and saving after this iteration; Ctrl-C again quits without saving".into(),
        _ => format!("stopping, as a signal came or another rank has ended; {go_on}"),
    }));

    // Said once the run is under way, so that a refusal stays one line.
    let mut remark =
        arguments.inputs.is_empty().then_some("no input was given, so learning from the embedded sample photographs");
    let mut spool = CodesSpool::new(&outputs::spill_folder(&paths.dictionary));
    let each = &mut |part| {
        notebook.iter().for_each(|notebook| notebook.count(&part));
        if paths.codes.is_some() { spool.push(part) } else { Ok(()) }
    };
    let (dictionary, report) = job::learn_on(&mut None, inputs, &options, wants_codes.then_some(each), &mut |event| {
        remark.take().into_iter().for_each(console::say);
        notebook.iter().for_each(|notebook| notebook.note(&event));
        console.show(event);
    })?;
    drop(console);

    let mut staged = StagedFiles::default();
    let reason = report.stop_reason;
    staged.dictionary(&paths.dictionary, &dictionary)?;
    paths.codes.map_or(Ok(()), |path| staged.spooled_codes(&path, spool))?;
    outputs::draw_filters(&mut staged, &io::name_for_drawing(&paths.dictionary.with_extension("png")), &dictionary)?;
    if let Some((path, notebook)) = paths.report.zip(notebook) {
        staged.text(&path, &notebook.into_page(&dictionary, &report, &options.solve))?;
    }
    outputs::finish(staged, Some(console::report(&report, arguments.json)?))?;
    if !options.keeps_checkpoint_after(reason) {
        checkpoint.remove()?;
    } else if matches!(reason, StopReason::Interrupted | StopReason::TimeLimit) && checkpoint.path().exists() {
        console::say(go_on);
    }
    Ok(Some(reason))
}
