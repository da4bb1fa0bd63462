//! Reference implementations of the objective, and helpers that run the library and the command.

use std::path::Path;
use std::process::Command;

use dcsc_gpu::{Beta, Coder, Codes, DeviceKind, Dictionary, Encoded, Precision, Signal, SolveOptions};
use ndarray::{ArrayD, Dimension, IxDyn};
use npyz::WriterBuilder;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

/// A device with a coder, which is ADMM unless the name says otherwise.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Device {
    WorkingSet,
    Cpu,
    Cpu64,
    Vulkan,
    VulkanWorkingSet,
}

pub const DEVICES: [Device; 5] =
    [Device::WorkingSet, Device::Cpu, Device::Cpu64, Device::Vulkan, Device::VulkanWorkingSet];
/// The devices that can run the paper schedule.
pub const ADMM: [Device; 3] = [Device::Cpu, Device::Cpu64, Device::Vulkan];

impl Device {
    pub fn options(self, beta: f64) -> SolveOptions {
        let mut options = SolveOptions::default();
        options.beta = Some(Beta::Value(beta));
        options.device.kind =
            if matches!(self, Self::Vulkan | Self::VulkanWorkingSet) { DeviceKind::Vulkan } else { DeviceKind::Cpu };
        options.device.precision = if self == Self::Cpu64 { Precision::F64 } else { Precision::F32 };
        options.coder = if self.is_working_set() { Coder::WorkingSet } else { Coder::Admm };
        options
    }

    pub fn is_working_set(self) -> bool {
        matches!(self, Self::WorkingSet | Self::VulkanWorkingSet)
    }

    /// The largest relative error allowed between this device's iterates and the exact ones.
    pub fn accuracy(self) -> f64 {
        if self == Self::Cpu64 { 1e-9 } else { 1e-4 }
    }
}

pub trait Values {
    fn values(&self) -> ArrayD<f64>;
}

impl Values for Signal {
    fn values(&self) -> ArrayD<f64> {
        self.to_array().into()
    }
}

impl Values for Dictionary {
    fn values(&self) -> ArrayD<f64> {
        self.to_array().into()
    }
}

pub fn noise(shape: &[usize], seed: u64) -> ArrayD<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    ArrayD::from_shape_simple_fn(IxDyn(shape), || random.sample(rand_distr::StandardNormal))
}

pub fn norm(array: &ArrayD<f64>) -> f64 {
    array.iter().map(|value| value * value).sum::<f64>().sqrt()
}

pub fn error(found: &ArrayD<f64>, expected: &ArrayD<f64>) -> f64 {
    assert_eq!(found.shape(), expected.shape());
    norm(&(found - expected)) / norm(expected)
}

pub fn unit_filters(mut filters: ArrayD<f64>) -> ArrayD<f64> {
    for mut filter in filters.outer_iter_mut() {
        let length = norm(&filter.to_owned());
        filter /= length;
    }
    filters
}

pub fn signals(array: &ArrayD<f64>) -> Vec<Signal> {
    array.outer_iter().map(|example| Signal::from_array("test", example).unwrap()).collect()
}

pub fn dictionary(filters: &ArrayD<f64>) -> Dictionary {
    Dictionary::from_array(filters.view()).unwrap()
}

pub fn encode(x: &ArrayD<f64>, filters: &ArrayD<f64>, options: &SolveOptions) -> Encoded {
    dcsc_gpu::encode(signals(x), &dictionary(filters), options, &mut |_| {}).unwrap()
}

/// The codes as a dense array with axes (example, filter, …). All examples must have one shape.
pub fn dense(codes: &Codes) -> ArrayD<f64> {
    let shape = codes.examples()[0].shape();
    let mut maps = ArrayD::zeros([&[codes.examples().len(), codes.filters()], shape.sizes()].concat());
    for (index, example) in codes.examples().iter().enumerate() {
        for code in example.codes() {
            let at = (index * codes.filters() + code.filter) * shape.volume() + code.position;
            maps.as_slice_mut().unwrap()[at] = code.value;
        }
    }
    maps
}

/// Calls `visit` for each tap of the code at `code`, with the indices of the tap and of the sample under it.
pub fn for_each_tap(code: &[usize], filters: &[usize], maps: &[usize], mut visit: impl FnMut(&[usize], &[usize])) {
    let mut tap = vec![0; filters.len()];
    let mut sample = vec![0; maps.len()];
    tap[0] = code[1];
    sample[0] = code[0];
    for index in 0..filters[1..].iter().product() {
        let mut rest: usize = index;
        for axis in (2..maps.len()).rev() {
            tap[axis] = rest % filters[axis];
            sample[axis] = (code[axis] + tap[axis] + maps[axis] - filters[axis] / 2) % maps[axis];
            rest /= filters[axis];
        }
        // What remains of the index is the channel.
        tap[1] = rest;
        sample[1] = rest;
        visit(&tap, &sample);
    }
}

