//! The processes (MPI ranks) that share one run, and the communication between them.

#[cfg(feature = "mpi")]
mod mpi;
mod transport;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dcsc_base::{Error, Result};
use dcsc_core::model::Blob;

use self::transport::{Place, Transport};

/// The environment variables in which Open MPI, MPICH and its derivatives, and Slurm's PMI-2 give the number of ranks.
const SIZE_VARIABLES: [&str; 2] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"];

/// The ranks of a run, as one of them sees them. The default is a single process.
#[derive(Debug, Clone, Default)]
pub struct Ranks {
    place: Place,
    transport: Option<Arc<dyn Transport>>,
    sent_bytes: Arc<AtomicU64>,
}

impl Ranks {
    /// The number of ranks that `mpirun` or `srun` started. `None` if neither started this process.
    pub fn launched() -> Option<usize> {
        let by_pmix = std::env::var_os("PMIX_RANK").map(|_| "SLURM_STEP_NUM_TASKS");
        SIZE_VARIABLES.into_iter().chain(by_pmix).find_map(|name| std::env::var(name).ok()?.parse().ok())
    }

    /// Starts MPI, runs `work`, and finalises MPI. After an error, MPI is not finalised, because that would wait for
    /// the other ranks. The process must then exit, and the launcher stops the others. Needs the `mpi` feature.
    pub fn with_all<T>(work: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        #[cfg(feature = "mpi")]
        if let Some(result) = mpi::with_all(|place, transport| {
            let found = place.other_ranks + 1;
            if let Some(announced) = Self::launched().filter(|&announced| announced != found) {
                return Err(Error::Usage(dcsc_base::message!(
                    "the launcher started {announced} ranks, but MPI sees {found}, so they would overwrite each other's \
                     files; use the mpirun of the MPI library that the program was built with"
                )));
            }
            work(&Self { place, transport: (place.other_ranks > 0).then_some(transport), ..Self::default() })
        }) {
            return result;
        }
        #[cfg(not(feature = "mpi"))]
        drop(work);
        Err(Error::Usage(match cfg!(feature = "mpi") {
            true => "MPI can be started only once in a process".into(),
            false => "mpirun started this program, but the program was built without MPI, so the ranks would overwrite each other's files; reinstall with `cargo install --features mpi`, or run without mpirun".into(),
        }))
    }

    /// The index of this rank, starting at 0.
    pub fn rank(&self) -> usize {
        self.place.rank
    }

    pub fn count(&self) -> usize {
        self.place.other_ranks + 1
    }

    /// Whether this is rank 0, which writes the results.
    pub fn is_first(&self) -> bool {
        self.place.rank == 0
    }

    pub(crate) fn local_rank(&self) -> usize {
        self.place.local_rank
    }

    pub(crate) fn local_count(&self) -> usize {
        self.place.other_local_ranks + 1
    }

    /// The number of bytes that this rank has contributed to `sum` and `gather`.
    pub(crate) fn sent_bytes(&self) -> u64 {
        self.sent_bytes.load(Ordering::Relaxed)
    }

    pub(crate) fn sum(&self, values: &mut [f64]) {
        if let Some(transport) = &self.transport {
            self.sent_bytes.fetch_add(size_of_val(values) as u64, Ordering::Relaxed);
            transport.sum(values);
        }
    }

    pub(crate) fn sums<const N: usize>(&self, mut values: [f64; N]) -> [f64; N] {
        self.sum(&mut values);
        values
    }

    /// Whether `flag` is true on any rank.
    pub(crate) fn any(&self, flag: bool) -> bool {
        self.sums([flag.into()])[0] > 0.0
    }

    /// Each rank's values, in the order of the ranks.
    pub(crate) fn gather<T: bytemuck::Pod>(&self, values: &[T]) -> Vec<Vec<T>> {
        let Some(transport) = &self.transport else { return vec![values.to_vec()] };
        self.sent_bytes.fetch_add(size_of_val(values) as u64, Ordering::Relaxed);
        let mut blob = Blob::default();
        blob.put(values);
        transport.gather(&blob.0).into_iter().map(|words| Blob(words).open().take().to_vec()).collect()
    }

    /// Sends a blob to rank 0. Only the other ranks call this. An empty blob marks the end of a rank's messages.
    pub(crate) fn send_to_first(&self, blob: &Blob) {
        self.transport.iter().for_each(|transport| transport.send_to_first(&blob.0));
    }

    /// Receives, on rank 0, all the blobs that the other ranks send, in the order of the ranks.
    pub(crate) fn receive_all(&self) -> impl Iterator<Item = Blob> {
        let blobs_from = move |rank: usize| {
            std::iter::from_fn(move || {
                Some(Blob(self.transport.as_ref()?.receive(rank))).filter(|blob| !blob.0.is_empty())
            })
        };
        (1..self.count()).flat_map(blobs_from)
    }

    /// Divides items of these sizes among the ranks, and returns the range of this rank. The total size is cut into
    /// equal intervals, and each item goes to the rank whose interval contains the item's midpoint.
    pub(crate) fn assigned_range(&self, sizes: &[usize]) -> Range<usize> {
        let total = sizes.iter().sum::<usize>().max(1) as u128;
        let mut end = 0;
        let owner = |&size: &usize| {
            end += size as u128;
            (((2 * end - size as u128) * self.count() as u128 / (2 * total)) as usize).min(self.place.other_ranks)
        };
        let owners: Vec<usize> = sizes.iter().map(owner).collect();
        owners.partition_point(|&owner| owner < self.place.rank)
            ..owners.partition_point(|&owner| owner <= self.place.rank)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_cover_all_items_and_are_balanced_to_within_the_largest_item() {
        for sizes in [&[5, 1, 1, 1, 9, 0, 3, 3, 0][..], &[7], &[2; 10], &[0, 0]] {
            for count in 1..6 {
                let ranges: Vec<_> = (0..count)
                    .map(|rank| {
                        Ranks { place: Place { rank, other_ranks: count - 1, ..Place::default() }, ..Ranks::default() }
                            .assigned_range(sizes)
                    })
                    .collect();
                assert!(ranges.iter().flat_map(Range::clone).eq(0..sizes.len()));
                let max_size = sizes.iter().sum::<usize>() / count + sizes.iter().max().unwrap();
                assert!(ranges.into_iter().all(|range| sizes[range].iter().sum::<usize>() <= max_size));
            }
        }
    }
}
