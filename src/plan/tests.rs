//! Plans jobs for made-up machines.

use dcsc_base::{Error, Precision, Shape};
use dcsc_core::backend::Sparsity;
use dcsc_core::model::{DictionaryShape, ExampleSizes, Penalty, Schedule};

use super::*;
use crate::coders::DeviceSpec;
use crate::gpu::Speed;

const MIB: f64 = (1 << 20) as f64;
const GIB: f64 = (1 << 30) as f64;
const LIMITS: DeviceLimits = DeviceLimits {
    binding_bytes: 128 << 20,
    largest_binding_bytes: 2 << 30,
    max_groups: 65535,
    workgroup_bytes: 32 << 10,
    subgroup_size: Some(32),
    has_byte_dots: false,
};
/// A card that is as fast as about 100 threads.
const CARD: Speed = Speed { start_seconds: 0.4, iteration_seconds: 3e-4, rate: 3e12, thread_rate: 6e10 };
const LEARN: Workload = Workload::Learn { stream: None };
const ENCODE: Workload =
    Workload::Encode(EncodeWorkload { batch_samples: 1e6, holds_all: false, tile_margins: [0, 30, 30] });
const RESTORE: Workload =
    Workload::Restore(RestoreWorkload { channels: 1, tile_margins: [0, 40, 40], padding: [0, 20, 20] });

fn cpu(threads: usize, free_bytes: f64) -> Machine {
    Machine {
        threads,
        memory: MemoryBudget { limit: free_bytes, is_explicit: false, enough: 0.0 },
        gpu: None,
        has_loaded_drivers: false,
    }
}

fn with_card(free_bytes: f64) -> Machine {
    Machine {
        gpu: Some(GpuResources { limits: LIMITS, kind: GpuKind::Discrete, free_bytes, speed: Some(CARD) }),
        ..cpu(16, 64.0 * GIB)
    }
}

fn with_integrated_gpu(free_bytes: f64) -> Machine {
    let gpu = GpuResources {
        limits: LIMITS,
        kind: GpuKind::Integrated,
        free_bytes: f64::INFINITY,
        speed: Some(Speed { rate: CARD.rate / 10.0, ..CARD }),
    };
    Machine { gpu: Some(gpu), ..cpu(2, free_bytes) }
}

fn limited(machine: Machine, max_memory: f64) -> Machine {
    Machine { memory: MemoryBudget { limit: max_memory, is_explicit: true, enough: 0.0 }, ..machine }
}

/// A job with the default filters, on grey pictures.
struct TestJob {
    spec: ProblemSpec,
    probe: DataProbe,
    request: PlanRequest,
}

impl TestJob {
    fn new(workload: Workload, pictures: usize, side: usize) -> Self {
        let dictionary = DictionaryShape { filters: 49, channels: 1, filter_size: Shape::new(&[11, 11]).unwrap() };
        let examples = ExampleSizes::of_shapes(&vec![Shape::new(&[side, side]).unwrap(); pictures]);
        Self {
            spec: ProblemSpec::new(dictionary, examples),
            probe: DataProbe { sparsity: Sparsity::new(0.5), held_bytes: 0.0, reading_bytes: 0.0 },
            request: PlanRequest { workload, coder: Coder::Auto, processor: None, max_iterations: None },
        }
    }

    fn with_admm(mut self) -> Self {
        self.request.coder = Coder::Admm;
        self
    }

    fn try_on(&self, machine: Machine) -> Result<ExecutionPlan> {
        plan(&self.spec, &self.probe, &self.request, &machine)
    }

    fn on(&self, machine: Machine) -> ExecutionPlan {
        self.try_on(machine).unwrap()
    }

    fn refusal_on(&self, machine: Machine) -> String {
        match self.try_on(machine) {
            Err(Error::Memory(message)) => message.to_string(),
            _ => panic!("the job was not refused for its memory"),
        }
    }
}

fn is_on_gpu(plan: &ExecutionPlan) -> bool {
    matches!(plan.device, DeviceSpec::Gpu { .. })
}

#[test]
fn a_24_gb_card_holds_a_large_job_whole() {
    let plan = TestJob::new(LEARN, 40, 512).with_admm().on(with_card(24.0 * GIB));
    let memory = plan.partition.memory;
    assert!(is_on_gpu(&plan) && plan.partition.batch_positions.is_none());
    // The codes alone are 49 floats for each position, and they are not in host memory.
    assert!((40.0 * 512.0 * 512.0 * 49.0 * 4.0..24.0 * GIB).contains(&(memory.device_bytes as f64)), "{memory}");
    assert!(memory.host_bytes < memory.device_bytes / 2, "{memory}");
}

