//! The flags that several commands share.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use dcsc_gpu::io::{self, Decimal, ForeignArray, MaskSource, ReadOptions};
use dcsc_gpu::{
    Beta, Boundary, Bytes, Coder, DeviceKind, DeviceOptions, Dictionary, Error, Observer, Precision, Preprocessing,
    Result, Schedule, Shape, SolveOptions,
};

const DEFAULT_HIGHPASS_WEIGHT: f64 = 5.0;
const MOST_THREADS: usize = 4096;

#[derive(Clone, Copy, ValueEnum)]
enum DeviceName {
    Auto,
    Gpu,
    Vulkan,
    Metal,
    Dx12,
    Cpu,
}

#[derive(Clone, Copy, ValueEnum)]
enum PrecisionName {
    F32,
    F64,
}

#[derive(Clone, Copy, ValueEnum)]
enum PreprocessName {
    Contrast,
    Highpass,
    None,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum BoundaryName {
    Circular,
    Reflect,
    Masked,
}

#[derive(Clone, Copy, ValueEnum)]
enum ScheduleName {
    Fast,
    Paper,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum CoderName {
    Auto,
    Admm,
    WorkingSet,
}

impl From<BoundaryName> for Boundary {
    fn from(name: BoundaryName) -> Self {
        match name {
            BoundaryName::Circular => Self::Circular,
            BoundaryName::Reflect => Self::Reflect,
            BoundaryName::Masked => Self::Masked,
        }
    }
}

impl From<CoderName> for Coder {
    fn from(name: CoderName) -> Self {
        match name {
            CoderName::Auto => Self::Auto,
            CoderName::Admm => Self::Admm,
            CoderName::WorkingSet => Self::WorkingSet,
        }
    }
}

pub fn count(text: &str) -> std::result::Result<usize, &'static str> {
    text.parse().map(NonZeroUsize::get).map_err(|_| "give a whole number of at least 1")
}

fn frame_range(text: &str) -> std::result::Result<Range<usize>, &'static str> {
    let bound = |text: &str, default: usize| if text.is_empty() { Some(default) } else { text.parse().ok() };
    text.split_once(':')
        .and_then(|(start, end)| Some(bound(start, 0)?..bound(end, usize::MAX)?))
        .filter(|range| !range.is_empty())
        .ok_or("give A:B with A below B, as in 0:10 for the first ten frames")
}

#[derive(Args)]
#[command(next_help_heading = "Device")]
pub struct DeviceFlags {
    /// Where to compute. `auto` never takes a software adapter; `vulkan` does if there is no other
    #[arg(long, value_enum, default_value = "auto")]
    device: DeviceName,
    /// An index from `dcsc-gpu devices`, or part of a name
    #[arg(long, value_name = "INDEX|NAME")]
    adapter: Option<String>,
    /// CPU threads [default: all that the process may use]
    #[arg(long, value_name = "N", value_parser = count)]
    threads: Option<usize>,
    /// f64 is for the CPU
    #[arg(long, value_enum, default_value = "f32")]
    precision: PrecisionName,
}

impl DeviceFlags {
    /// Also sizes the process's thread pool.
    pub fn apply(&self) -> Result<DeviceOptions> {
        // With this thread in the pool, the solver's short steps need not wake another and wait for it.
        let threads = self.threads.unwrap_or(0).min(MOST_THREADS);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread().build_global();
        pool.map_err(|error| Error::Usage(format!("threads cannot be started: {error}; pass a smaller --threads")))?;
        let mut options = DeviceOptions::default();
        options.kind = match self.device {
            DeviceName::Auto => DeviceKind::Auto,
            DeviceName::Gpu => DeviceKind::Gpu,
            DeviceName::Vulkan => DeviceKind::Vulkan,
            DeviceName::Metal => DeviceKind::Metal,
            DeviceName::Dx12 => DeviceKind::Dx12,
            DeviceName::Cpu => DeviceKind::Cpu,
        };
        options.adapter = self.adapter.clone();
        options.precision = match self.precision {
            PrecisionName::F32 => Precision::F32,
            PrecisionName::F64 => Precision::F64,
        };
        Ok(options)
    }
}

