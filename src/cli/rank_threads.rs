//! Divides a machine's CPUs among its MPI ranks, and notices a rank that the launcher has bound to one core.

/// One core has at most this many hardware threads on the usual processors.
const THREADS_PER_CORE: usize = 2;

/// Numbers of logical CPUs.
#[derive(Clone, Copy)]
pub struct CpuCounts {
    /// Those that this process may use.
    own: usize,
    /// Those of the machine or the container.
    machine: usize,
}

impl CpuCounts {
    pub fn find() -> Self {
        let own = std::thread::available_parallelism().map_or(1, usize::from);
        Self { own, machine: cpus_without_binding().unwrap_or(own) }
    }

    /// The threads for each of the `local_ranks` on this machine.
    pub fn threads(self, local_ranks: usize) -> usize {
        self.own.min(self.machine.div_ceil(local_ranks))
    }

    pub fn warning(self) -> Option<String> {
        let Self { own, machine } = self;
        (own < machine && own <= THREADS_PER_CORE).then(|| {
            format!(
                "this rank is bound to {own} of the machine's {machine} CPUs; unless every core has its own rank, \
                 pass --bind-to none to mpirun, or --cpus-per-task to srun"
            )
        })
    }
}

/// The CPUs of the first process, which no launcher has bound. `None` if this process may run on as many.
#[cfg(target_os = "linux")]
fn cpus_without_binding() -> Option<usize> {
    use rustix::thread::{Pid, sched_getaffinity};
    let count = |process: Option<Pid>| sched_getaffinity(process).ok().map(|cpus| cpus.count() as usize);
    count(Pid::from_raw(1)).filter(|&all| count(None).is_some_and(|own| own < all))
}

#[cfg(not(target_os = "linux"))]
fn cpus_without_binding() -> Option<usize> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_share_the_cpus_and_only_a_rank_on_one_core_warns() {
        // Each case is a rank's CPUs, the ranks on a machine with 64 CPUs, a rank's threads, and whether it warns.
        for (own, ranks, threads, warns) in [(64, 2, 32, false), (32, 8, 8, false), (8, 4, 8, false), (2, 2, 2, true)] {
            let counts = CpuCounts { own, machine: 64 };
            assert_eq!((counts.threads(ranks), counts.warning().is_some()), (threads, warns));
        }
    }
}