#[test]
fn a_24_gb_card_streams_a_job_that_is_larger_than_its_memory() {
    let plan = TestJob::new(LEARN, 400, 512).with_admm().on(with_card(24.0 * GIB));
    let memory = plan.partition.memory;
    assert!(is_on_gpu(&plan) && memory.batches > 2, "{memory}");
    assert!((8.0 * GIB..24.0 * GIB).contains(&(memory.device_bytes as f64)), "{memory}");
    assert_eq!(plan.partition.batch_positions.unwrap() % (512 * 512), 0);
}

#[test]
fn a_card_takes_the_working_set_and_divides_a_job_only_for_its_memory() {
    for job in [TestJob::new(LEARN, 400, 512), TestJob::new(ENCODE, 1, 6000), TestJob::new(RESTORE, 1, 4000)] {
        let plan = job.on(with_card(24.0 * GIB));
        assert!(is_on_gpu(&plan) && plan.factory.coder() == Coder::WorkingSet);
        assert!(
            plan.partition.batch_positions.is_none() && plan.partition.memory.tiles == 1,
            "{}",
            plan.partition.memory
        );
    }
    assert!(TestJob::new(LEARN, 400, 512).on(with_card(2.0 * GIB)).partition.memory.batches > 1);
}

#[test]
fn filters_that_are_too_large_for_a_gpus_working_set_choose_admm() {
    let mut job = TestJob::new(LEARN, 1, 512);
    job.spec.dictionary.filter_size = Shape::new(&[129, 129]).unwrap();
    job.probe.sparsity.relative_beta = 1e6;
    job.request.processor = Some(Processor::Gpu);
    assert_eq!(job.on(with_card(24.0 * GIB)).factory.coder(), Coder::Admm);
    job.request.processor = None;
    job.request.coder = Coder::WorkingSet;
    assert!(!is_on_gpu(&job.on(with_card(24.0 * GIB))));
    job.request.processor = Some(Processor::Gpu);
    assert!(
        matches!(job.try_on(with_card(24.0 * GIB)), Err(Error::Usage(message)) if message.to_string().contains("`coder=admm`"))
    );
}

#[test]
fn a_small_job_stays_on_the_cpu_unless_a_gpu_is_required() {
    let mut job = TestJob::new(LEARN, 2, 100);
    assert_eq!(gpu_demand(&job.spec, job.probe.sparsity, &job.request, 16, || vec![CARD]), GpuDemand::JobTooSmall);
    assert!(!is_on_gpu(&job.on(with_card(24.0 * GIB))));
    job.request.processor = Some(Processor::Gpu);
    assert!(is_on_gpu(&job.on(with_card(24.0 * GIB))));
    assert!(matches!(job.try_on(cpu(8, GIB)), Err(Error::Device(_))));
}

#[test]
fn auto_compares_the_gpu_with_the_cpus_cores() {
    let job = TestJob::new(LEARN, 40, 512);
    let integrated = with_integrated_gpu(64.0 * GIB);
    assert!(is_on_gpu(&job.on(integrated)) && !is_on_gpu(&job.on(Machine { threads: 16, ..integrated })));
    let medium = TestJob::new(LEARN, 4, 256);
    let card = with_card(24.0 * GIB);
    assert!(is_on_gpu(&medium.on(Machine { threads: 2, ..card })) && !is_on_gpu(&medium.on(card)));
    // `encode` launches its dispatches for each batch, and examples of different shapes share none.
    let mut tiny_examples = TestJob::new(ENCODE, 20_000, 24);
    tiny_examples.spec.total_positions = 24 * 24;
    assert!(is_on_gpu(&tiny_examples.on(Machine { threads: 4, ..card })));
    tiny_examples.spec.examples.has_one_shape = false;
    assert!(!is_on_gpu(&tiny_examples.on(Machine { threads: 4, ..card })));
}

