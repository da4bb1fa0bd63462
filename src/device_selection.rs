//! Finds and opens the device that the options ask for.

use std::thread::JoinHandle;

use dcsc_base::{Error, Precision, Result, message};
use dcsc_core::{Event, Observer};

use crate::coders::{Device, DeviceInfo, Processor};
use crate::gpu::Adapter;
use crate::options::{DeviceKind, DeviceOptions};

/// A larger number in the option `adapter` is part of a name, such as 4090.
const MAX_ADAPTER_INDEX: usize = 63;

/// Lists every adapter, in the order of the indices of the option `adapter`, and then the CPU. A process that was forked after
/// its parent had looked for a GPU can use only the CPU.
pub fn devices() -> Vec<DeviceInfo> {
    Adapter::all().iter().flatten().map(describe).chain([Device::cpu(Precision::F32).info()]).collect()
}

fn describe(adapter: &Adapter) -> DeviceInfo {
    DeviceInfo {
        backend: adapter.api().to_owned(),
        name: adapter.name().to_owned(),
        driver: adapter.driver(),
        software: adapter.is_software(),
    }
}

/// The processor that the options leave no choice about. It is `None` for `auto` in f32.
pub fn required_processor(options: &DeviceOptions) -> Option<Processor> {
    if options.kind == DeviceKind::Cpu || options.precision == Precision::F64 {
        Some(Processor::Cpu(options.precision))
    } else {
        (options.kind != DeviceKind::Auto || options.adapter.is_some()).then_some(Processor::Gpu)
    }
}

/// The best adapter for a job. The processes on one machine spread over equally good adapters by their `local_rank`.
pub fn find_gpu(options: &DeviceOptions, local_rank: usize) -> Result<Adapter> {
    find_adapter(options, options.adapter.is_some(), local_rank)
}

/// `auto_takes_software` says whether the automatic choice may take a software adapter.
fn find_adapter(options: &DeviceOptions, auto_takes_software: bool, local_rank: usize) -> Result<Adapter> {
    let api = match options.kind {
        DeviceKind::Vulkan => Some("vulkan"),
        DeviceKind::Metal => Some("metal"),
        DeviceKind::Dx12 => Some("dx12"),
        _ => None,
    };
    let allows_software = api.is_some() || (options.kind == DeviceKind::Auto && auto_takes_software);
    let is_named = |index: usize, adapter: &Adapter| {
        options.adapter.as_ref().is_none_or(|name| match name.parse() {
            Ok(wanted @ ..=MAX_ADAPTER_INDEX) => wanted == index,
            _ => adapter.name().to_lowercase().contains(&name.to_lowercase()),
        })
    };
    let allowed = Adapter::all()?.into_iter().enumerate().filter(|(index, adapter)| {
        api.is_none_or(|api| api == adapter.api())
            && (allows_software || !adapter.is_software())
            && is_named(*index, adapter)
    });
    let mut best: Vec<Adapter> = allowed.map(|(_, adapter)| adapter).collect();
    // One card can be listed once for each API, so only the adapters of one API are kept.
    let kind = best.iter().min_by_key(|adapter| adapter.rank()).map(|adapter| (adapter.rank(), adapter.api()));
    best.retain(|adapter| Some((adapter.rank(), adapter.api())) == kind);
    local_rank.checked_rem(best.len()).map(|index| best.swap_remove(index)).ok_or_else(|| {
        let kind = api.unwrap_or(if allows_software { "GPU" } else { "hardware GPU" });
        Error::Device(match &options.adapter {
            Some(name) => message!([adapter = name], " matches no {kind} adapter; `dcsc-gpu devices` lists them"),
            None => {
                message!(
                    "no {kind} adapter was found; install its driver, see `dcsc-gpu devices`, or pass ",
                    [device = "cpu"]
                )
            }
        })
    })
}

pub fn open_gpu(adapter: &Adapter) -> Result<Device> {
    Ok(Device::Gpu { context: adapter.open()?, info: Box::new(describe(adapter)) })
}

/// A GPU that is being opened on another thread. A driver takes a tenth of a second or more to start, and the inputs can
/// be read in that time.
pub struct OpeningGpu(Option<JoinHandle<Result<Device>>>);

impl OpeningGpu {
    pub fn start(options: DeviceOptions, local_rank: usize) -> Self {
        Self(Some(std::thread::spawn(move || open_gpu(&find_gpu(&options, local_rank)?))))
    }

    pub fn finish(mut self) -> Result<Device> {
        self.0.take().expect("there is a thread").join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

impl Drop for OpeningGpu {
    /// A process must not end while a driver is starting.
    fn drop(&mut self) {
        self.0.take().map(JoinHandle::join);
    }
}

/// Says which GPU is used.
pub fn announce(device: &Device, observer: Observer<'_>) {
    let info = device.info();
    let remark = if info.software { ", a software adapter that runs the shaders on the CPU" } else { "" };
    observer(Event::Device(message!("using ", (info.name), " through ", (info.backend), "{remark}")));
}

/// A device to measure. Here `auto` takes even a software adapter, and takes the CPU only if there is no adapter.
pub fn open_for_benchmark(options: &DeviceOptions, observer: Observer<'_>) -> Result<Device> {
    options.check()?;
    let required = required_processor(options);
    if let Some(Processor::Cpu(precision)) = required {
        return Ok(Device::cpu(precision));
    }
    match find_adapter(options, true, 0) {
        Err(_) if required.is_none() => {
            observer(Event::Device("using the CPU, because no adapter was found".into()));
            Ok(Device::cpu(options.precision))
        }
        adapter => open_gpu(&adapter?).inspect(|device| announce(device, observer)),
    }
}

/// As [`open_for_benchmark`]. New buffers are filled with NaN, so that any read of unwritten memory shows.
pub fn open_for_verification(options: &DeviceOptions, observer: Observer<'_>) -> Result<Device> {
    let mut device = open_for_benchmark(options, observer)?;
    if let Device::Gpu { context, .. } = &mut device {
        context.poison = true;
    }
    Ok(device)
}