// All that `verify` and `bench` take.
#[derive(Args)]
pub struct CheckFlags {
    /// Print one JSON object on stdout
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub device: DeviceFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Memory")]
pub struct MemoryFlags {
    /// The most memory to take, as 500M or 2G, and likewise on a GPU [default: what is free]
    #[arg(long, value_name = "SIZE")]
    max_memory: Option<Bytes>,
    /// Print the memory plan and an estimate of the time, and write nothing
    #[arg(long)]
    pub dry_run: bool,
}

impl MemoryFlags {
    pub fn limit(&self) -> Option<u64> {
        self.max_memory.map(|Bytes(bytes)| bytes)
    }

    pub fn for_reading(&self, input: &InputFlags) -> ReadOptions {
        let mut options = input.options();
        options.max_memory = self.limit();
        options
    }
}

#[derive(Args)]
#[command(next_help_heading = "Input")]
pub struct InputFlags {
    /// Turn colour into luma
    #[arg(long, visible_alias = "gray")]
    grey: bool,
    /// A folder's pictures, or a TIFF's pages, are the frames of one example
    #[arg(long, visible_alias = "volume")]
    video: bool,
    /// Keep frames A to B − 1, counting from 0
    #[arg(long, value_name = "A:B", value_parser = frame_range)]
    frames: Option<Range<usize>>,
    /// Scale to HEIGHTxWIDTH, or to TIMExHEIGHTxWIDTH
    #[arg(long, value_name = "SIZE")]
    resize: Option<Shape>,
    /// Shrink until neither height nor width exceeds N
    #[arg(long, value_name = "N", value_parser = count)]
    max_side: Option<usize>,
    /// A letter for each axis of an array: n examples, c channels, t or z, y, x
    #[arg(long, value_name = "LETTERS")]
    axes: Option<String>,
    /// Each sample's weight, from 0 (missing) to 1: a picture, clip or array; or the input's alpha or NaNs
    #[arg(long, value_name = "FILE|alpha|nan")]
    pub mask: Option<PathBuf>,
    /// An array of an .npz or .mat file [default: the only one], or a table's columns, as 2,3 or by name
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// A table's decimal mark, where its numbers do not tell
    #[arg(long, value_enum)]
    decimal: Option<DecimalName>,
    /// Read a folder's subfolders too
    #[arg(short, long)]
    pub recursive: bool,
    /// Pass over files that are damaged or of a format that cannot be read
    #[arg(long)]
    skip_unreadable: bool,
    #[command(flatten)]
    pub foreign: ForeignFlags,
}

#[derive(Clone, Copy, ValueEnum)]
enum DecimalName {
    Point,
    Comma,
}

#[derive(Args)]
pub struct ForeignFlags {
    /// A letter for each axis of another tool's filters: k filters, c channels, t or z, y, x
    #[arg(long, value_name = "LETTERS")]
    dictionary_axes: Option<String>,
    /// The array of an .npz or .mat file that holds those filters [default: the only one]
    #[arg(long, value_name = "NAME")]
    dictionary_key: Option<String>,
}

impl ForeignFlags {
    pub fn are_given(&self) -> bool {
        self.dictionary_axes.is_some() || self.dictionary_key.is_some()
    }

    pub fn read_dictionary(&self, path: &Path, observer: Observer<'_>) -> Result<Dictionary> {
        let mut foreign = ForeignArray::default();
        (foreign.axes, foreign.key) = (self.dictionary_axes.clone(), self.dictionary_key.clone());
        io::read_dictionary(path, &foreign, observer)
    }
}

impl InputFlags {
    pub fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        (options.grey, options.video, options.frames) = (self.grey, self.video, self.frames.clone());
        (options.resize, options.max_side, options.axes) = (self.resize, self.max_side, self.axes.clone());
        (options.key, options.recursive, options.skip_unreadable) =
            (self.key.clone(), self.recursive, self.skip_unreadable);
        options.decimal = self.decimal.map(|name| match name {
            DecimalName::Point => Decimal::Point,
            DecimalName::Comma => Decimal::Comma,
        });
        options.mask = self.mask.clone().map(|mask| match mask.to_str() {
            Some("alpha") => MaskSource::Alpha,
            Some("nan" | "NaN") => MaskSource::Nan,
            _ => MaskSource::File(mask),
        });
        options
    }
}

