//! The set-up that every job shares: describe the problem, look at the machine, call [`plan`], and open the device.

use std::cell::Cell;
use std::time::{Duration, Instant};

use dcsc_base::{Error, Message, Precision, Result, message};
use dcsc_core::backend::Sparsity;
use dcsc_core::model::{Boundary, ExampleSizes, InputInfo, ProblemSpec};
use dcsc_core::solver::encode::solved_positions;
use dcsc_core::{Event, Observer};

use crate::bench::calibrate;
use crate::coders::{BackendBuilder, Device, Processor, usable_coders};
use crate::data::{DataLoader, PreparedBatch, Preprocessor};
use crate::device_selection::{OpeningGpu, announce, find_gpu, open_gpu, required_processor};
use crate::gpu::{Adapter, known_speeds};
use crate::memory::MemoryBudget;
use crate::options::SolveOptions;
use crate::plan::{
    DataProbe, GpuDemand, GpuResources, Machine, Partition, PlanInputs, PlanRequest, Workload, gpu_demand,
    is_faster_on_gpu, plan,
};
use crate::ranks::Ranks;
use crate::verify::check_before_first_use;

/// Any discrete GPU is assumed to have this many bytes free, so a smaller job skips the measurement.
const MIN_FREE_GPU_BYTES: u64 = 1 << 28;

/// Measuring an adapter opens its driver and runs problems of its own, which a small memory limit has no room for.
const MIN_BYTES_TO_MEASURE: f64 = 6e8;

/// The open GPU, or the reason not to use it.
type GpuOrReason = std::result::Result<Device, Message>;

/// A plan whose device is open.
pub struct PlannedJob {
    pub partition: Partition,
    pub builder: BackendBuilder,
    pub inputs: PlanInputs,
    /// The coder to which `encode` may change during the run, with its own partition.
    pub fallback: Option<(BackendBuilder, Partition)>,
}

/// What a caller already has, so that the planner need not open or measure it.
#[derive(Default)]
pub struct Provided {
    /// The device that the job must use.
    pub device: Option<Device>,
    /// The GPU that the options select, for a job that turns out to want it.
    pub gpu: Option<Device>,
    pub budget: Option<MemoryBudget>,
}

impl From<Option<Device>> for Provided {
    fn from(device: Option<Device>) -> Self {
        Self { device, ..Self::default() }
    }
}

pub struct Planner<'a> {
    options: &'a SolveOptions,
    ranks: Ranks,
    pub budget: MemoryBudget,
    /// The first plan opens the device, unless the caller gave one. All later plans keep it.
    device: Option<Device>,
    /// The GPU that the options require, until the first plan.
    opening: Option<OpeningGpu>,
    /// [`Provided::gpu`].
    gpu: Option<Device>,
    has_loaded_drivers: bool,
    /// The time spent on checking and measuring an adapter, which does not count as the job's.
    pub first_use_time: Cell<Duration>,
}

impl<'a> Planner<'a> {
    pub fn new(options: &'a SolveOptions, ranks: &Ranks, provided: impl Into<Provided>) -> Self {
        let Provided { device, gpu, budget } = provided.into();
        let budget = budget.unwrap_or_else(|| MemoryBudget::new(options.max_memory, ranks.local_count()));
        let needs_gpu = required_processor(&options.device) == Some(Processor::Gpu);
        let device = device.or(gpu.clone().filter(|_| needs_gpu));
        let opens = device.is_none() && needs_gpu;
        let opening = opens.then(|| OpeningGpu::start(options.device.clone(), ranks.local_rank()));
        Self {
            options,
            ranks: ranks.clone(),
            budget,
            device,
            opening,
            gpu,
            has_loaded_drivers: false,
            first_use_time: Cell::default(),
        }
    }