#[test]
fn only_a_long_job_measures_a_new_adapter_and_a_shorter_one_takes_a_known_one() {
    let demand =
        |job: TestJob, known: &[Speed]| gpu_demand(&job.spec, job.probe.sparsity, &job.request, 2, || known.to_vec());
    assert_eq!(demand(TestJob::new(LEARN, 40, 512), &[]), GpuDemand::Possible { measures: true });
    assert_eq!(demand(TestJob::new(LEARN, 2, 256), &[]), GpuDemand::JobTooSmall);
    assert_eq!(demand(TestJob::new(LEARN, 2, 256), &[CARD]), GpuDemand::Possible { measures: false });
}

#[test]
fn a_card_that_cannot_hold_one_example_refuses_learning_but_codes_in_tiles() {
    assert!(TestJob::new(LEARN, 4, 4000).refusal_on(with_card(0.5 * GIB)).contains("on the GPU"));
    let memory = TestJob::new(ENCODE, 1, 4000).on(with_card(0.5 * GIB)).partition.memory;
    assert!(memory.tiles > 1 && memory.device_bytes as f64 <= 0.5 * GIB, "{memory}");
}

#[test]
fn the_memory_of_an_integrated_gpu_counts_against_the_host() {
    let job = TestJob::new(LEARN, 40, 512).with_admm();
    let roomy = job.on(with_integrated_gpu(64.0 * GIB));
    assert!(is_on_gpu(&roomy) && roomy.partition.batch_positions.is_none());
    assert!(roomy.partition.memory.host_bytes > roomy.partition.memory.device_bytes);

    let memory = job.on(with_integrated_gpu(4.0 * GIB)).partition.memory;
    assert!(memory.batches > 1 && memory.device_bytes < memory.host_bytes, "{memory}");
    assert!(memory.host_bytes as f64 <= 4.0 * GIB, "{memory}");
}

#[test]
fn sixty_four_cores_take_the_working_set_and_get_memory_for_each_thread() {
    let mut job = TestJob::new(LEARN, 40, 512);
    // Otherwise only the plan with few threads would search for a GPU, and count the drivers' memory.
    job.request.processor = Some(Processor::Cpu(Precision::F32));
    let [few, many] = [4, 64].map(|threads| job.on(cpu(threads, 256.0 * GIB)));
    assert!(matches!(many.device, DeviceSpec::Cpu { precision: Precision::F32, threads: 64 }));
    assert!(many.factory.coder() == Coder::WorkingSet && many.partition.batch_positions.is_none());
    // Each thread has a megabyte, and 68 points of 512 bytes for the scan's FFT.
    assert_eq!(many.partition.memory.host_bytes - few.partition.memory.host_bytes, 60 * ((1 << 20) + 68 * 512));

    // Each thread of ADMM also has its own buffers for transforms.
    job.request.coder = Coder::Admm;
    let [few, many] = [4, 64].map(|threads| job.on(cpu(threads, 256.0 * GIB)).partition.memory.host_bytes);
    assert!(many - few > 60 * 512 * 512 * 8);
}

#[test]
fn options_that_the_working_set_lacks_choose_admm() {
    let changes: [fn(&mut TestJob); 5] = [
        |job| job.spec.requirements.schedule = Schedule::Paper,
        |job| job.spec.requirements.has_fixed_rho = true,
        |job| job.spec.requirements.penalty = Penalty { group_weight: 1.0, ..Penalty::default() },
        |job| job.request.processor = Some(Processor::Cpu(Precision::F64)),
        |job| job.probe.sparsity.relative_beta = 1e-4,
    ];
    for (index, change) in changes.into_iter().enumerate() {
        let mut job = TestJob::new(LEARN, 10, 100);
        assert_eq!(job.on(cpu(8, 16.0 * GIB)).factory.coder(), Coder::WorkingSet);
        change(&mut job);
        assert_eq!(job.on(cpu(8, 16.0 * GIB)).factory.coder(), Coder::Admm, "change {index}");
    }
}

#[test]
fn many_channels_choose_the_working_set_at_any_beta() {
    let mut job = TestJob::new(LEARN, 1, 100);
    job.spec.dictionary.channels = 128;
    for relative_beta in [1.0, 1e-2, 1e-5] {
        job.probe.sparsity.relative_beta = relative_beta;
        assert_eq!(job.on(cpu(8, 64.0 * GIB)).factory.coder(), Coder::WorkingSet);
    }
}

