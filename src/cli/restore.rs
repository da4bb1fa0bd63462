//! The `denoise`, `inpaint` and `deblur` commands.

use std::path::PathBuf;

use super::console::{self, Console};
use super::flags::{DeclaredFlags, DryRunFlag, ForeignFlags, Given};
use super::outputs::{self, OutputPaths, OutputTypeFlag};
use crate::options::{Declared, ReadOptions};
use crate::output::quantise_as_written;
use crate::{Error, Observer, Repair, Report, RestoreOptions, Restored, Result, Signal, io, quality};

#[derive(clap::Args)]
pub struct RestoreArgs {
    /// Pictures, video clips, sound files, arrays, tables, or folders of them
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// The file to write: .png, .jpg, .tif, .nii, .nii.gz, .mrc, .npy, .wav, .gif, .y4m or a video. A folder gets one file for each input
    #[arg(short, long, value_name = "OUTPUT")]
    output: PathBuf,
    #[command(flatten)]
    output_type: OutputTypeFlag,
    /// The clean original. The PSNR and SSIM of the result against this file are printed
    #[arg(long, value_name = "FILE")]
    reference: Option<PathBuf>,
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

/// The object that `--json` prints.
#[derive(serde::Serialize)]
struct RestoreSummary {
    #[serde(flatten)]
    report: Report,
    sigma: Option<f64>,
    #[serde(flatten)]
    quality: Option<crate::Quality>,
}

/// `command` is `denoise`, `inpaint` or `deblur`.
pub fn run(command: &str, mut args: RestoreArgs) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let Given { arguments, files } = args.flags.read(command, None, &args.foreign, observer)?;
    let options = RestoreOptions::from_arguments(&arguments)?;
    options.check()?;
    let (repair, read_options) = Repair::from_arguments(&arguments)?;
    let read_options = ReadOptions { max_memory: options.max_memory, ..read_options };
    let mut signals = io::read_signals(&args.inputs, &read_options, options.dictionary.as_ref(), observer)?;
    if matches!(repair, Repair::Inpaint)
        && read_options.mask.is_none()
        && signals.iter().all(|signal| signal.mask.is_none())
    {
        return Err(Error::Usage(
            "inpaint needs --mask, or an input with NaN; give a file in which 0 marks the missing samples, or `alpha`"
                .into(),
        ));
    }
    let read_options = ReadOptions { mask: None, invert_mask: false, ..read_options };
    // The reference is read before and after the run, so that it takes no memory during the run.
    let read_reference = |observer: Observer<'_>| {
        let dictionary = options.dictionary.as_ref();
        let read = |path| io::read_signals(std::slice::from_ref(path), &read_options, dictionary, observer);
        args.reference.as_ref().map(read).transpose()
    };
    read_reference(observer)?.map_or(Ok(()), |reference| quality::check_references(&signals, &reference))?;
    let paths = OutputPaths::new(args.inputs.iter().chain(&args.reference).chain(&files), read_options.recursive)?;
    args.output_type.check_files(&paths, &args.output, &mut signals)?;
    if args.dry_run.is_set {
        return console::print_forecast(&repair.forecast(signals, &options, observer)?, args.json);
    }

    let Restored { signals, sigma, report, .. } = repair.run(signals, &options, observer)?;
    drop(console);
    args.output_type.choose(&args.output, &signals);
    let compare = |reference: Vec<Signal>| match args.output_type.keeps_type() {
        true => quality::compare(&quantise_as_written(&args.output, signals.clone()), &reference),
        false => quality::compare(&signals, &reference),
    };
    // The result is staged even if the reference can no longer be read.
    let quality = read_reference(&mut |_| {}).and_then(|reference| reference.map(compare).transpose());
    let signals = args.output_type.apply(signals);
    let staged = outputs::stage_signals(&args.output, &signals, &mut |event| Console::new().show(event))?;
    let quality = quality?;
    let text = match args.json {
        true => Some(console::to_json(&RestoreSummary { report, sigma, quality })?),
        false => quality.map(|quality| format!("PSNR {:.2} dB, SSIM {:.4}", quality.psnr, quality.ssim)),
    };
    outputs::finish(staged, text)
}
