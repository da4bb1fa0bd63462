//! Communication between ranks through MPI.

use std::sync::Arc;

use dcsc_base::Result;
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use super::Transport;
use super::transport::Place;

#[derive(Debug)]
struct MpiTransport;

/// Runs `work` with MPI started. Returns `None` if this process has started MPI before.
pub fn with_all<T>(work: impl FnOnce(Place, Arc<dyn Transport>) -> Result<T>) -> Option<Result<T>> {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)?;
    // Dropping the universe waits for all other ranks, which would never end after an error or a panic.
    let universe = std::mem::ManuallyDrop::new(universe);
    let world = universe.world();
    let (local_rank, other_local_ranks) = {
        let machine = world.split_shared(world.rank());
        (machine.rank() as usize, machine.size() as usize - 1)
    };
    let rank = world.rank() as usize;
    let other_ranks = world.size() as usize - 1;
    let result = work(Place { rank, other_ranks, local_rank, other_local_ranks }, Arc::new(MpiTransport));
    Some(result.inspect(|_| drop(std::mem::ManuallyDrop::into_inner(universe))))
}

impl Transport for MpiTransport {
    fn sum(&self, values: &mut [f64]) {
        SimpleCommunicator::world().all_reduce_into(&values.to_vec()[..], values, SystemOperation::sum());
    }

    fn gather(&self, words: &[u64]) -> Vec<Vec<u64>> {
        let world = SimpleCommunicator::world();
        let mut counts = vec![0; world.size() as usize];
        world.all_gather_into(&(words.len() as mpi::Count), &mut counts[..]);
        let starts: Vec<mpi::Count> =
            counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
        let mut all = vec![0u64; counts.iter().map(|&count| count as usize).sum()];
        world.all_gather_varcount_into(words, &mut PartitionMut::new(&mut all[..], &counts[..], &starts[..]));
        starts.iter().zip(&counts).map(|(&start, &count)| all[start as usize..][..count as usize].to_vec()).collect()
    }

    fn send_to_first(&self, words: &[u64]) {
        SimpleCommunicator::world().process_at_rank(0).send(words);
    }

    fn receive(&self, from: usize) -> Vec<u64> {
        SimpleCommunicator::world().process_at_rank(from as mpi::Rank).receive_vec().0
    }
}
