//! Several processes, called ranks, that solve one problem together.
//!
//! All that the engine asks of a network is a [`Transport`]. On it, this file builds the steps
//! that all ranks take together while their workers are stopped, and `relay` the traffic between
//! running workers. For a process that is alone, every step here is trivial.

mod in_process;
mod message;
mod placement;
pub(super) mod relay;

use std::fmt::{self, Debug};
use std::ops::AddAssign;
use std::sync::Arc;
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use bytemuck::Pod;
pub(crate) use message::{Message, Reader};
use parking_lot::{Mutex, MutexGuard};
use placement::Share;
pub(crate) use relay::{Ghosts, refresh_ghosts};

use super::RankReport;
use crate::error::catch_panic;
use crate::{Error, ErrorKind, Result};

/// Carries messages between ranks, whole and in order for each pair. No method blocks.
pub(crate) trait Transport: Send {
    fn send(&mut self, to: usize, words: Vec<u64>);
    /// Whether all that was sent to a rank has left this one.
    fn is_sent(&mut self, to: usize) -> bool;
    fn try_receive(&mut self, from: usize) -> Option<Vec<u64>>;
    /// Refuses to go on if the network has been shut down.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

/// The processes that share a solve, as one of them sees them. The default is a process alone.
///
/// With the cargo feature `mpi`, `network::mpi::peers` makes them from a communicator. Put them in
/// [`Settings::peers`](crate::Settings), and make the same calls on every rank.
#[derive(Clone, Default)]
pub struct Peers(Option<Arc<Group>>);

struct Group {
    rank: usize,
    size: usize,
    /// The one thread that may use the transport.
    thread: ThreadId,
    share: std::sync::OnceLock<Share>,
    /// Only that thread takes this lock. It lets problems that workers share hold their peers.
    link: Mutex<Link>,
}

struct Link {
    transport: Box<dyn Transport>,
    traffic: RankReport,
    /// How many calls of `together` are under way.
    depth: usize,
    /// The error that every rank knows of. Nothing more is sent until the outermost call ends.
    failure: Option<Error>,
}

impl Link {
    fn send(&mut self, to: usize, message: Message) {
        self.traffic.messages += 1;
        self.traffic.bytes += message.bytes();
        self.transport.send(to, message.words);
    }
}

const KINDS: [ErrorKind; 6] = [
    ErrorKind::Internal,
    ErrorKind::InvalidSetting,
    ErrorKind::InvalidInput,
    ErrorKind::TooLarge,
    ErrorKind::System,
    ErrorKind::Callback,
];

impl Peers {
    /// Every rank must call it. Ranks that give the same `host` share out its CPUs.
    pub(crate) fn new(
        (rank, size): (usize, usize),
        host: &str,
        transport: Box<dyn Transport>,
    ) -> Result<Self> {
        let group = Arc::new(Group {
            rank,
            size,
            thread: thread::current().id(),
            share: std::sync::OnceLock::new(),
            link: Mutex::new(Link {
                transport,
                traffic: RankReport::default(),
                depth: 0,
                failure: None,
            }),
        });
        let peers = Self(Some(Arc::clone(&group)));
        let share = Share::agree(&peers, host)?;
        group.share.get_or_init(|| share);
        Ok(peers)
    }

