//! One run of each of the costliest kernels, as it happens while learning from the embedded samples.
//! `cargo bench -- cpu/` or `cargo bench -- gpu/` takes one side.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use dcsc_gpu::{DeviceKind, DeviceOptions, KernelTime};

const KERNELS: usize = 4;

fn measure(criterion: &mut Criterion, side: &str, step: &mut dyn FnMut() -> Vec<KernelTime>) {
    let mut group = criterion.benchmark_group(side);
    group.sample_size(10).sampling_mode(SamplingMode::Flat).warm_up_time(Duration::from_millis(200));
    for name in step().into_iter().take(KERNELS).map(|kernel| kernel.name) {
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|wanted| {
                let mut runs = 0;
                let mut seconds = 0.0;
                while runs < wanted {
                    let kernel = step().into_iter().find(|kernel| kernel.name == name).expect("every step runs it");
                    runs = runs + kernel.runs as u64;
                    seconds = seconds + kernel.seconds;
                }
                Duration::from_secs_f64(seconds * wanted as f64 / runs as f64)
            });
        });
    }
}

fn kernels(criterion: &mut Criterion) {
    for (side, kind) in [("cpu", DeviceKind::Cpu), ("gpu", DeviceKind::Auto)] {
        let mut options = DeviceOptions::default();
        options.kind = kind;
        dcsc_gpu::with_kernel_timer(&options, |step| measure(criterion, side, step)).expect("the device works");
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
