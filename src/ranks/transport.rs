//! How ranks exchange data.

/// The communication between ranks. Every rank makes the same calls in the same order, from the thread that started
/// MPI.
pub trait Transport: Send + Sync + std::fmt::Debug {
    /// Sums `values` over all ranks, in place. All ranks get bit-identical results.
    fn sum(&self, values: &mut [f64]);
    fn gather(&self, words: &[u64]) -> Vec<Vec<u64>>;
    fn send_to_first(&self, words: &[u64]);
    fn receive(&self, from: usize) -> Vec<u64>;
}

/// The position of a process among the ranks.
#[derive(Debug, Clone, Copy, Default)]
pub struct Place {
    pub rank: usize,
    /// The number of ranks minus 1.
    pub other_ranks: usize,
    /// The index of this rank among the ranks on the same machine.
    pub local_rank: usize,
    /// The number of ranks on this machine minus 1.
    pub other_local_ranks: usize,
}
