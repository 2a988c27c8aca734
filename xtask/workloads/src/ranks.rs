//! Ranks that are threads, so that tests need no MPI.

use std::io::{Error, Result};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use ibf_kernel::Communicator;

/// A rank that has waited this long is taken to hang, which fails its test.
const PATIENCE: Duration = Duration::from_secs(120);

/// One rank, with a channel to and from each.
pub struct Thread {
    rank: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Receiver<Vec<u8>>>,
}

/// What `work` returns on each of `size` ranks.
pub fn on_ranks<T: Send>(size: usize, work: impl Fn(&Thread) -> T + Sync) -> Vec<T> {
    let mut ranks: Vec<Thread> =
        (0..size).map(|rank| Thread { rank, to: Vec::new(), from: Vec::new() }).collect();
    for (from, to) in (0..size).flat_map(|from| (0..size).map(move |to| (from, to))) {
        let (sender, receiver) = channel();
        ranks[from].to.push(sender);
        ranks[to].from.push(receiver);
    }
    std::thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = ranks.into_iter().map(|rank| scope.spawn(move || work(&rank))).collect();
        threads.into_iter().map(|thread| thread.join().expect("no rank panics")).collect()
    })
}

impl Communicator for Thread {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.to.len()
    }

    fn all_to_all(
        &self,
        mut send: &[u8],
        counts: &[usize],
        mut receive: &mut [u8],
        got: &[usize],
    ) -> Result<()> {
        for (to, &count) in self.to.iter().zip(counts) {
            to.send(send.split_off(..count).expect("the counts fit").to_vec()).map_err(Error::other)?;
        }
        for (from, &count) in self.from.iter().zip(got) {
            let message = from.recv_timeout(PATIENCE).map_err(Error::other)?;
            receive.split_off_mut(..count).expect("the counts fit").copy_from_slice(&message);
        }
        Ok(())
    }
}
