//! The processes that share one run, and what passes between them.

#[cfg(feature = "mpi")]
mod mpi;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Error, Result};
use crate::model::Blob;

/// What Open MPI, MPICH and its kin, and Slurm's PMI-2 call the number of ranks.
const SIZE_VARIABLES: [&str; 2] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"];

/// Every rank makes the same calls in the same order, from the thread that joined.
trait Link: Send + Sync + std::fmt::Debug {
    /// All ranks get the same bits.
    fn sum(&self, values: &mut [f64]);
    fn gather(&self, words: &[u64]) -> Vec<Vec<u64>>;
    fn send_to_first(&self, words: &[u64]);
    fn receive(&self, from: usize) -> Vec<u64>;
}

/// This process among those that share a run. By default it is alone.
#[derive(Debug, Clone, Default)]
pub struct Ranks {
    own: usize,
    others: usize,
    /// Its place among the ranks on its machine, and their number less 1.
    local: (usize, usize),
    link: Option<Arc<dyn Link>>,
    summed_bytes: Arc<AtomicU64>,
}

impl Ranks {
    /// How many ranks `mpirun` or `srun` has started, if one of them started this process.
    pub fn launched() -> Option<usize> {
        let by_pmix = std::env::var_os("PMIX_RANK").map(|_| "SLURM_STEP_NUM_TASKS");
        SIZE_VARIABLES.into_iter().chain(by_pmix).find_map(|name| std::env::var(name).ok()?.parse().ok())
    }

    /// Joins the other ranks, runs `work`, and leaves them. After an error it does not wait for them:
    /// the process must end, and its launcher then ends theirs. It needs the `mpi` feature.
    pub fn with_all<T>(work: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        #[cfg(feature = "mpi")]
        if let Some(done) = mpi::with_all(work) {
            return done;
        }
        #[cfg(not(feature = "mpi"))]
        drop(work);
        Err(Error::Usage(match cfg!(feature = "mpi") {
            true => "MPI can be started only once in a process".into(),
            false => "mpirun started this, but it was built without MPI, so its ranks would overwrite each other; install it with `cargo install --features mpi`, or run it alone".into(),
        }))
    }

    /// From 0.
    pub fn own(&self) -> usize {
        self.own
    }

    pub fn count(&self) -> usize {
        self.others + 1
    }

    /// The one that writes the results.
    pub fn is_first(&self) -> bool {
        self.own == 0
    }

    pub(crate) fn local_index(&self) -> usize {
        self.local.0
    }

    pub(crate) fn local_count(&self) -> usize {
        self.local.1 + 1
    }

    /// The bytes that this rank has given to sums and gatherings.
    pub(crate) fn shared_bytes(&self) -> u64 {
        self.summed_bytes.load(Ordering::Relaxed)
    }

    pub(crate) fn sum(&self, values: &mut [f64]) {
        if let Some(link) = &self.link {
            self.summed_bytes.fetch_add(size_of_val(values) as u64, Ordering::Relaxed);
            link.sum(values);
        }
    }

    pub(crate) fn sums<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.sum(&mut values);
        values
    }

    pub(crate) fn any(&self, own: bool) -> bool {
        self.sums([own.into()])[0] > 0.0
    }

    /// Each rank's values, in the order of the ranks.
    pub(crate) fn gather<T: bytemuck::Pod>(&self, values: &[T]) -> Vec<Vec<T>> {
        let Some(link) = &self.link else { return vec![values.to_vec()] };
        self.summed_bytes.fetch_add(size_of_val(values) as u64, Ordering::Relaxed);
        let mut blob = Blob::default();
        blob.put(values);
        link.gather(&blob.0).into_iter().map(|words| Blob(words).open().take().to_vec()).collect()
    }

    /// For any rank but the first. An empty parcel is its last.
    pub(crate) fn send_to_first(&self, blob: &Blob) {
        self.link.iter().for_each(|link| link.send_to_first(&blob.0));
    }

    /// For the first rank: all that the others send, rank by rank.
    pub(crate) fn received(&self) -> impl Iterator<Item = Blob> {
        let of_rank = move |rank: usize| {
            std::iter::from_fn(move || Some(Blob(self.link.as_ref()?.receive(rank))).filter(|blob| !blob.0.is_empty()))
        };
        (1..self.count()).flat_map(of_rank)
    }

    /// This rank's run of things of these sizes. Each goes to the rank whose share holds its middle.
    pub(crate) fn share(&self, sizes: &[usize]) -> Range<usize> {
        let total = sizes.iter().sum::<usize>().max(1) as u128;
        let mut end = 0;
        let owner = |&size: &usize| {
            end += size as u128;
            (((2 * end - size as u128) * self.count() as u128 / (2 * total)) as usize).min(self.others)
        };
        let owners: Vec<usize> = sizes.iter().map(owner).collect();
        owners.partition_point(|&owner| owner < self.own)..owners.partition_point(|&owner| owner <= self.own)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_cover_all_and_are_balanced_to_within_the_largest() {
        for sizes in [&[5, 1, 1, 1, 9, 0, 3, 3, 0][..], &[7], &[2; 10], &[0, 0]] {
            for count in 1..6 {
                let shares: Vec<_> =
                    (0..count).map(|own| Ranks { own, others: count - 1, ..Ranks::default() }.share(sizes)).collect();
                assert!(shares.iter().flat_map(Range::clone).eq(0..sizes.len()));
                let most = sizes.iter().sum::<usize>() / count + sizes.iter().max().unwrap();
                assert!(shares.into_iter().all(|share| sizes[share].iter().sum::<usize>() <= most));
            }
        }
    }
}