    /// This process's number, from zero.
    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |group| group.rank)
    }

    /// The number of processes, this one included.
    pub fn size(&self) -> usize {
        self.0.as_ref().map_or(1, |group| group.size)
    }

    pub(crate) fn is_alone(&self) -> bool {
        self.size() == 1
    }

    pub(crate) fn others(&self) -> impl Iterator<Item = usize> + use<> {
        let (rank, size) = (self.rank(), self.size());
        // Each rank starts with its successor, so that they do not all write to the same one.
        (1..size).map(move |step| (rank + step) % size)
    }

    fn link(&self) -> Option<MutexGuard<'_, Link>> {
        let group = self.0.as_ref().filter(|group| group.size > 1)?;
        Some(group.link.lock())
    }

    fn check_thread(&self) -> Result<()> {
        if (self.0.as_ref()).is_some_and(|group| group.thread != thread::current().id()) {
            let message = "a solve across ranks must stay on the thread that made its peers";
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        Ok(())
    }

    /// Runs `work` on every rank. If it fails on one, all return that error.
    ///
    /// A rank that fails leaves `work` early and reports its error in place of its next joint
    /// step, where the others are waiting or will be. So `work` must pass on every error.
    #[doc(hidden)]
    pub fn together<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let Some(group) = self.0.as_ref().filter(|group| group.size > 1) else {
            return work();
        };
        self.check_thread()?;
        group.link.lock().transport.check()?;
        group.link.lock().depth += 1;
        let outcome = catch_panic(ErrorKind::Internal, "a solve across ranks", work);
        let mut link = group.link.lock();
        link.depth -= 1;
        if link.depth > 0 {
            return outcome;
        }
        let agreed = self.trade(&mut link, self.messages(), outcome.as_ref().err());
        link.failure = None;
        agreed.and(outcome)
    }

    /// An empty message for each rank.
    pub(crate) fn messages(&self) -> Vec<Message> {
        vec![Message::default(); self.size()]
    }

    /// Sends each rank its message, and returns what each sent to this one.
    pub(crate) fn exchange(&self, messages: Vec<Message>) -> Result<Vec<Message>> {
        match self.link() {
            Some(mut link) => self
                .check_thread()
                .and_then(|()| self.trade(&mut link, messages, None)),
            None => Ok(messages),
        }
    }

    /// A message's last word is zero, or else one more than the kind of the error that it spells.
    fn trade(
        &self,
        link: &mut Link,
        mut messages: Vec<Message>,
        error: Option<&Error>,
    ) -> Result<Vec<Message>> {
        if let Some(failure) = &link.failure {
            return Err(failure.clone());
        }
        link.transport.check()?;
        for message in &mut messages {
            let kind = error.map(|error| {
                message.put(error.to_string().as_bytes());
                KINDS.iter().position(|&kind| kind == error.kind())
            });
            message.push(kind.map_or(0, |kind| 1 + kind.unwrap_or(0) as u64));
        }
        for to in self.others() {
            link.send(to, std::mem::take(&mut messages[to]));
        }
        let mut idle = Idle::new();
        loop {
            let mut is_done = true;
            for peer in self.others() {
                if messages[peer].words.is_empty() {
                    match link.transport.try_receive(peer) {
                        Some(words) => (messages[peer].words, idle) = (words, Idle::new()),
                        None => is_done = false,
                    }
                }
                is_done &= link.transport.is_sent(peer);
            }
            if is_done {
                break;
            }
            idle.wait();
        }
        let errors = messages.iter_mut().map(|message| {
            let kind = message.words.pop()?.checked_sub(1)?;
            let text = String::from_utf8_lossy(message.reader().take());
            Some(Error::new(KINDS[kind as usize], text))
        });
        link.failure = first_of(&errors.collect::<Vec<_>>());
        link.failure.clone().map_or(Ok(messages), Err)
    }

    /// As `exchange`, for one list to each rank.
    pub(crate) fn exchange_lists<T: Pod>(&self, lists: &[Vec<T>]) -> Result<Vec<Vec<T>>> {
        let messages = lists.iter().map(|list| Message::of(list));
        Ok(lists_in(self.exchange(messages.collect())?))
    }

    /// Every rank's `items`.
    pub(crate) fn gather<T: Pod>(&self, items: &[T]) -> Result<Vec<Vec<T>>> {
        Ok(lists_in(
            self.exchange(vec![Message::of(items); self.size()])?,
        ))
    }

    /// Replaces `items`, as many on every rank, by those of rank 0.
    pub(crate) fn broadcast<T: Pod>(&self, items: &mut [T]) -> Result<()> {
        if !self.is_alone() {
            let own = Message::of(if self.rank() == 0 { items } else { &[] });
            let received = self.exchange(vec![own; self.size()])?;
            items.copy_from_slice(received[0].reader().take());
        }
        Ok(())
    }

    /// Replaces each value by its sum over the ranks, with the same bits on all of them.
    pub(crate) fn sum(&self, values: &mut [f64]) -> Result<()> {
        self.add_up(values)
    }

    /// As `sum`, for any kind of number.
    pub(crate) fn add_up<T: Pod + AddAssign>(&self, values: &mut [T]) -> Result<()> {
        /// Above this many, it pays for each rank to add up only a slice.
        const SHORT: usize = 256;
        if self.is_alone() {
            return Ok(());
        }
        let (len, size) = (values.len(), self.size());
        let is_sliced = len > SHORT && size > 2;
        let slice = |rank: usize| match is_sliced {
            false => 0..len,
            true => len * rank / size..len * (rank + 1) / size,
        };
        let parts = (0..size).map(|rank| Message::of(&values[slice(rank)]));
        let parts = self.exchange(parts.collect())?;
        let own = &mut values[slice(self.rank())];
        own.fill(T::zeroed());
        for part in parts {
            let terms = own.iter_mut().zip(part.reader().take::<T>());
            terms.for_each(|(sum, term)| *sum += *term);
        }
        if is_sliced {
            let sums = self.gather(own)?.concat();
            values.copy_from_slice(&sums);
        }
        Ok(())
    }

    /// As `sum`, for one value.
    pub(crate) fn sum_of<T: Pod + AddAssign>(&self, mut value: T) -> Result<T> {
        self.add_up(std::slice::from_mut(&mut value))
            .map(|()| value)
    }

    /// The sum of a count over the ranks.
    pub(crate) fn total(&self, count: usize) -> Result<usize> {
        self.sum_of(count)
    }

    /// Whether it holds on any rank.
    pub(crate) fn any(&self, holds: bool) -> Result<bool> {
        Ok(self.total(holds.into())? > 0)
    }

    /// The largest of a value over the ranks.
    pub(crate) fn largest<T: Pod + PartialOrd>(&self, value: T) -> Result<T> {
        if self.is_alone() {
            return Ok(value);
        }
        let values = self.gather(&[value])?.concat().into_iter();
        Ok(values.fold(value, |most, next| if next > most { next } else { most }))
    }

    /// Ranks that disagree on what to do would wait for each other, so this refuses them first.
    pub(crate) fn require_same(&self, what: &str, value: &dyn Debug) -> Result<()> {
        if self.is_alone() {
            return Ok(());
        }
        let texts = self.gather(format!("{value:?}").as_bytes())?;
        let Some(rank) = texts.iter().position(|text| *text != texts[0]) else {
            return Ok(());
        };
        let [first, other] = [0, rank].map(|rank| String::from_utf8_lossy(&texts[rank]));
        let message = format!(
            "all ranks need the same {what}, but rank 0 has {first} and rank {rank} has {other}"
        );
        Err(Error::new(ErrorKind::InvalidSetting, message))
    }

    /// What each rank has sent since this was last called, or nothing if no peers were given.
    pub(crate) fn take_traffic(&self, threads: usize) -> Result<Vec<RankReport>> {
        let Some(group) = &self.0 else {
            return Ok(Vec::new());
        };
        let own = std::mem::take(&mut group.link.lock().traffic);
        let all = self.gather(&[threads as u64, own.messages, own.bytes, own.ghost_bytes])?;
        let traffic = |counts: Vec<u64>| RankReport {
            threads: counts[0] as usize,
            messages: counts[1],
            bytes: counts[2],
            ghost_bytes: counts[3],
        };
        Ok(all.into_iter().map(traffic).collect())
    }
}