#[derive(Args)]
#[command(next_help_heading = "Solver")]
pub struct SolveFlags {
    /// The weight of ‖z‖₁ [default: the dictionary's; else 0.5 after `contrast`; else a ratio of 0.1]
    #[arg(long, allow_hyphen_values = true)]
    beta: Option<f64>,
    /// Set β to R·‖Dᵀx‖∞ at the start
    #[arg(long, value_name = "R", conflicts_with = "beta", allow_hyphen_values = true)]
    beta_ratio: Option<f64>,
    /// [default: the dictionary's; else `contrast` for pictures and video, `none` for the rest]
    #[arg(long, value_enum)]
    preprocess: Option<PreprocessName>,
    /// The smoothness of what `--preprocess highpass` removes [default: 5]
    #[arg(long, value_name = "W", allow_hyphen_values = true)]
    highpass_weight: Option<f64>,
    /// What lies beyond the edges: the opposite edge, the mirrored input, or missing samples
    #[arg(long, value_enum, default_value = "circular")]
    boundary: BoundaryName,
    /// Keep z ≥ 0
    #[arg(long)]
    non_negative_codes: bool,
    /// An array that multiplies β: (K), (K, …) for each position, or (N, K, …) for each example too
    #[arg(long, value_name = "FILE")]
    pub l1_weights: Option<PathBuf>,
    /// Add ½A‖z‖², the elastic net
    #[arg(long, value_name = "A", default_value_t = 0.0, allow_hyphen_values = true)]
    l2_weight: f64,
    /// Add G times the sum over positions of the codes' norm across the filters
    #[arg(long, value_name = "G", default_value_t = 0.0, allow_hyphen_values = true)]
    group_weight: f64,
    /// `paper` is Algorithm 1 as published
    #[arg(long, value_enum, default_value = "fast")]
    schedule: ScheduleName,
    /// `working-set` is the CPU's. GPUs, f64, groups, --rho and the paper schedule mean `admm`
    #[arg(long, value_enum, default_value = "auto")]
    coder: CoderName,
    /// Hold ADMM's step at this value [default: the schedule's]
    #[arg(long, allow_hyphen_values = true)]
    rho: Option<f64>,
    /// Stop when the objective has settled to this relative change; 0 turns it off
    #[arg(long, default_value_t = SolveOptions::default().tolerance, allow_hyphen_values = true)]
    tolerance: f64,
    /// Outer iterations for `learn`, ADMM iterations or sweeps for `encode`
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    max_iterations: Option<usize>,
    /// Stop at the first check after this long
    #[arg(long, value_name = "SECONDS", allow_hyphen_values = true)]
    time_limit: Option<f64>,
    /// Stop at this objective; it turns the tolerance off
    #[arg(long, value_name = "F", allow_hyphen_values = true)]
    target_objective: Option<f64>,
    #[command(flatten)]
    pub memory: MemoryFlags,
    #[command(flatten)]
    device: DeviceFlags,
}

impl SolveFlags {
    pub fn apply(&self) -> Result<SolveOptions> {
        let mut options = SolveOptions::default();
        options.beta = self.beta.map(Beta::Value).or(self.beta_ratio.map(Beta::Ratio));
        options.preprocessing = match (self.preprocess, self.highpass_weight) {
            (Some(PreprocessName::Highpass), weight) => {
                Some(Preprocessing::Highpass { weight: weight.unwrap_or(DEFAULT_HIGHPASS_WEIGHT) })
            }
            (_, Some(_)) => return Err(Error::Usage("--highpass-weight needs --preprocess highpass".into())),
            (Some(PreprocessName::Contrast), _) => Some(Preprocessing::Contrast),
            (Some(PreprocessName::None), _) => Some(Preprocessing::None),
            (None, _) => None,
        };
        options.boundary = self.boundary.into();
        (options.l2_weight, options.group_weight) = (self.l2_weight, self.group_weight);
        options.non_negative_codes = self.non_negative_codes;
        options.l1_weights = self.l1_weights.as_deref().map(io::read_l1_weights).transpose()?;
        options.schedule = match self.schedule {
            ScheduleName::Fast => Schedule::Fast,
            ScheduleName::Paper => Schedule::Paper,
        };
        options.coder = self.coder.into();
        (options.rho, options.tolerance, options.max_iterations) = (self.rho, self.tolerance, self.max_iterations);
        (options.time_limit, options.target_objective) = (self.time_limit, self.target_objective);
        (options.max_memory, options.device) = (self.memory.limit(), self.device.apply()?);
        Ok(options)
    }
}
