//! Measures an adapter's highest rates of copying and of multiplying.

use std::time::{Duration, Instant};

use dcsc_base::Result;
use dcsc_core::backend::profile::{Profile, Roofline};

use super::context::Context;
use super::dispatch::{Buffers, Dispatch};
use super::executor::Executor;
use super::kernel::Kernel;

/// The length of each of the two buffers. Together the buffers are larger than any card's cache.
const VECTORS: usize = 8 << 20;
const REPEATS: usize = 5;
/// A card that has been idle takes some time under load to raise its clocks.
const WARMING_TIME: Duration = Duration::from_millis(500);
/// The number of independent vectors that `probe_multiply` updates.
const CHAINS: usize = 3;
/// The number of multiply-adds on each of those vectors in one round.
const LINKS: usize = 64;

pub fn dispatches(buffers: &mut Buffers, invocations: usize) -> [Dispatch; 2] {
    let [source, output] = [(); 2].map(|()| buffers.add("probe", 16 * VECTORS));
    let rounds = 16;
    [
        Dispatch::each(Kernel::new("probe_copy"), VECTORS)
            .index("count", VECTORS)
            .reads(source, 16 * VECTORS)
            .writes(output, 16 * VECTORS),
        Dispatch::each(Kernel::new("probe_multiply").count("CHAINS", CHAINS).count("LINKS", LINKS), invocations)
            .index("count", invocations)
            .index("rounds", rounds)
            .float("factor", 0.5)
            .writes(output, 16 * invocations)
            .multiplies(invocations * rounds * 4 * CHAINS * LINKS),
    ]
}

pub fn roofline(context: &Context, software: bool) -> Result<Roofline> {
    let mut context = context.clone();
    let profile = Profile::default();
    let mut buffers = Buffers::default();
    context.profile = Some(profile.clone());
    let dispatches = dispatches(&mut buffers, if software { VECTORS / 32 } else { VECTORS / 2 });
    let mut executor = Executor::new(&context, &buffers, &dispatches)?;
    let mut best = Roofline::default();
    let start_time = Instant::now();
    for _ in (0..).take_while(|&done| done < REPEATS || (!software && start_time.elapsed() < WARMING_TIME)) {
        executor.run(dispatches.clone());
        let costs = profile.take();
        let [copy, multiply] = dispatches.each_ref().map(|dispatch| costs[dispatch.kernel.name()]);
        best.bytes = best.bytes.max(copy.bytes as f64 / copy.seconds);
        best.multiplies = best.multiplies.max(multiply.multiplies as f64 / multiply.seconds);
    }
    context.check().map(|()| best)
}
