//! `denoise` and `inpaint`.

use std::path::PathBuf;

use clap::ValueEnum;
use dcsc_gpu::io;
use dcsc_gpu::{Error, Forecast, Noise, Observer, Report, RestoreOptions, Restored, Result, Shape, Signal};

use super::console::{self, Console};
use super::flags::{self, BoundaryName, CoderName, DeviceFlags, InputFlags, MemoryFlags};
use super::outputs::{self, Outputs};

#[derive(Clone, Copy, ValueEnum)]
enum NoiseName {
    Gaussian,
    Poisson,
    Impulse,
}

#[derive(clap::Args)]
pub struct DenoiseArguments {
    /// `poisson` is for photon counts, and `impulse` for salt and pepper and hot pixels
    #[arg(long, value_enum, default_value = "gaussian")]
    noise: NoiseName,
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
    #[arg(short, long, value_name = "FILE")]
    dictionary: Option<PathBuf>,
    /// Refine the dictionary on the input
    #[arg(long)]
    adapt: bool,
    /// The deviation of Gaussian noise in the file's own units, such as 25 for 8 bits [`denoise` estimates it]
    #[arg(long, allow_hyphen_values = true)]
    sigma: Option<f64>,
    /// The clean original, to print the result's PSNR and SSIM against
    #[arg(long, value_name = "FILE")]
    reference: Option<PathBuf>,
    /// Learn this many filters from the input
    #[arg(short = 'k', long, value_name = "K", value_parser = flags::count, allow_negative_numbers = true)]
    filters: Option<usize>,
    /// Learn filters of this size from the input
    #[arg(long, value_name = "SIZE")]
    filter_size: Option<Shape>,
    /// The seed of what is learned
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// What lies beyond the edges: `reflect` or `masked`
    #[arg(long, value_enum, default_value = "reflect", hide_possible_values = true)]
    boundary: BoundaryName,
    /// `working-set` is the CPU's. GPUs and f64 mean `admm`
    #[arg(long, value_enum, default_value = "auto")]
    coder: CoderName,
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
    quality: Option<dcsc_gpu::Quality>,
}

pub fn denoise(DenoiseArguments { noise, rest }: DenoiseArguments) -> Result<()> {
    let noise = match noise {
        NoiseName::Gaussian => Noise::Gaussian,
        NoiseName::Poisson => Noise::Poisson,
        NoiseName::Impulse => Noise::Impulse,
    };
    run(rest, noise, dcsc_gpu::denoise, dcsc_gpu::forecast_denoising)
}

pub fn inpaint(arguments: Arguments) -> Result<()> {
    if arguments.input.mask.is_none() {
        return Err(Error::Usage(
            "inpaint needs --mask: a file in which 0 marks what is missing, or alpha, or nan".into(),
        ));
    }
    run(arguments, Noise::default(), dcsc_gpu::inpaint, dcsc_gpu::forecast_inpainting)
}

type Job<T> = fn(Vec<Signal>, &RestoreOptions, Observer<'_>) -> Result<T>;

fn run(arguments: Arguments, noise: Noise, restore: Job<Restored>, forecast: Job<Forecast>) -> Result<()> {
    let mut console = Console::new();
    let (observer, mut options) = (&mut |event| console.show(event), RestoreOptions::default());
    (options.device, options.coder, options.boundary) =
        (arguments.device.apply()?, arguments.coder.into(), arguments.boundary.into());
    (options.filters, options.filter_size, options.seed) = (arguments.filters, arguments.filter_size, arguments.seed);
    (options.noise, options.sigma, options.adapt) = (noise, arguments.sigma, arguments.adapt);
    options.dictionary = arguments
        .dictionary
        .as_ref()
        .map(|path| arguments.input.foreign.read_dictionary(path, observer))
        .transpose()?;
    options.max_memory = arguments.memory.limit();
    options.check()?;

    let mut reading = arguments.memory.for_reading(&arguments.input);
    let signals = io::read_signals(&arguments.inputs, &reading, options.dictionary.as_ref(), observer)?;
    reading.mask = None;
    // The reference is read twice, so that it takes no memory in between.
    let compare = |signals: &[Signal], observer: Observer<'_>| {
        let mut read = |path: &PathBuf| {
            io::read_signals(std::slice::from_ref(path), &reading, options.dictionary.as_ref(), observer)
        };
        arguments.reference.as_ref().map(|path| dcsc_gpu::compare(signals, &read(path)?)).transpose()
    };
    compare(&signals, observer)?;
    let others = [&arguments.dictionary, &arguments.reference, &arguments.input.mask];
    Outputs::apart_from(arguments.inputs.iter().chain(others.into_iter().flatten()), arguments.input.recursive)?
        .check_signals(&arguments.output, &signals)?;
    if arguments.memory.dry_run {
        return console::print_forecast(&forecast(signals, &options, observer)?, arguments.json);
    }

    let Restored { signals, sigma, report, .. } = restore(signals, &options, observer)?;
    drop(console);
    let drafts = outputs::draft_signals(&arguments.output, &signals, &mut |event| Console::new().show(event))?;
    let quality = compare(&io::as_written(&arguments.output, signals), &mut |_| {})?;
    let text = match arguments.json {
        true => Some(console::json(&Summary { report, sigma, quality })?),
        false => quality.map(|quality| format!("PSNR {:.2} dB, SSIM {:.4}", quality.psnr, quality.ssim)),
    };
    outputs::finish(drafts, text)
}
