//! `denoise` and `inpaint`.

use std::path::PathBuf;

use crate::io;
use crate::job::Forecast;
use crate::restore::{forecast_denoising, forecast_inpainting};
use crate::{
    Boundary, Coder, Error, Noise, Observer, Report, RestoreOptions, Restored, Result, Shape, Signal, quality,
};

use super::console::{self, Console};
use super::flags::{self, DeviceFlags, InputFlags, MemoryFlags, choice};
use super::outputs::{self, Outputs};

#[derive(clap::Args)]
pub struct DenoiseArguments {
    /// `poisson` is for photon counts, and `impulse` for salt and pepper and hot pixels
    #[arg(long, value_parser = choice::<Noise>(), default_value = "gaussian", help_heading = "Restoration")]
    noise: Noise,
    #[command(flatten)]
    rest: Arguments,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A picture, clip, sound, array, table, or a folder of them
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// A .png, .jpg, .tif, .npy, .wav, .gif, .y4m or video file, or a folder for a file an input
    #[arg(short, long, value_name = "OUTPUT")]
    output: PathBuf,
    /// [default: a built-in one for pictures, else one learned from the input]
    #[arg(short, long, value_name = "FILE", help_heading = "Restoration")]
    dictionary: Option<PathBuf>,
    /// Refine the dictionary on the input
    #[arg(long, help_heading = "Restoration")]
    adapt: bool,
    /// The deviation of Gaussian noise in the file's own units, such as 25 for 8 bits [`denoise` estimates it]
    #[arg(long, allow_hyphen_values = true, help_heading = "Restoration")]
    sigma: Option<f64>,
    /// The clean original, to print the result's PSNR and SSIM against
    #[arg(long, value_name = "FILE")]
    reference: Option<PathBuf>,
    /// Learn this many filters from the input
    #[arg(short = 'k', long, value_name = "K", value_parser = flags::count, allow_negative_numbers = true, help_heading = "Restoration")]
    filters: Option<usize>,
    /// Learn filters of this size from the input
    #[arg(long, value_name = "SIZE", help_heading = "Restoration")]
    filter_size: Option<Shape>,
    /// The seed of what is learned
    #[arg(long, default_value_t = 0, help_heading = "Restoration")]
    seed: u64,
    /// What lies beyond the edges: `reflect` or `masked`
    #[arg(long, value_parser = choice::<Boundary>(), default_value = "reflect", hide_possible_values = true, help_heading = "Restoration")]
    boundary: Boundary,
    /// `working-set` is the CPU's. GPUs and f64 mean `admm`
    #[arg(long, value_parser = choice::<Coder>(), default_value = "auto", help_heading = "Restoration")]
    coder: Coder,
    /// Print one JSON object on stdout
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    memory: MemoryFlags,
    #[command(flatten)]
    device: DeviceFlags,
}

#[derive(serde::Serialize)]
struct Summary {
    #[serde(flatten)]
    report: Report,
    sigma: Option<f64>,
    #[serde(flatten)]
    quality: Option<crate::Quality>,
}

pub fn denoise(DenoiseArguments { noise, rest }: DenoiseArguments) -> Result<()> {
    run(rest, noise, crate::denoise, forecast_denoising)
}

pub fn inpaint(arguments: Arguments) -> Result<()> {
    if arguments.input.mask.is_none() {
        return Err(Error::Usage(
            "inpaint needs --mask: a file in which 0 marks what is missing, or alpha, or nan".into(),
        ));
    }
    run(arguments, Noise::default(), crate::inpaint, forecast_inpainting)
}

type Job<T> = fn(Vec<Signal>, &RestoreOptions, Observer<'_>) -> Result<T>;

fn run(arguments: Arguments, noise: Noise, restore: Job<Restored>, forecast: Job<Forecast>) -> Result<()> {
    let mut console = Console::new();
    let observer = &mut |event| console.show(event);
    let mut options = RestoreOptions::default();
    options.device = arguments.device.apply()?;
    options.coder = arguments.coder;
    options.boundary = arguments.boundary;
    options.filters = arguments.filters;
    options.filter_size = arguments.filter_size;
    options.seed = arguments.seed;
    options.noise = noise;
    options.sigma = arguments.sigma;
    options.adapt = arguments.adapt;
    options.dictionary = arguments
        .dictionary
        .as_ref()
        .map(|path| arguments.input.foreign.read_dictionary(path, observer))
        .transpose()?;
    options.max_memory = arguments.memory.max_memory;
    options.check()?;

    let mut reading = io::ReadOptions { max_memory: options.max_memory, ..arguments.input.options() };
    let signals = io::read_signals(&arguments.inputs, &reading, options.dictionary.as_ref(), observer)?;
    reading.mask = None;
    // The reference is read twice, so that it takes no memory in between.
    let reference = |observer: Observer<'_>| {
        let read = |path| io::read_signals(std::slice::from_ref(path), &reading, options.dictionary.as_ref(), observer);
        arguments.reference.as_ref().map(read).transpose()
    };
    reference(observer)?.map_or(Ok(()), |reference| quality::check(&signals, &reference))?;
    let others = [&arguments.dictionary, &arguments.reference, &arguments.input.mask];
    Outputs::apart_from(arguments.inputs.iter().chain(others.into_iter().flatten()), arguments.input.recursive)?
        .check_signals(&arguments.output, &signals)?;
    if arguments.memory.dry_run {
        return console::print_forecast(&forecast(signals, &options, observer)?, arguments.json);
    }

    let Restored { signals, sigma, report, .. } = restore(signals, &options, observer)?;
    drop(console);
    let staged = outputs::draft_signals(&arguments.output, &signals, &mut |event| Console::new().show(event))?;
    let quality = reference(&mut |_| {})?
        .map(|reference| quality::compare(&io::as_written(&arguments.output, signals), &reference))
        .transpose()?;
    let text = match arguments.json {
        true => Some(console::json(&Summary { report, sigma, quality })?),
        false => quality.map(|quality| format!("PSNR {:.2} dB, SSIM {:.4}", quality.psnr, quality.ssim)),
    };
    outputs::finish(staged, text)
}
