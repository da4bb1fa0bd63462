//! Ranks that are linked by MPI.

use std::sync::Arc;

use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use super::{Link, Ranks};
use crate::error::Result;

#[derive(Debug)]
struct World;

/// `None` if MPI has been started before.
pub fn with_all<T>(work: impl FnOnce(&Ranks) -> Result<T>) -> Option<Result<T>> {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)?;
    // Dropping it waits for all other ranks, which after an error or a panic would be for ever.
    let universe = std::mem::ManuallyDrop::new(universe);
    let world = universe.world();
    let local = {
        let machine = world.split_shared(world.rank());
        (machine.rank() as usize, machine.size() as usize - 1)
    };
    let own = world.rank() as usize;
    let others = world.size() as usize - 1;
    let link = (others > 0).then(|| Arc::new(World) as Arc<dyn Link>);
    let done = work(&Ranks { own, others, local, link, ..Ranks::default() });
    Some(done.inspect(|_| drop(std::mem::ManuallyDrop::into_inner(universe))))
}

impl Link for World {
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
