//! Times one run of each of the most expensive kernels, during learning from the embedded samples.
//! `cargo bench -- cpu/` measures only the CPU, and `cargo bench -- gpu/` measures only the GPU.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use dcsc_gpu::{DeviceKind, DeviceOptions, KernelTime};

const MAX_KERNELS: usize = 4;

fn measure(criterion: &mut Criterion, label: &str, step: &mut dyn FnMut() -> Vec<KernelTime>) {
    let mut group = criterion.benchmark_group(label);
    group.sample_size(10).sampling_mode(SamplingMode::Flat).warm_up_time(Duration::from_millis(200));
    for name in step().into_iter().take(MAX_KERNELS).map(|kernel| kernel.name) {
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|iterations| {
                let mut runs = 0;
                let mut seconds = 0.0;
                while runs < iterations {
                    let kernel = step().into_iter().find(|kernel| kernel.name == name).expect("every step runs it");
                    runs += kernel.runs as u64;
                    seconds += kernel.seconds;
                }
                Duration::from_secs_f64(seconds * iterations as f64 / runs as f64)
            });
        });
    }
}

fn kernels(criterion: &mut Criterion) {
    for (label, kind) in [("cpu", DeviceKind::Cpu), ("gpu", DeviceKind::Auto)] {
        let mut options = DeviceOptions::default();
        options.kind = kind;
        dcsc_gpu::with_kernel_timer(&options, |step| measure(criterion, label, step)).expect("the device works");
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
