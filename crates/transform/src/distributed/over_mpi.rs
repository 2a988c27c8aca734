use std::sync::Arc;

use mpi::Count;
use mpi::datatype::{Partition, PartitionMut};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives as _};

use super::Communicator;

/// An MPI communicator. Drop it, and the operators that hold it, before MPI is finalised. Its clones are the same communicator.
#[derive(Clone)]
pub struct Mpi {
    communicator: Arc<SimpleCommunicator>,
    on_this_machine: usize,
}

impl Mpi {
    /// A duplicate of `communicator`, so that other messages cannot get in the way. All its ranks must call this.
    pub fn new(communicator: &impl mpi::traits::Communicator) -> Self {
        Self {
            communicator: communicator.duplicate().into(),
            on_this_machine: communicator.split_shared(0).size() as usize,
        }
    }
}

impl Communicator for Mpi {
    fn rank(&self) -> usize {
        self.communicator.rank() as usize
    }

    fn size(&self) -> usize {
        self.communicator.size() as usize
    }

    fn all_to_all(
        &self,
        send: &[u8],
        send_counts: &[usize],
        receive: &mut [u8],
        receive_counts: &[usize],
    ) -> std::io::Result<()> {
        let ((sent, sent_from), (received, received_at)) = (layout(send_counts)?, layout(receive_counts)?);
        // Empty slices all have the address 1, which Open MPI takes for `MPI_IN_PLACE`.
        let (stand_in, mut spare) = ([0u8], [0u8]);
        let send = if send.is_empty() { &stand_in[..] } else { send };
        let receive = if receive.is_empty() { &mut spare[..] } else { receive };
        self.communicator.all_to_all_varcount_into(
            &Partition::new(send, sent, sent_from),
            &mut PartitionMut::new(receive, received, received_at),
        );
        Ok(())
    }

    fn ranks_on_this_machine(&self) -> usize {
        self.on_this_machine
    }
}

/// The `counts` as MPI takes them, and where each part starts.
fn layout(counts: &[usize]) -> std::io::Result<(Vec<Count>, Vec<Count>)> {
    Count::try_from(counts.iter().sum::<usize>()).map_err(std::io::Error::other)?;
    let mut end = 0;
    let part = |&count: &usize| {
        end += count as Count;
        (count as Count, end - count as Count)
    };
    Ok(counts.iter().map(part).unzip())
}

impl std::fmt::Debug for Mpi {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mpi").field("rank", &self.rank()).field("size", &self.size()).finish()
    }
}