impl Debug for Peers {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "rank {} of {}", self.rank(), self.size())
    }
}

// `together` catches panics, and leaves the link as it found it.
impl std::panic::UnwindSafe for Peers {}
impl std::panic::RefUnwindSafe for Peers {}

fn lists_in<T: Pod>(messages: Vec<Message>) -> Vec<Vec<T>> {
    let list = |message: Message| message.reader().take().to_vec();
    messages.into_iter().map(list).collect()
}

/// The lowest rank's error. It names that rank, unless every rank has the same one.
fn first_of(errors: &[Option<Error>]) -> Option<Error> {
    let rank = errors.iter().position(Option::is_some)?;
    let error = errors[rank].as_ref()?;
    Some(match errors.iter().all(|other| *other == errors[rank]) {
        true => error.clone(),
        false => Error::new(error.kind(), format!("rank {rank}: {error}")),
    })
}

/// Paces the polling of a transport, which cannot wake a thread: ever more slowly as nothing comes.
struct Idle(Instant);

impl Idle {
    const YIELDING: Duration = Duration::from_micros(200);
    const LONGEST_SLEEP: Duration = Duration::from_millis(2);

    fn new() -> Self {
        Self(Instant::now())
    }

    fn pause(&self) -> Duration {
        (self.0.elapsed() / 32).min(Self::LONGEST_SLEEP)
    }

    fn wait(&self) {
        match self.0.elapsed() < Self::YIELDING {
            true => thread::yield_now(),
            false => thread::sleep(self.pause()),
        }
    }
}