/// The reconstruction Dz, by direct circular convolution.
pub fn reconstruct(filters: &ArrayD<f64>, codes: &ArrayD<f64>) -> ArrayD<f64> {
    let mut x = ArrayD::zeros([&[codes.shape()[0], filters.shape()[1]], &codes.shape()[2..]].concat());
    for (code, value) in codes.indexed_iter().filter(|(_, value)| **value != 0.0) {
        for_each_tap(code.slice(), filters.shape(), codes.shape(), |tap, sample| x[sample] += value * filters[tap]);
    }
    x
}

pub fn objective(x: &ArrayD<f64>, filters: &ArrayD<f64>, codes: &ArrayD<f64>, beta: f64) -> f64 {
    0.5 * norm(&(x - reconstruct(filters, codes))).powi(2) + beta * codes.abs().sum()
}

pub fn save(path: impl AsRef<Path>, array: &ArrayD<f64>) {
    save_as(path, array.shape(), array.iter().copied());
}

pub fn save_as<T: npyz::AutoSerialize>(path: impl AsRef<Path>, shape: &[usize], values: impl Iterator<Item = T>) {
    let file = std::fs::File::create(path).unwrap();
    let shape = shape.iter().map(|&n| n as u64).collect::<Vec<_>>();
    let options = npyz::WriteOptions::new().default_dtype().shape(&shape);
    let mut writer = options.writer(std::io::BufWriter::new(file)).begin_nd().unwrap();
    writer.extend(values).unwrap();
    writer.finish().unwrap();
}

/// Saves a picture of noise, in the format that the extension of `path` names.
pub fn save_picture(path: impl AsRef<Path>, height: u32, width: u32, colour: bool, seed: u64) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let picture =
        image::DynamicImage::from(image::RgbImage::from_fn(width, height, |_, _| image::Rgb(random.random())));
    if colour { picture } else { picture.into_luma8().into() }.save(path).unwrap();
}

/// An empty folder to run the command in.
pub struct Folder(tempfile::TempDir);

pub struct Outcome {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// A process that a signal ended has the status −1.
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { status: output.status.code().unwrap_or(-1), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path().join(name)
    }

    pub fn names(&self) -> Vec<String> {
        let entries = self.0.path().read_dir().unwrap();
        let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The command with the arguments in `line`, which is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dcsc-gpu"));
        // The program must silence Mesa by itself.
        command.args(line.split(' ')).current_dir(&self.0).env_remove("NODEVICE_SELECT");
        command
    }

    /// Runs the command after the shell command `setup`, such as `ulimit -v 1000`.
    #[cfg(unix)]
    pub fn run_after(&self, setup: &str, line: &str) -> Outcome {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("{setup}; exec \"$0\" {line}"), env!("CARGO_BIN_EXE_dcsc-gpu")]);
        Outcome::of(shell.current_dir(&self.0))
    }

    pub fn run_with(&self, line: &str, variables: &[(&str, &str)]) -> Outcome {
        Outcome::of(self.command(line).envs(variables.iter().copied()))
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// Runs a command that must fail, and returns its error message.
    pub fn refusal(&self, line: &str) -> String {
        let outcome = self.run_with(line, &[]);
        assert_eq!(outcome.status, 1, "{line}: {}", outcome.stderr);
        outcome.stderr.lines().last().unwrap().to_owned()
    }

    /// The samples that the command reads from `input`, with axes `n c [t] [y] x`.
    pub fn samples(&self, input: &str) -> ArrayD<f64> {
        self.run(&format!("convert {input} --to npy -o .read.npy"));
        crate::shared::load(self.path(".read.npy"))
    }

    pub fn run(&self, line: &str) -> Outcome {
        let outcome = self.run_with(line, &[]);
        assert_eq!(outcome.status, 0, "{line}: {}", outcome.stderr);
        outcome
    }

    pub fn json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!("{line} --json")).stdout).unwrap()
    }
}

/// Signals with axes (example, channel, …) under a mask of the same shape.
pub fn masked(array: &ArrayD<f64>, mask: &ArrayD<f64>) -> Vec<Signal> {
    signals(array).into_iter().zip(mask.outer_iter()).map(|(signal, mask)| signal.with_mask(mask).unwrap()).collect()
}

/// The peak signal-to-noise ratio in dB, for a peak of 1.
pub fn psnr(found: &ArrayD<f64>, expected: &ArrayD<f64>) -> f64 {
    -10.0 * (norm(&(found - expected)).powi(2) / found.len() as f64).log10()
}