    /// Describes the problem that `inputs` will become. `first_batch` has been read from `loader`, and preprocessed.
    pub fn describe(
        &self,
        preprocessor: &Preprocessor<'_>,
        inputs: impl Iterator<Item = InputInfo> + Clone,
        first_batch: &PreparedBatch,
        loader: &DataLoader,
    ) -> ProblemSpec {
        let (dictionary, boundary) = (preprocessor.shape, preprocessor.resolution.model.boundary);
        let mut examples = ExampleSizes::of_inputs(inputs.clone(), dictionary, preprocessor.blocks(), boundary);
        if loader.has_read_all() && !first_batch.signals.is_empty() {
            // The headers cannot tell that a colour file holds a grey picture, whose channels are not split.
            examples.count = first_batch.signals.len();
            examples.positions = first_batch.positions();
        }
        let is_masked = boundary == Boundary::Masked || inputs.clone().any(|input| input.is_masked);
        ProblemSpec {
            weights: first_batch.weights.layout(),
            requirements: preprocessor.resolution.requirements,
            mean_squared_mask: is_masked.then_some(1.0),
            ..ProblemSpec::new(dictionary.real_form(preprocessor.blocks()), examples)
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
        let request =
            PlanRequest { workload, coder, processor: required_processor(&self.options.device), max_iterations };
        // Options that contradict each other are refused before any device is announced.
        usable_coders(
            coder,
            &spec.requirements,
            request.processor.unwrap_or(Processor::Cpu(self.options.device.precision)),
        )?;
        if let Some(opening) = self.opening.take() {
            self.device = Some(opening.finish().inspect(|device| announce(device, observer))?);
        }
        let planned = match self.device.clone() {
            Some(device) => self.plan_and_check(device, spec, probe, request)?,
            None => self.choose_device_and_plan(spec, probe, request, observer)?,
        };
        let BackendBuilder { factory, device } = &planned.builder;
        self.device = Some(device.clone());
        let choices = self.ranks.gather(&[factory.coder() as u8, device.gpu_context().is_some().into()]);
        if choices.iter().any(|choice| *choice != choices[0]) {
            return Err(Error::Device(message!(
                "the ranks differ in their device or coder; give all the same ",
                [device],
                " and ",
                [coder]
            )));
        }
        Ok(planned)
    }

    /// The CPU takes the job if the GPU is slower or does not work.
    fn choose_device_and_plan(
        &mut self,
        spec: &ProblemSpec,
        probe: &DataProbe,
        request: PlanRequest,
        observer: Observer<'_>,
    ) -> Result<PlannedJob> {
        let options = &self.options.device;
        let gpu = match gpu_demand(spec, probe.sparsity, &request, rayon::current_num_threads(), known_speeds) {
            GpuDemand::Excluded => return self.plan_on(Device::cpu(options.precision), spec, probe, request),
            GpuDemand::JobTooSmall => Err("the job is small".into()),
            GpuDemand::Possible { measures } => {
                self.has_loaded_drivers = true;
                self.open_if_faster(
                    spec,
                    probe.sparsity,
                    &request,
                    measures && self.budget.limit >= MIN_BYTES_TO_MEASURE,
                )
            }
        };
        self.plan_on_gpu_or_cpu(gpu, spec, probe, request, observer)
    }

    fn plan_on_gpu_or_cpu(
        &self,
        gpu: GpuOrReason,
        spec: &ProblemSpec,
        probe: &DataProbe,
        request: PlanRequest,
        observer: Observer<'_>,
    ) -> Result<PlannedJob> {
        let planned = gpu.and_then(|gpu| self.plan_and_check(gpu, spec, probe, request).map_err(Message::from));
        let planned = match self.ranks.any(planned.is_err()) {
            true => planned.and(Err("another rank does not use a GPU".into())),
            false => planned,
        };
        planned.inspect(|planned| announce(&planned.builder.device, observer)).or_else(|reason: Message| {
            observer(Event::Device(message!("using the CPU, because ", (reason))));
            self.plan_on(Device::cpu(Precision::F32), spec, probe, request)
        })
    }

    /// With `measures`, an unknown adapter is measured first.
    fn open_if_faster(
        &self,
        spec: &ProblemSpec,
        sparsity: Sparsity,
        request: &PlanRequest,
        measures: bool,
    ) -> GpuOrReason {
        Adapter::check_process()?;
        let adapter =
            find_gpu(&self.options.device, self.ranks.local_rank()).map_err(|_| "no hardware GPU was found")?;
        let speed = match adapter.known_speed() {
            None if measures => open_gpu(&adapter).and_then(|device| self.as_first_use(|| calibrate(&device)))?,
            known => known,
        };
        let speed = speed.ok_or("the job is small")?;
        if is_faster_on_gpu(spec, sparsity, request, rayon::current_num_threads(), speed) {
            return Ok(self.gpu.clone().map_or_else(|| open_gpu(&adapter), Ok)?);
        }
        Err(message!(
            "the CPU is predicted to be faster than ",
            (adapter.name()),
            "; ",
            [device = "gpu"],
            " uses that GPU"
        ))
    }

    fn as_first_use<T>(&self, work: impl FnOnce() -> T) -> T {
        let start_time = Instant::now();
        let result = work();
        self.first_use_time.update(|time| time + start_time.elapsed());
        result
    }

    /// Plans the job, and checks the kernels that it will use.
    fn plan_and_check(
        &self,
        device: Device,
        spec: &ProblemSpec,
        probe: &DataProbe,
        request: PlanRequest,
    ) -> Result<PlannedJob> {
        let planned = self.plan_on(device, spec, probe, request)?;
        let total_positions = match request.workload {
            Workload::Learn { .. } => spec.total_positions,
            _ => solved_positions(
                spec.blocks().joined * spec.examples.largest.volume(),
                planned.builder.factory.codes_batches(),
            ),
        };
        self.as_first_use(|| check_before_first_use(&planned.builder, &ProblemSpec { total_positions, ..spec.clone() }))
            .map(|()| planned)
    }

    fn plan_on(
        &self,
        device: Device,
        spec: &ProblemSpec,
        probe: &DataProbe,
        mut request: PlanRequest,
    ) -> Result<PlannedJob> {
        let gpu = device.gpu_context();
        if gpu.is_some() {
            request.processor = Some(Processor::Gpu);
        }
        let machine = |free_bytes: f64| Machine {
            threads: rayon::current_num_threads(),
            memory: self.budget,
            gpu: gpu.map(|gpu| GpuResources { limits: gpu.limits, kind: gpu.kind, free_bytes, speed: None }),
            has_loaded_drivers: self.has_loaded_drivers,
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
        Ok(PlannedJob {
            partition: execution.partition,
            fallback: execution
                .fallback
                .map(|(factory, partition)| (BackendBuilder { factory, device: device.clone() }, partition)),
            builder: BackendBuilder { factory: execution.factory, device },
            inputs,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gpu::tests::faulty_device;
    use crate::verify::{TestProblem, noise};
    use dcsc_core::model::Coder;

    #[test]
    fn a_gpu_that_does_not_open_or_computes_wrong_results_leaves_the_job_to_the_cpu_with_a_note() {
        let options = SolveOptions::default();
        let planner = Planner::new(&options, &Ranks::default(), None);
        let spec = TestProblem::new(noise(&[&[30, 28]], 1, 1), 5, &[4, 5]).spec;
        let probe = DataProbe { sparsity: Sparsity::new(0.5), held_bytes: 0.0, reading_bytes: 0.0 };
        let workload = Workload::Learn { stream: None };
        let request = PlanRequest { workload, coder: Coder::WorkingSet, processor: None, max_iterations: None };
        let cases = [
            (Err("X cannot be opened".into()), false, "because X cannot be opened"),
            (Ok(faulty_device("working_set/sweep")), false, "computes wrong results"),
            (Ok(faulty_device("no kernel")), true, "through vulkan"),
        ];
        for (gpu, is_used, words) in cases {
            let mut notes = String::new();
            let observer = &mut |event| {
                if let Event::Device(note) = event {
                    notes += &note.to_string()
                }
            };
            let device = planner.plan_on_gpu_or_cpu(gpu, &spec, &probe, request, observer).unwrap().builder.device;
            assert!(device.gpu_context().is_some() == is_used && notes.contains(words), "{notes}");
        }
    }
}
