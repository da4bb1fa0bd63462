//! The set-up that every job shares: describe the problem, look at the machine, call [`plan`], and open the device.

use crate::backend::gpu::Adapter;
use crate::backend::{BackendBuilder, Device, Processor, Sparsity};
use crate::data::{DataLoader, PreparedBatch};
use crate::device_selection::{find_gpu, open_gpu};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::memory::MemoryBudget;
use crate::model::{Boundary, DictionaryShape, ExampleSizes, InputInfo, Precision, ProblemSpec};
use crate::options::SolveOptions;
use crate::plan::{
    DataProbe, GpuDemand, GpuResources, Machine, Partition, PlanInputs, PlanRequest, Workload, gpu_demand,
    is_faster_on_gpu, plan,
};
use crate::ranks::Ranks;

/// Any discrete GPU is assumed to have this many bytes free, so a smaller job skips the measurement.
const MIN_FREE_GPU_BYTES: u64 = 1 << 28;

/// A plan whose device is open.
pub struct PlannedJob {
    pub partition: Partition,
    pub builder: BackendBuilder,
    pub inputs: PlanInputs,
    /// The coder to which `encode` may change during the run, with its own partition.
    pub fallback: Option<(BackendBuilder, Partition)>,
}

pub struct Planner<'a> {
    options: &'a SolveOptions,
    ranks: Ranks,
    pub budget: MemoryBudget,
    /// The first plan opens the device, unless the caller gave one. All later plans keep it.
    device: Option<Device>,
}

impl<'a> Planner<'a> {
    pub fn new(options: &'a SolveOptions, ranks: &Ranks, device: Option<Device>) -> Self {
        let budget = MemoryBudget::new(options.max_memory, ranks.local_count());
        Self { options, ranks: ranks.clone(), budget, device }
    }

    /// Describes the problem that `inputs` will become. `first_batch` has been read from `loader`, and preprocessed.
    pub fn describe(
        &self,
        dictionary: DictionaryShape,
        inputs: impl Iterator<Item = InputInfo> + Clone,
        first_batch: &PreparedBatch,
        loader: &DataLoader,
    ) -> ProblemSpec {
        let boundary = self.options.boundary;
        let mut examples = ExampleSizes::of_inputs(inputs.clone(), dictionary, boundary);
        if loader.has_read_all() && !first_batch.signals.is_empty() {
            // The headers cannot tell that a colour file holds a grey picture, whose channels are not split.
            examples.count = first_batch.signals.len();
            examples.positions = first_batch.positions();
        }
        let is_masked = boundary == Boundary::Masked || inputs.clone().any(|input| input.is_masked);
        ProblemSpec {
            weights: first_batch.weights.layout(),
            requirements: self.options.requirements(),
            mean_squared_mask: is_masked.then_some(1.0),
            ..ProblemSpec::new(dictionary, examples)
        }
    }

    pub fn plan(
        &mut self,
        spec: &ProblemSpec,
        probe: &DataProbe,
        workload: Workload,
        observer: Observer<'_>,
    ) -> Result<PlannedJob> {
        let SolveOptions { coder, max_iterations, .. } = *self.options;
        let mut request =
            PlanRequest { workload, coder, processor: self.options.device.required_processor(), max_iterations };
        let device = match self.device.clone() {
            Some(device) => device,
            None => self.open_device(spec, probe.sparsity, &request, observer)?,
        };
        self.device = Some(device.clone());
        let gpu = device.gpu_context();
        if gpu.is_some() {
            request.processor = Some(Processor::Gpu);
        }
        let machine = |free_bytes: f64| Machine {
            threads: rayon::current_num_threads(),
            memory: self.budget,
            gpu: gpu.map(|gpu| GpuResources { limits: gpu.limits, kind: gpu.kind, free_bytes }),
        };
        let mut free_bytes = f64::INFINITY;
        let mut execution = plan(spec, probe, &request, &machine(free_bytes))?;
        // Measuring a discrete GPU's budget takes time, so only as much is measured as the plan needs.
        let needed = execution.partition.memory.device_bytes;
        if let Some(gpu) = gpu.filter(|gpu| !gpu.kind.shares_memory() && needed >= MIN_FREE_GPU_BYTES) {
            let wanted = (needed as f64 / MemoryBudget::USABLE) as usize + 1;
            free_bytes = gpu.budget_bytes(wanted) as f64;
            execution = plan(spec, probe, &request, &machine(free_bytes))?;
        }
        let request = PlanRequest { coder: execution.factory.coder(), ..request };
        let inputs = PlanInputs { probe: *probe, request, machine: machine(free_bytes) };
        let choices = self
            .ranks
            .gather(&[execution.factory.coder() as u8, (execution.device.processor() == Processor::Gpu).into()]);
        if choices.iter().any(|choice| *choice != choices[0]) {
            return Err(Error::Device("some ranks have a GPU and others have none; pass --device cpu or gpu".into()));
        }
        Ok(PlannedJob {
            partition: execution.partition,
            fallback: execution
                .fallback
                .map(|(factory, partition)| (BackendBuilder { factory, device: device.clone() }, partition)),
            builder: BackendBuilder { factory: execution.factory, device },
            inputs,
        })
    }

    fn open_device(
        &self,
        spec: &ProblemSpec,
        sparsity: Sparsity,
        request: &PlanRequest,
        observer: Observer<'_>,
    ) -> Result<Device> {
        let options = &self.options.device;
        let search = || find_gpu(options, self.ranks.local_rank());
        let threads = rayon::current_num_threads();
        let opened = match gpu_demand(spec, sparsity, request, threads) {
            GpuDemand::Excluded => return Ok(Device::cpu(options.precision)),
            GpuDemand::Required => return open_gpu(&search()?, observer),
            GpuDemand::JobTooSmall => Err("the job is small".into()),
            GpuDemand::Possible => match Adapter::check_process().map(|()| search()) {
                Ok(Ok(adapter)) => {
                    let is_faster = is_faster_on_gpu(spec, sparsity, request, threads, adapter.kind());
                    open_if_faster(adapter.name(), is_faster, || open_gpu(&adapter, observer))
                }
                Ok(Err(_)) => Err("no hardware GPU was found".into()),
                Err(forked) => Err(forked.to_string()),
            },
        };
        Ok(device_or_cpu(opened, observer))
    }
}

/// The open GPU, or the reason not to use it.
type GpuOrReason = std::result::Result<Device, String>;

fn open_if_faster(name: &str, is_faster: bool, open: impl FnOnce() -> Result<Device>) -> GpuOrReason {
    match is_faster {
        true => open().map_err(|error| error.to_string()),
        false => Err(format!("the CPU is predicted to be faster than {name}; --device gpu uses that GPU")),
    }
}

fn device_or_cpu(opened: GpuOrReason, observer: Observer<'_>) -> Device {
    opened.unwrap_or_else(|reason| {
        observer(Event::Device(format!("using the CPU, because {reason}")));
        Device::cpu(Precision::F32)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gpu_that_is_slower_or_does_not_open_leaves_the_job_to_the_cpu_with_a_note() {
        for (is_faster, words) in [(true, "because X cannot be opened"), (false, "predicted to be faster than X")] {
            let mut notes = String::new();
            let opened = open_if_faster("X", is_faster, || Err(Error::Device("X cannot be opened".into())));
            let device = device_or_cpu(opened, &mut |event| notes += &format!("{event:?}"));
            assert!(device.processor() == Processor::Cpu(Precision::F32) && notes.contains(words), "{notes}");
        }
    }
}
