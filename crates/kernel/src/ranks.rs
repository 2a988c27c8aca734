//! Calls that several processes, the *ranks*, make together.
//!
//! Every exchange begins with a header from each rank to each other, which says how much follows, or that the
//! rank has failed. A rank that fails anywhere therefore meets the others in their next exchange, whichever that
//! is, and all return the same error. None is left waiting.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use crate::simd::Aligned;
use crate::{Cause, Error};

/// About the bytes that a rank sends at a time: enough to hide the latency, and little memory.
const PIECE: usize = 1 << 20;
/// However many ranks there are, each may get this many bytes at a time.
const LEAST_MESSAGE: usize = 1 << 14;

/// A group of processes that can exchange bytes, such as an MPI communicator. Its members are its *ranks*.
pub trait Communicator {
    /// The number of this rank, from 0.
    fn rank(&self) -> usize;

    /// The number of ranks.
    fn size(&self) -> usize;

    /// `MPI_Alltoallv`: the first `send_counts[0]` bytes of `send` go to rank 0, the next `send_counts[1]` to
    /// rank 1, and so on, and `receive` is filled in the same way. Neither buffer is longer than `i32::MAX`.
    fn all_to_all(
        &self,
        send: &[u8],
        send_counts: &[usize],
        receive: &mut [u8],
        receive_counts: &[usize],
    ) -> std::io::Result<()>;

    /// How many of the ranks share this one's memory, itself included. The default budget is divided among them.
    fn ranks_on_this_machine(&self) -> usize {
        1
    }
}

impl<C: Communicator + ?Sized> Communicator for &C {
    fn rank(&self) -> usize {
        (**self).rank()
    }

    fn size(&self) -> usize {
        (**self).size()
    }

    fn all_to_all(
        &self,
        send: &[u8],
        counts: &[usize],
        receive: &mut [u8],
        got: &[usize],
    ) -> std::io::Result<()> {
        (**self).all_to_all(send, counts, receive, got)
    }

    fn ranks_on_this_machine(&self) -> usize {
        (**self).ranks_on_this_machine()
    }
}

/// A process on its own.
struct Alone;

impl Communicator for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn all_to_all(&self, send: &[u8], _: &[usize], receive: &mut [u8], _: &[usize]) -> std::io::Result<()> {
        receive.copy_from_slice(send);
        Ok(())
    }
}

/// What a rank says before each exchange.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    state: u64,
    /// The records that follow for the rank that reads this.
    count: u64,
    /// The most that follow for any rank.
    longest: u64,
}

const WORKING: u64 = 0;
const FAILED: u64 = 1;
const DONE: u64 = 2;

/// Each takes a rank, the number of a record, and the records from there on.
type Pack<'a, T> = &'a mut dyn FnMut(usize, usize, &mut [T]);
type Unpack<'a, T> = &'a mut dyn FnMut(usize, usize, &[T]);

/// A message for each rank, once all ranks have had its header.
struct Announced<'a> {
    messages: Vec<&'a [u8]>,
    /// The records in each message, and the bytes in a record.
    counts: Vec<usize>,
    record: usize,
    /// What each rank has for this one.
    headers: Vec<Header>,
}

/// The exchanges of one call. All ranks must make the same ones in the same order, until one of them fails.
#[doc(hidden)]
pub struct Ranks<'a> {
    communicator: &'a dyn Communicator,
    bytes_sent: Cell<u64>,
    /// Whether all ranks know of a failure, or cannot be told.
    has_ended: Cell<bool>,
    /// The latest failure of an attempt.
    known: RefCell<Option<Error>>,
}

impl<'a> Ranks<'a> {
    pub fn new(communicator: &'a dyn Communicator) -> Self {
        Self {
            communicator,
            bytes_sent: Cell::new(0),
            has_ended: Cell::new(false),
            known: RefCell::new(None),
        }
    }

    /// For work that is not shared.
    pub fn alone() -> Self {
        Self::new(&Alone)
    }

    pub fn rank(&self) -> usize {
        self.communicator.rank()
    }

    pub fn size(&self) -> usize {
        self.communicator.size()
    }

