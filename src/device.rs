//! Which device a run uses.

use fearless_simd::Level;
use serde::Serialize;

use crate::backend::cpu::Admm;
use crate::backend::gpu::{self, Adapter, Context, GpuBackend};
use crate::backend::host::HostBackend;
use crate::backend::profile::{Profile, Roofline};
use crate::backend::working_set::{self, WorkingSet};
use crate::backend::{Backend, Method, Problem, ScheduleParams};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::Precision;

/// The CPU is done before a GPU has compiled its shaders: by ADMM below this many coefficients, and
/// by the working set below this many multiply-adds a scan.
const MIN_GPU_JOB: usize = 100_000;
const MIN_GPU_SCAN: f64 = 2e9;

/// The kind of device to ask for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum DeviceKind {
    /// A hardware GPU or the CPU, whichever should be faster; never a software adapter.
    #[default]
    Auto,
    /// A hardware GPU, or an error.
    Gpu,
    /// The best Vulkan adapter, even a software one.
    Vulkan,
    Metal,
    Dx12,
    Cpu,
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct DeviceOptions {
    pub kind: DeviceKind,
    /// An index from [`devices`], or part of a name.
    pub adapter: Option<String>,
    pub precision: Precision,
}

/// A device, as reports name it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// `vulkan`, `metal`, `dx12` or `cpu`.
    pub backend: String,
    pub name: String,
    pub driver: String,
    /// Whether this is a GPU emulated on the CPU.
    pub software: bool,
}

/// Every adapter, in the order of `--adapter`'s indices, and then the CPU.
pub fn devices() -> Vec<DeviceInfo> {
    Adapter::all().iter().map(describe).chain([Device::Cpu(Precision::F32).info()]).collect()
}

fn describe(adapter: &Adapter) -> DeviceInfo {
    DeviceInfo {
        backend: adapter.api().to_owned(),
        name: adapter.name().to_owned(),
        driver: adapter.driver(),
        software: adapter.is_software(),
    }
}

impl DeviceOptions {
    pub(crate) fn check(&self) -> Result<()> {
        let gpu = self.adapter.is_some() || !matches!(self.kind, DeviceKind::Auto | DeviceKind::Cpu);
        if self.kind == DeviceKind::Cpu && self.adapter.is_some() {
            Err(Error::Usage("--adapter picks a GPU; leave it out with --device cpu".into()))
        } else if gpu && self.precision == Precision::F64 {
            Err(Error::Usage("--precision f64 is for the CPU; pass --device cpu, or leave it out".into()))
        } else {
            Ok(())
        }
    }

    /// The best adapter that these options allow, or why there is none. With `any`, `auto` may take
    /// a software one. Processes take those that are equally good in `turn`.
    fn find_adapter(&self, any: bool, turn: usize) -> Result<Adapter> {
        let api = match self.kind {
            DeviceKind::Vulkan => Some("vulkan"),
            DeviceKind::Metal => Some("metal"),
            DeviceKind::Dx12 => Some("dx12"),
            _ => None,
        };
        let software = api.is_some() || (self.kind == DeviceKind::Auto && (any || self.adapter.is_some()));
        let is_named =
            |index: usize, adapter: &Adapter| match self.adapter.as_ref().map(|name| (name, name.parse::<usize>())) {
                None => true,
                // A large number is a model, as in 4090.
                Some((_, Ok(wanted))) if wanted < 64 => wanted == index,
                Some((name, _)) => adapter.name().to_lowercase().contains(&name.to_lowercase()),
            };
        let allowed = Adapter::all().into_iter().enumerate().filter(|(index, adapter)| {
            api.is_none_or(|api| api == adapter.api())
                && (software || !adapter.is_software())
                && is_named(*index, adapter)
        });
        let mut best: Vec<Adapter> = allowed.map(|(_, adapter)| adapter).collect();
        // One card may be listed once for each API.
        let kind = best.iter().min_by_key(|adapter| adapter.rank()).map(|adapter| (adapter.rank(), adapter.api()));
        best.retain(|adapter| Some((adapter.rank(), adapter.api())) == kind);
        turn.checked_rem(best.len()).map(|index| best.swap_remove(index)).ok_or_else(|| {
            let kind = api.unwrap_or(if software { "GPU" } else { "hardware GPU" });
            Error::Device(match &self.adapter {
                Some(name) => format!("--adapter {name} matches no {kind} adapter; `dcsc-gpu devices` lists them"),
                None => format!(
                    "no {kind} adapter was found; install its driver, see `dcsc-gpu devices`, or pass --device cpu"
                ),
            })
        })
    }
}

pub(crate) enum Device {
    Cpu(Precision),
    Gpu(Context, DeviceInfo),
}

