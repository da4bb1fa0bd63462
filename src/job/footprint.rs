//! The memory that a back end takes, in proportion to the positions that it holds.

use super::method::nonzeros_a_sample;
use super::options::SolveOptions;
use crate::backend::{CodeWeights, Method, Problem, gpu};
use crate::device::{Device, DeviceKind};
use crate::error::Result;
use crate::model::{Border, Boundary, InputInfo, Medium, Precision, Shape, Signal};

const MIB: f64 = (1 << 20) as f64;
/// The program with its threads, and a GPU's driver with its compiler and staging buffers.
const PROGRAM: f64 = 16.0 * MIB;
const THREAD: f64 = MIB;
const DRIVER: f64 = 240.0 * MIB;
/// The drivers that looking for a GPU loads, even if it finds none.
const SEARCH: f64 = 72.0 * MIB;

/// The size of some examples as the solver gets them: with their borders, and their channels matched.
#[derive(Debug, Clone, Copy)]
pub struct Extent {
    pub largest: Shape,
    pub examples: usize,
    pub positions: usize,
    /// The most that one item holds.
    pub positions_of_an_item: usize,
    pub has_one_shape: bool,
    pub is_masked: bool,
}

impl Extent {
    pub fn of(infos: &[InputInfo], (channels, filter): (usize, Shape), boundary: Boundary) -> Self {
        let outer = |info: &InputInfo| Border::new(boundary, info.shape, filter).outer;
        let split = |info: &InputInfo| if channels == 1 { info.channels } else { 1 };
        let positions = |info: &InputInfo| {
            let growth = outer(info).volume() as f64 / info.shape.volume() as f64;
            (growth * (split(info) * info.positions) as f64).round() as usize
        };
        let is_even =
            |info: &InputInfo| info.shape == infos[0].shape && info.positions == info.examples * info.shape.volume();
        Self {
            largest: infos.iter().map(outer).max_by_key(Shape::volume).unwrap_or(filter),
            examples: infos.iter().map(|info| split(info) * info.examples).sum(),
            positions: infos.iter().map(positions).sum(),
            positions_of_an_item: infos.iter().map(positions).max().unwrap_or(0),
            has_one_shape: infos.iter().all(is_even),
            is_masked: boundary == Boundary::Masked || infos.iter().any(|info| info.is_masked),
        }
    }

    pub fn of_one(shape: Shape, is_masked: bool) -> Self {
        let positions = shape.volume();
        Self { largest: shape, examples: 1, positions, positions_of_an_item: positions, has_one_shape: true, is_masked }
    }
}

/// Bytes for one back end, and for each position on it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cost {
    pub fixed: f64,
    pub each: f64,
}

impl Cost {
    pub fn of(self, positions: usize) -> f64 {
        self.fixed + self.each * positions as f64
    }

    /// The positions that fit in so many bytes.
    pub fn fit(self, bytes: f64) -> usize {
        if self.each > 0.0 { ((bytes - self.fixed) / self.each) as usize } else { usize::MAX }
    }

    pub fn plus(self, each: f64) -> Self {
        Self { each: self.each + each, ..self }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Footprint {
    /// Of the process with no job.
    pub base: f64,
    /// The host's includes the device's, where they are one memory.
    pub host: Cost,
    pub device: Cost,
    /// The rest are for each position: the bytes of the signals in f64, of what preprocessing removed,
    /// of the codes as they are read out, and of all that is parked.
    pub signals: f64,
    pub removed: f64,
    pub codes: f64,
    pub parked: f64,
}

impl Footprint {
    /// `beta` is relative. The codes' density is an estimate, and all else is counted.
    pub fn new(
        problem: Problem<'_>,
        extent: &Extent,
        beta: f64,
        (device, method): (&Device, Method),
        options: &SolveOptions,
    ) -> Result<Self> {
        let channels = problem.channels as f64;
        let filters = problem.filters as f64;
        let nonzeros = 2.0 * channels * nonzeros_a_sample(beta);
        let masks = f64::from(extent.is_masked);
        let word = if options.device.precision == Precision::F64 { 8.0 } else { 4.0 };
        let weights = if matches!(problem.weights, CodeWeights::PerCode(_)) { 4.0 * filters } else { 0.0 };
        let taps = filters * problem.taps() as f64;
        let mut on_device = Cost::default();
        let mut base = PROGRAM + THREAD * rayon::current_num_threads() as f64;
        let has_looked = options.device.kind == DeviceKind::Auto && !Device::is_small(problem, method);
        base += if has_looked && matches!(device, Device::Cpu(_)) { SEARCH } else { 0.0 };
        let host = match device {
            Device::Cpu(_) if method == Method::WorkingSet => {
                Cost { fixed: 300.0 * taps, each: channels * (24.0 + 20.0 * masks) + (24.0 + 12.0 * masks) * nonzeros }
            }
            Device::Cpu(_) => {
                let spectra = word * channels * (2.0 * filters + channels + 1.0);
                let volume = extent.largest.volume() as f64;
                let each = word * (3.0 * filters + channels * (12.0 + 6.0 * masks)) + 32.0 * nonzeros;
                let cost = Cost { fixed: 200.0 * taps + 64.0 * volume * rayon::current_num_threads() as f64, each };
                if extent.has_one_shape {
                    Cost { fixed: cost.fixed + spectra * volume, ..cost }
                } else {
                    cost.plus(spectra)
                }
            }
            Device::Gpu(context, _) => {
                let bytes = |count: usize| {
                    let hollow = vec![Signal::new("an input", Medium::Array, extent.largest, Vec::new()); count];
                    let problem =
                        Problem { signals: &hollow, squared_weight: extent.is_masked.then_some(1.0), ..problem };
                    gpu::bytes(problem, context.limits, method != Method::Published).map(|bytes| bytes as f64)
                };
                let one = bytes(1)?;
                let volume = extent.largest.volume() as f64;
                on_device = match extent.examples.min(9) {
                    count @ 2.. if extent.has_one_shape => {
                        let each = (bytes(count)? - one).max(0.0) / (count - 1) as f64;
                        Cost { fixed: (one - each).max(0.0), each: each / volume }
                    }
                    _ => Cost { fixed: 0.0, each: one / volume },
                };
                base += DRIVER;
                // The spectral kernels' state passes through the host as a dense array.
                let transfers = 16.0 * channels
                    + 16.0 * nonzeros
                    + if problem.grouped || weights > 0.0 { 8.0 * filters } else { 0.0 };
                let shared = if context.shares_memory { on_device } else { Cost::default() };
                Cost { fixed: shared.fixed + 200.0 * taps, each: shared.each + transfers }
            }
        };
        Ok(Self {
            base,
            host: host.plus(weights),
            device: on_device,
            signals: 8.0 * channels * (1.0 + masks),
            removed: 16.0 * channels,
            codes: 32.0 * nonzeros,
            parked: word * channels * 2.0 * (1.0 + masks) + 24.0 * nonzeros,
        })
    }
}