    /// The bytes that went to other ranks.
    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent.get()
    }

    /// Runs `work`. If it fails or panics on any rank, all return the same error.
    pub fn together<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        let (mut work, mut value) = (Some(work), None);
        self.run_together(&mut || work.take().map_or(Ok(()), |work| work().map(|own| value = Some(own))))?;
        Ok(value.expect("the work has succeeded"))
    }

    fn run_together(&self, work: &mut dyn FnMut() -> Result<(), Error>) -> Result<(), Error> {
        let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
            let message = format!("a panic: {}", text.unwrap_or("no message"));
            Err(Error::Collective { rank: None, cause: Cause::Panic, message })
        });
        // An inner attempt has told all ranks of this one.
        let is_known = result.as_ref().err().is_some_and(|error| self.known.borrow().as_ref() == Some(error));
        if !self.has_ended.get() && !is_known {
            let state = if result.is_ok() { DONE } else { FAILED };
            self.announce(state, &vec![0; self.size()], result.as_ref().err())?;
        }
        result
    }

    /// The same for one step of several. After a failure all ranks are in step again, and may try another.
    pub fn attempt<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        let result = self.together(work);
        self.has_ended.set(result.as_ref().is_err_and(|error| error.cause() == Cause::Communication));
        self.known.replace(result.as_ref().err().cloned().or(self.known.take()));
        result
    }

    /// Fails unless every rank gives the same value for each of these named `facts`.
    pub fn require_same(&self, facts: &[(&str, String)]) -> Result<(), Error> {
        let text: String = facts.iter().map(|(_, value)| format!("{value}\n")).collect();
        let first = self.broadcast(text.as_bytes())?;
        let first = String::from_utf8_lossy(&first);
        match facts.iter().zip(first.lines()).find(|((_, own), first)| own != first) {
            Some(((name, own), first)) => Err(Error::Unsupported(format!(
                "the {name} is {own}, but on rank 0 it is {first}; it must be the same on every rank"
            ))),
            None => Ok(()),
        }
    }

    /// Sends `counts[rank]` records of `width` values to each rank. `pack(rank, number, record)` writes one, and
    /// `unpack` gets each that arrives, in order for each rank. Neither may panic, since payloads have no headers.
    pub fn stream<T: Pod>(
        &self,
        counts: &[usize],
        width: usize,
        mut pack: impl FnMut(usize, usize, &mut [T]),
        mut unpack: impl FnMut(usize, usize, &[T]),
    ) -> Result<(), Error> {
        self.stream_runs(
            counts,
            width,
            &mut |rank, first, run| {
                (first..).zip(run.chunks_exact_mut(width)).for_each(|(k, out)| pack(rank, k, out))
            },
            &mut |rank, first, run| {
                (first..).zip(run.chunks_exact(width)).for_each(|(k, got)| unpack(rank, k, got))
            },
        )
    }

    /// The same for many records in a row, which come with the number of the first.
    pub fn stream_runs<T: Pod>(
        &self,
        counts: &[usize],
        width: usize,
        pack: Pack<'_, T>,
        unpack: Unpack<'_, T>,
    ) -> Result<(), Error> {
        let headers = self.announce(WORKING, counts, None)?;
        const { assert!(align_of::<T>() <= Aligned::ALIGNMENT) };
        self.transfer(
            counts,
            &headers,
            width * size_of::<T>(),
            &mut |rank, first, run| pack(rank, first, cast_slice_mut(run)),
            &mut |rank, first, run| unpack(rank, first, cast_slice(run)),
        )
    }

    /// Sends `message(rank)` to each rank, and returns what each has sent.
    pub fn exchange<'b, T: Pod>(&self, message: impl Fn(usize) -> &'b [T]) -> Result<Vec<Vec<T>>, Error> {
        self.exchange_in(WORKING, &message)
    }

    /// The `values` of each rank.
    pub fn all_gather<T: Pod>(&self, values: &[T]) -> Result<Vec<Vec<T>>, Error> {
        self.exchange(|_| values)
    }

    /// On rank 0 the `values` of all ranks, one after another, and elsewhere none.
    pub fn gather<T: Pod>(&self, values: &[T]) -> Result<Vec<T>, Error> {
        Ok(self.exchange(|rank| if rank == 0 { values } else { &[] })?.concat())
    }

    /// The `values` of rank 0.
    pub fn broadcast<T: Pod>(&self, values: &[T]) -> Result<Vec<T>, Error> {
        Ok(self.exchange(|_| if self.rank() == 0 { values } else { &[] })?.swap_remove(0))
    }

    /// The `value` of each rank.
    pub fn each<T: Pod>(&self, value: T) -> Result<Vec<T>, Error> {
        Ok(self.all_gather(&[value])?.concat())
    }

    /// The sum of `count` over the ranks.
    pub fn total(&self, count: usize) -> Result<usize, Error> {
        Ok(self.each(count as u64)?.iter().sum::<u64>() as usize)
    }

    /// Whether this `holds` on every rank.
    pub fn all(&self, holds: bool) -> Result<bool, Error> {
        Ok(self.total(usize::from(!holds))? == 0)
    }

    /// The largest `value` of any rank.
    pub fn most(&self, value: f64) -> Result<f64, Error> {
        Ok(self.each(value)?.into_iter().fold(f64::NEG_INFINITY, f64::max))
    }

    /// The sums of `values` over the ranks, with the same bits on each.
    pub fn sums(&self, values: &[f64]) -> Result<Vec<f64>, Error> {
        let all = self.all_gather(values)?;
        Ok((0..values.len()).map(|index| all.iter().map(|own| own[index]).sum()).collect())
    }

    /// The `text` of the first rank that has one.
    pub fn first_text(&self, text: Option<&str>) -> Result<Option<String>, Error> {
        let Some(first) = self.each(u8::from(text.is_some()))?.iter().position(|&has| has == 1) else {
            return Ok(None);
        };
        let texts = self.all_gather(text.filter(|_| self.rank() == first).unwrap_or_default().as_bytes())?;
        Ok(Some(String::from_utf8_lossy(&texts[first]).into()))
    }

    /// The 2-norm of a vector whose part on this rank has the norm `own`. It has the same bits on every rank.
    pub fn norm(&self, own: f64) -> Result<f64, Error> {
        let norms = self.each(own)?;
        let largest = norms.iter().copied().fold(0.0, f64::max);
        let unit = if largest > 0.0 && largest.is_finite() { largest } else { 1.0 };
        Ok(unit * norms.iter().map(|norm| (norm / unit) * (norm / unit)).sum::<f64>().sqrt())
    }

    fn exchange_in<'b, T: Pod>(
        &self,
        state: u64,
        message: &dyn Fn(usize) -> &'b [T],
    ) -> Result<Vec<Vec<T>>, Error> {
        const { assert!(align_of::<T>() <= Aligned::ALIGNMENT) };
        if self.size() == 1 {
            return Ok(vec![message(0).to_vec()]);
        }
        let sent = self.announce_messages(state, size_of::<T>(), &|rank| cast_slice(message(rank)))?;
        let mut received = Vec::new();
        for from in &sent.headers {
            received.push(Vec::with_capacity(from.count as usize));
        }
        self.deliver(&sent, &mut |rank, _, run| received[rank].extend_from_slice(cast_slice(run)))?;
        Ok(received)
    }

    fn announce_messages<'b>(
        &self,
        state: u64,
        record: usize,
        message: &dyn Fn(usize) -> &'b [u8],
    ) -> Result<Announced<'b>, Error> {
        let messages: Vec<&[u8]> = (0..self.size()).map(message).collect();
        let counts: Vec<usize> = messages.iter().map(|message| message.len() / record).collect();
        // The reports of a failure follow headers that have already told of it.
        let headers =
            if state == FAILED { self.headers(state, &counts) } else { self.announce(state, &counts, None) }?;
        Ok(Announced { messages, counts, headers, record })
    }

    fn deliver(&self, sent: &Announced<'_>, unpack: Unpack<'_, u8>) -> Result<(), Error> {
        let Announced { messages, counts, headers, record } = sent;
        let pack: Pack<'_, u8> =
            &mut |rank, first, run| run.copy_from_slice(&messages[rank][first * record..][..run.len()]);
        self.transfer(counts, headers, *record, pack, unpack)
    }

    /// The headers of all ranks, if they are all in this `state` and that is no failure.
    fn announce(&self, state: u64, counts: &[usize], error: Option<&Error>) -> Result<Vec<Header>, Error> {
        let headers = self.headers(state, counts)?;
        if state != FAILED && headers.iter().all(|header| header.state == state) {
            return Ok(headers);
        }
        self.has_ended.set(true);
        // A report is the number of the cause, and then the message.
        let report =
            error.map_or(Vec::new(), |error| [&[error.cause() as u8], error.to_string().as_bytes()].concat());
        let reports = self.exchange_in(FAILED, &|_| &report)?;
        Err(match reports.iter().position(|report| !report.is_empty()) {
            Some(rank) => Error::Collective {
                rank: reports.iter().any(|report| *report != reports[rank]).then_some(rank),
                cause: Cause::ALL[usize::from(reports[rank][0])],
                message: String::from_utf8_lossy(&reports[rank][1..]).into(),
            },
            None => broken("the ranks are out of step; make the same calls on all, in the same order".into()),
        })
    }

    fn headers(&self, state: u64, counts: &[usize]) -> Result<Vec<Header>, Error> {
        let longest = counts.iter().copied().max().unwrap_or(0) as u64;
        let own: Vec<_> =
            counts.iter().map(|&count| Header { state, count: count as u64, longest }).collect();
        let (mut headers, sizes) = (own.clone(), vec![size_of::<Header>(); self.size()]);
        self.all_to_all(cast_slice(&own), &sizes, cast_slice_mut(&mut headers), &sizes)?;
        Ok(headers)
    }

    /// Moves the records that were announced, of `record` bytes each, a piece at a time. It works on bytes so that it is
    /// compiled once.
    fn transfer(
        &self,
        counts: &[usize],
        headers: &[Header],
        record: usize,
        pack: Pack<'_, u8>,
        unpack: Unpack<'_, u8>,
    ) -> Result<(), Error> {
        let step = ((PIECE / self.size()).max(LEAST_MESSAGE) / record).max(1);
        if step * record * self.size() > i32::MAX as usize {
            return Err(Error::Unsupported("one exchange would be over 2 GB; use fewer ranks".into()));
        }
        let longest = headers.iter().map(|header| header.longest as usize).max().unwrap_or(0);
        let [mut sending, mut receiving, mut keeping]: [Aligned; 3] = Default::default();
        for first in (0..longest).step_by(step) {
            let bytes = |count: usize| count.saturating_sub(first).min(step) * record;
            let mut send_counts: Vec<usize> = counts.iter().copied().map(bytes).collect();
            let mut receive_counts: Vec<usize> =
                headers.iter().map(|from| bytes(from.count as usize)).collect();
            // What a rank keeps need not pass through the communicator.
            let kept = keeping.take_bytes(send_counts[self.rank()]);
            (send_counts[self.rank()], receive_counts[self.rank()]) = (0, 0);
            let send = sending.take_bytes(send_counts.iter().sum());
            let receive = receiving.take_bytes(receive_counts.iter().sum());

            let mut rest = &mut send[..];
            for (rank, &bytes) in send_counts.iter().enumerate() {
                let run = if rank == self.rank() {
                    &mut *kept
                } else {
                    rest.split_off_mut(..bytes).unwrap_or_default()
                };
                if !run.is_empty() {
                    pack(rank, first, run);
                }
            }
            self.all_to_all(send, &send_counts, receive, &receive_counts)?;
            let mut rest = &receive[..];
            for (rank, &bytes) in receive_counts.iter().enumerate() {
                let run =
                    if rank == self.rank() { &*kept } else { rest.split_off(..bytes).unwrap_or_default() };
                if !run.is_empty() {
                    unpack(rank, first, run);
                }
            }
        }
        Ok(())
    }

    fn all_to_all(
        &self,
        send: &[u8],
        counts: &[usize],
        receive: &mut [u8],
        got: &[usize],
    ) -> Result<(), Error> {
        self.bytes_sent.update(|bytes| bytes + (send.len() - counts[self.rank()]) as u64);
        self.communicator.all_to_all(send, counts, receive, got).map_err(|error| {
            self.has_ended.set(true);
            broken(format!("the exchange between the ranks failed: {error}"))
        })
    }
}

fn broken(message: String) -> Error {
    Error::Collective { rank: None, cause: Cause::Communication, message }
}