#[test]
fn coding_may_change_to_admm_only_if_the_choice_is_free_and_admm_fits() {
    let mut job = TestJob::new(ENCODE, 1, 800);
    let fallback = |job: &TestJob, machine| job.on(machine).fallback.map(|(factory, _)| factory.coder());
    assert_eq!(fallback(&job, cpu(4, 64.0 * GIB)), Some(Coder::Admm));
    assert_eq!(fallback(&job, limited(cpu(4, 64.0 * GIB), 400.0 * MIB)), None);
    job.request.coder = Coder::WorkingSet;
    assert_eq!(fallback(&job, cpu(4, 64.0 * GIB)), None);
}

#[test]
fn a_limit_of_200_mb_streams_learning_and_spills_to_disk() {
    let plan = TestJob::new(LEARN, 1000, 200).on(limited(cpu(4, 64.0 * GIB), 200.0 * MIB));
    let memory = plan.partition.memory;
    assert!(memory.batches > 10 && memory.disk_bytes > 0 && memory.host_bytes as f64 <= 200.0 * MIB, "{memory}");
}

#[test]
fn waiting_batches_and_denser_codes_are_not_given_the_same_memory() {
    let job = TestJob::new(Workload::Learn { stream: Some(2) }, 100, 200);
    for limit in [200.0 * MIB, 400.0 * MIB, 4.0 * GIB] {
        let partition = job.on(limited(cpu(4, 64.0 * GIB), limit)).partition;
        let denser = partition.max_density - job.probe.sparsity.planned_nonzeros(1);
        let positions = crate::streaming::DEVICE_SLOTS * partition.batch_positions.unwrap();
        let of_codes = memory_model::NONZERO_BYTES * denser * positions as f64;
        assert!(denser > 0.0 && of_codes + (partition.spill_memory_bytes as f64) < limit, "{limit}");
    }
}

#[test]
fn a_limit_of_200_mb_cuts_coding_and_restoration_into_tiles() {
    for workload in [ENCODE, RESTORE] {
        let job = TestJob::new(workload, 1, 1200);
        assert_eq!(job.on(cpu(4, 64.0 * GIB)).partition.memory.tiles, 1);
        let memory = job.on(limited(cpu(4, 64.0 * GIB), 200.0 * MIB)).partition.memory;
        assert!(memory.tiles > 1 && memory.host_bytes as f64 <= 200.0 * MIB, "{memory}");
    }
}

#[test]
fn a_refusal_names_a_limit_that_is_enough() {
    let mut paper = TestJob::new(LEARN, 100, 200);
    paper.spec.requirements.schedule = Schedule::Paper;
    for job in [TestJob::new(LEARN, 1, 4000), TestJob::new(ENCODE, 1, 4000), paper] {
        let message = job.refusal_on(limited(cpu(4, 64.0 * GIB), 200.0 * MIB));
        let advised = message.split_once("`max_memory=").unwrap().1.split_once('M').unwrap().0;
        let machine = limited(cpu(4, 64.0 * GIB), advised.parse::<f64>().unwrap() * MIB);
        assert!(job.try_on(machine).is_ok(), "{message}");
    }
}

#[test]
fn a_limit_also_applies_to_the_memory_of_a_card() {
    let memory =
        TestJob::new(LEARN, 40, 512).with_admm().on(limited(with_card(24.0 * GIB), 2.0 * GIB)).partition.memory;
    assert!(memory.batches > 1 && memory.device_bytes.max(memory.host_bytes) as f64 <= 2.0 * GIB, "{memory}");
}

#[test]
fn forced_streaming_takes_the_given_number_of_examples() {
    let plan = TestJob::new(Workload::Learn { stream: Some(3) }, 10, 100).on(cpu(4, 64.0 * GIB));
    assert_eq!(plan.partition.batch_positions, Some(3 * 100 * 100));
    assert_eq!(plan.partition.memory.batches, 4);
}

#[test]
fn admm_takes_filters_that_are_as_long_as_their_signal() {
    for (length, coder) in [(1000, Coder::Admm), (1200, Coder::WorkingSet), (100_000, Coder::WorkingSet)] {
        let dictionary = DictionaryShape { filters: 16, channels: 1, filter_size: Shape::new(&[1000]).unwrap() };
        let spec = ProblemSpec::new(dictionary, ExampleSizes::of_shapes(&[Shape::new(&[length]).unwrap()]));
        let job = TestJob { spec, ..TestJob::new(LEARN, 1, 100) };
        let probe = DataProbe { sparsity: Sparsity::new(3.0), ..job.probe };
        assert_eq!(TestJob { probe, ..job }.on(cpu(2, GIB)).factory.coder(), coder, "{length}");
    }
}
