//! The `denoise`, `inpaint` and `deblur` commands.

use std::path::PathBuf;

use super::console::{self, Console};
use super::flags::{DeclaredFlags, DeviceFlags, DryRunFlag, InputFlags};
use super::outputs::{self, OutputPaths, OutputTypeFlag};
use crate::job::Forecast;
use crate::options::declaration::heading::RESTORATION;
use crate::restore::{forecast_deblurring, forecast_denoising, forecast_inpainting};
use crate::{DeviceOptions, Error, Observer, Psf, Report, RestoreOptions, Restored, Result, Signal, io, quality};

#[derive(clap::Args)]
pub struct RestoreArgs {
    /// Pictures, video clips, sound files, arrays, tables, or folders of them
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// The file to write: .png, .jpg, .tif, .npy, .wav, .gif, .y4m or a video. A folder gets one file for each input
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
    /// The dictionary to restore with [default: a built-in dictionary for pictures, and a dictionary learned from the
    /// input for other signals]
    #[arg(short, long, value_name = "FILE", help_heading = RESTORATION)]
    dictionary: Option<PathBuf>,
    #[command(flatten)]
    declared: DeclaredFlags<RestoreOptions>,
    #[command(flatten)]
    dry_run: DryRunFlag,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    device: DeviceFlags,
}

#[derive(clap::Args)]
pub struct DeblurArgs {
    #[command(flatten)]
    restore: RestoreArgs,
    /// The point spread function, as a picture or an array. It is scaled to sum 1, and its origin is at ⌊size/2⌋
    #[arg(long, value_name = "FILE", help_heading = RESTORATION, conflicts_with = "psf_sigma")]
    psf: Option<PathBuf>,
    /// A Gaussian point spread function with this standard deviation in samples, or one for each axis as in 3,1.2,1.2
    #[arg(long, value_name = "S", help_heading = RESTORATION, value_delimiter = ',', allow_hyphen_values = true)]
    psf_sigma: Vec<f64>,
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

pub fn denoise(args: RestoreArgs) -> Result<()> {
    run(args.device.apply()?, args, None, &crate::denoise, &forecast_denoising)
}

pub fn inpaint(args: RestoreArgs) -> Result<()> {
    if args.input.mask.is_none() {
        return Err(Error::Usage(
            "inpaint needs --mask; give a file in which 0 marks the missing samples, or `alpha`, or `nan`".into(),
        ));
    }
    run(args.device.apply()?, args, None, &crate::inpaint, &forecast_inpainting)
}

pub fn deblur(DeblurArgs { restore, psf: psf_file, psf_sigma }: DeblurArgs) -> Result<()> {
    // The threads must be set up before any file is read.
    let device = restore.device.apply()?;
    let psf = match &psf_file {
        Some(path) => Psf::read(path)?,
        None if psf_sigma.is_empty() => {
            return Err(Error::Usage("deblur needs the blur; pass --psf FILE or --psf-sigma S".into()));
        }
        None => Psf::gaussian(&psf_sigma)?,
    };
    run(
        device,
        restore,
        psf_file,
        &|signals, options, observer| crate::deblur(signals, &psf, options, observer),
        &|signals, options, observer| forecast_deblurring(signals, &psf, options, observer),
    )
}

type RestoreFn<'a, T> = &'a dyn Fn(Vec<Signal>, &RestoreOptions, Observer<'_>) -> Result<T>;

fn run(
    device: DeviceOptions,
    args: RestoreArgs,
    psf_file: Option<PathBuf>,
    restore: RestoreFn<'_, Restored>,
    forecast: RestoreFn<'_, Forecast>,
) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let mut options = args.declared.options;
    options.device = device;
    options.dictionary =
        args.dictionary.as_ref().map(|path| args.input.foreign.read_dictionary(path, observer)).transpose()?;
    options.check()?;

    let mut read_options = io::ReadOptions { max_memory: options.max_memory, ..args.input.to_options() };
    let mut signals = io::read_signals(&args.inputs, &read_options, options.dictionary.as_ref(), observer)?;
    read_options.mask = None;
    // The reference is read before and after the run, so that it takes no memory during the run.
    let read_reference = |observer: Observer<'_>| {
        let dictionary = options.dictionary.as_ref();
        let read = |path| io::read_signals(std::slice::from_ref(path), &read_options, dictionary, observer);
        args.reference.as_ref().map(read).transpose()
    };
    read_reference(observer)?.map_or(Ok(()), |reference| quality::check_references(&signals, &reference))?;
    let other_inputs = [&args.dictionary, &args.reference, &args.input.mask, &psf_file];
    let paths = OutputPaths::new(args.inputs.iter().chain(other_inputs.into_iter().flatten()), args.input.recursive)?;
    args.output_type.check_files(&paths, &args.output, &mut signals)?;
    if args.dry_run.is_set {
        return console::print_forecast(&forecast(signals, &options, observer)?, args.json);
    }

    let Restored { signals, sigma, report, .. } = restore(signals, &options, observer)?;
    drop(console);
    let compare = |reference: Vec<Signal>| match args.output_type.keeps_type() {
        true => quality::compare(&io::quantise_as_written(&args.output, signals.clone()), &reference),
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
