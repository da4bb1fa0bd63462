//! The set-up that every job shares: describe the problem, look at the machine, call [`plan`], and open the device.

use crate::backend::{BackendBuilder, Device, Processor, Sparsity};
use crate::data::{DataLoader, PreparedBatch};
use crate::device_selection::{find_gpu, open_gpu};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::memory::MemoryBudget;
use crate::model::{Boundary, DictionaryShape, ExampleSizes, InputInfo, Precision, ProblemSpec};
use crate::options::SolveOptions;
use crate::plan::{DataProbe, GpuDemand, GpuResources, Machine, Partition, PlanRequest, Workload, gpu_demand, plan};
use crate::ranks::Ranks;

/// Any discrete GPU is assumed to have this many bytes free, so a smaller job skips the measurement.
const MIN_FREE_GPU_BYTES: u64 = 1 << 28;

/// A plan whose device is open.
pub struct PlannedJob {
    pub partition: Partition,
    pub builder: BackendBuilder,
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
        inputs: &[InputInfo],
        first_batch: &PreparedBatch,
        loader: &DataLoader,
    ) -> ProblemSpec {
        let boundary = self.options.boundary;
        let mut examples = ExampleSizes::of_inputs(inputs, dictionary, boundary);
        if loader.is_done() && !first_batch.signals.is_empty() {
            // The headers cannot tell that a colour file holds a grey picture, whose channels are not split.
            examples.count = first_batch.signals.len();
            examples.positions = first_batch.positions();
        }
        let is_masked = boundary == Boundary::Masked || inputs.iter().any(|input| input.is_masked);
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
        let mut request =
            PlanRequest { workload, coder: self.options.coder, processor: self.options.device.required_processor() };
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
            gpu: gpu.map(|gpu| GpuResources { limits: gpu.limits, shares_memory: gpu.shares_memory, free_bytes }),
        };
        let mut execution = plan(spec, probe, &request, &machine(f64::INFINITY))?;
        // A discrete GPU's free memory is measured by allocating it, so only as much is measured as the plan needs.
        let needed = execution.partition.memory.device_bytes;
        if let Some(gpu) = gpu.filter(|gpu| !gpu.shares_memory && needed >= MIN_FREE_GPU_BYTES) {
            let wanted = (needed as f64 / MemoryBudget::USABLE) as usize + 1;
            let free_bytes = gpu.available_bytes(wanted);
            if free_bytes < wanted {
                execution = plan(spec, probe, &request, &machine(free_bytes as f64))?;
            }
        }
        let choices = self
            .ranks
            .gather(&[execution.factory.coder() as u8, (execution.device.processor() == Processor::Gpu).into()]);
        if choices.iter().any(|choice| *choice != choices[0]) {
            return Err(Error::Device("some ranks have a GPU and others have none; pass --device cpu or gpu".into()));
        }
        Ok(PlannedJob {
            partition: execution.partition,
            builder: BackendBuilder { factory: execution.factory, device },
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
        let reason = match gpu_demand(spec, sparsity, request) {
            GpuDemand::Excluded => return Ok(Device::cpu(options.precision)),
            GpuDemand::Required => return open_gpu(&search()?, observer),
            GpuDemand::JobTooSmall => "the job is small",
            GpuDemand::Preferred => match search() {
                Ok(adapter) => return open_gpu(&adapter, observer),
                Err(_) => "no hardware GPU was found",
            },
        };
        observer(Event::Device(format!("using the CPU, because {reason}")));
        Ok(Device::cpu(Precision::F32))
    }
}