impl Device {
    /// For a job that the CPU would run by `on_cpu`, in the process whose `turn` it is on this machine.
    pub fn open(
        options: &DeviceOptions,
        problem: Problem<'_>,
        (on_cpu, turn): (Method, usize),
        observer: Observer<'_>,
    ) -> Result<Self> {
        let cpu = Self::Cpu(options.precision);
        if options.kind == DeviceKind::Cpu || options.precision == Precision::F64 {
            return Ok(cpu);
        }
        if options.kind != DeviceKind::Auto || options.adapter.is_some() {
            return Self::gpu(&options.find_adapter(false, turn)?, observer);
        }
        let reason = if Self::is_small(problem, on_cpu) {
            "the job is small"
        } else if let Ok(adapter) = options.find_adapter(false, turn) {
            return Self::gpu(&adapter, observer);
        } else {
            "no hardware GPU was found"
        };
        observer(Event::Device(format!("using the CPU, as {reason}")));
        Ok(cpu)
    }

    /// Whether `auto` takes the CPU without looking for a GPU.
    pub fn is_small(problem: Problem<'_>, on_cpu: Method) -> bool {
        let coefficients = problem.filters * problem.positions;
        let taps = problem.taps();
        match on_cpu {
            Method::WorkingSet => (coefficients as f64) * (taps as f64) < MIN_GPU_SCAN,
            _ => coefficients < MIN_GPU_JOB,
        }
    }

    /// A device to be checked or measured: `auto` takes even a software adapter, and the CPU only
    /// if there is none.
    pub fn open_any(options: &DeviceOptions, observer: Observer<'_>) -> Result<Self> {
        options.check()?;
        if options.kind == DeviceKind::Cpu || options.precision == Precision::F64 {
            return Ok(Self::Cpu(options.precision));
        }
        match options.find_adapter(true, 0) {
            Err(_) if options.kind == DeviceKind::Auto && options.adapter.is_none() => {
                observer(Event::Device("using the CPU, as no adapter was found".into()));
                Ok(Self::Cpu(options.precision))
            }
            adapter => Self::gpu(&adapter?, observer),
        }
    }

    /// As [`Self::open_any`], with every buffer poisoned.
    pub fn open_to_check(options: &DeviceOptions, observer: Observer<'_>) -> Result<Self> {
        let mut device = Self::open_any(options, observer)?;
        if let Self::Gpu(context, _) = &mut device {
            context.poison = true;
        }
        Ok(device)
    }

    fn gpu(adapter: &Adapter, observer: Observer<'_>) -> Result<Self> {
        let info = describe(adapter);
        let remark = if info.software { ", a software adapter that runs the shaders on the CPU" } else { "" };
        observer(Event::Device(format!("using {} through {}{remark}", info.name, info.backend)));
        Ok(Self::Gpu(adapter.open()?, info))
    }

    /// The same device, with no shader compiled yet.
    pub fn afresh(&self) -> Self {
        match self {
            Self::Cpu(precision) => Self::Cpu(*precision),
            Self::Gpu(context, info) => Self::Gpu(context.without_pipelines(), info.clone()),
        }
    }

    /// On the usual problems.
    pub fn fastest_method(&self) -> Method {
        if matches!(self, Self::Cpu(Precision::F32)) { Method::WorkingSet } else { Method::Admm }
    }

    /// Where the device has no working set, it takes ADMM.
    pub fn backend(&self, problem: Problem<'_>, method: Method) -> Result<Box<dyn Backend>> {
        self.profiled_backend(problem, method, None)
    }

    pub fn profiled_backend(
        &self,
        problem: Problem<'_>,
        method: Method,
        profile: Option<&Profile>,
    ) -> Result<Box<dyn Backend>> {
        Ok(match self {
            Self::Cpu(Precision::F32) if method == Method::WorkingSet => {
                Box::new(HostBackend::new(problem, WorkingSet::new(problem, Level::new(), profile.cloned())))
            }
            Self::Cpu(Precision::F32) => Box::new(HostBackend::new(problem, Admm::<f32>::new(problem))),
            Self::Cpu(Precision::F64) => Box::new(HostBackend::new(problem, Admm::<f64>::new(problem))),
            Self::Gpu(context, _) => {
                let mut context = context.clone();
                context.profile = profile.cloned();
                Box::new(GpuBackend::new(&context, problem, method != Method::Published)?)
            }
        })
    }

    /// That of its back ends.
    pub fn schedule_params(&self, method: Method) -> ScheduleParams {
        match self {
            Self::Cpu(Precision::F32) if method == Method::WorkingSet => working_set::SCHEDULE_PARAMS,
            Self::Cpu(_) => ScheduleParams::ADMM,
            Self::Gpu(..) => ScheduleParams::GPU,
        }
    }

    pub fn roofline(&self) -> Result<Roofline> {
        match self {
            Self::Cpu(_) => Ok(working_set::roofline()),
            Self::Gpu(context, info) => gpu::roofline(context, info.software),
        }
    }

    pub fn info(&self) -> DeviceInfo {
        match self {
            Self::Gpu(_, info) => info.clone(),
            Self::Cpu(precision) => DeviceInfo {
                backend: "cpu".into(),
                name: format!("{} CPU, {} threads", std::env::consts::ARCH, rayon::current_num_threads()),
                driver: precision.to_string(),
                software: false,
            },
        }
    }
}
