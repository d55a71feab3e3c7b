//! What we want of one peer.
//!
//! A block travels without its CID, so a wrong one cannot be traced to the want that it answers.
//! A block that hashes to nothing we have lately asked for therefore fails every open want.

use std::{
    collections::{HashMap, VecDeque},
    sync::Mutex,
    time::Duration,
};

use bytes::Bytes;
use holdfast_content::{Cid, VerifyError, codec};
use tokio::{
    sync::{Notify, Semaphore, watch},
    time::Instant,
};

use super::{
    message::{Block, Message, Spelled, Want, WantKind},
    outbound::Outbound,
    session::Stats,
};
use crate::Unpoisoned;

/// Well under the 1,024 wants that Kubo and Helia queue for a peer.
const MAX_OPEN_WANTS: usize = 256;
const MAX_WANTS_PER_MESSAGE: usize = 1024;
/// Blocks for this many closed wants may still be on their way.
const CLOSED_WANTS_KEPT: usize = 1024;
/// Helia ignores a want that it answered less than five seconds ago.
const RESEND_AFTER: Duration = Duration::from_secs(5);
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);
/// However much else the peer sends.
const WANT_TIMEOUT: Duration = Duration::from_secs(600);

/// Why a peer did not give a block.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FetchError {
    #[error("the peer does not have the block")]
    NotFound,
    #[error("the peer sent a block that does not match its CID")]
    WrongBlock,
    #[error("the peer stopped answering")]
    TimedOut,
    #[error("cannot reach the peer: {0}")]
    Unreachable(String),
    #[error(transparent)]
    Unverifiable(VerifyError),
}

type Outcome = Result<Bytes, FetchError>;

struct Wanted {
    cid: Cid,
    /// Counts up from want to want.
    order: u64,
    opened: Instant,
    sent: Instant,
    outcome: watch::Sender<Option<Outcome>>,
}

/// A block is the same under any codec.
fn name(cid: &Cid) -> Cid {
    Cid::new(codec::RAW, cid.hash_code(), cid.digest()).unwrap_or(*cid)
}

fn entry(cid: Cid, kind: WantKind, order: u64) -> Want {
    // Earlier wants rank higher, so that a file arrives in order.
    let priority = i32::MAX - (order % i32::MAX as u64) as i32;
    Want { cid: cid.into(), kind, priority, send_dont_have: kind == WantKind::Block }
}

struct Wants {
    open: HashMap<Cid, Wanted>,
    closed: VecDeque<Cid>,
    unsent: Vec<Want>,
    count: u64,
    latest_answered: u64,
    progress: Instant,
}

impl Wants {
    fn close(&mut self, name: &Cid, outcome: Outcome) -> Option<Wanted> {
        let wanted = self.open.remove(name)?;
        if self.closed.len() == CLOSED_WANTS_KEPT {
            self.closed.pop_front();
        }
        self.closed.push_back(*name);
        wanted.outcome.send_replace(Some(outcome));
        Some(wanted)
    }

    fn answer(&mut self, name: &Cid, outcome: Outcome) {
        if let Some(wanted) = self.close(name, outcome) {
            self.latest_answered = self.latest_answered.max(wanted.order);
            self.progress = Instant::now();
        }
    }

    /// Closes a want that the peer may still hold.
    fn cancel(&mut self, name: &Cid, error: FetchError) {
        if let Some(wanted) = self.close(name, Err(error)) {
            self.unsent.push(entry(wanted.cid, WantKind::Cancel, wanted.order));
        }
    }

    fn cancel_all(&mut self, error: &FetchError) {
        for name in Vec::from_iter(self.open.keys().copied()) {
            self.cancel(&name, error.clone());
        }
    }

    /// Repeats the wants that seem to have been lost, and gives up on the oldest.
    fn review(&mut self) {
        let (now, mut overdue) = (Instant::now(), Vec::new());
        for (name, wanted) in &mut self.open {
            let silence = now - self.progress.max(wanted.opened);
            let seems_lost = silence >= RESEND_AFTER || wanted.order < self.latest_answered;
            if silence >= SILENCE_TIMEOUT || now - wanted.opened >= WANT_TIMEOUT {
                overdue.push(*name);
            } else if seems_lost && now - wanted.sent >= RESEND_AFTER {
                wanted.sent = now;
                self.unsent.push(entry(wanted.cid, WantKind::Block, wanted.order));
            }
        }
        overdue.iter().for_each(|name| self.cancel(name, FetchError::TimedOut));
    }

    /// The names that a block with this hash function may have, the likeliest first.
    fn candidates(&self, hash: (u64, usize)) -> Vec<Cid> {
        let mut open = Vec::from_iter(&self.open);
        open.sort_unstable_by_key(|(_, wanted)| wanted.order);
        let names = open.into_iter().map(|(name, _)| name).chain(self.closed.iter().rev());
        let fitting = names.filter(|name| (name.hash_code(), name.digest().len()) == hash);
        fitting.take(MAX_OPEN_WANTS).copied().collect()
    }
}

pub(super) struct Client {
    wants: Mutex<Wants>,
    slots: Semaphore,
    work: Notify,
    stats: Stats,
}

/// One caller's interest in a want. The want is cancelled when the last is dropped.
struct Interest<'a> {
    client: &'a Client,
    name: Cid,
    outcome: Option<watch::Receiver<Option<Outcome>>>,
}

impl Drop for Interest<'_> {
    fn drop(&mut self) {
        self.outcome = None;
        let mut wants = self.client.wants.lock().unpoisoned();
        if wants.open.get(&self.name).is_some_and(|wanted| wanted.outcome.is_closed()) {
            wants.cancel(&self.name, FetchError::TimedOut);
            self.client.work.notify_one();
        }
    }
}

impl Client {
    pub fn new(stats: Stats) -> Self {
        let wants = Wants {
            open: HashMap::new(),
            closed: VecDeque::new(),
            unsent: Vec::new(),
            count: 0,
            latest_answered: 0,
            progress: Instant::now(),
        };
        Self {
            wants: wants.into(),
            slots: Semaphore::new(MAX_OPEN_WANTS),
            work: Notify::new(),
            stats,
        }
    }

    pub fn has_asked(&self) -> bool {
        self.wants.lock().unpoisoned().count > 0
    }

    /// Part of a large message has arrived, so the peer is slow at worst.
    pub fn note_progress(&self) {
        self.wants.lock().unpoisoned().progress = Instant::now();
    }

    pub async fn fetch(&self, cid: Cid) -> Outcome {
        let _slot = self.slots.acquire().await;
        let mut interest = Interest { client: self, name: name(&cid), outcome: None };
        let outcome = {
            let Wants { open, unsent, count, .. } = &mut *self.wants.lock().unpoisoned();
            let wanted = open.entry(interest.name).or_insert_with(|| {
                *count += 1;
                unsent.push(entry(cid, WantKind::Block, *count));
                let (now, outcome) = (Instant::now(), watch::Sender::new(None));
                Wanted { cid, order: *count, opened: now, sent: now, outcome }
            });
            interest.outcome.insert(wanted.outcome.subscribe())
        };
        self.work.notify_one();
        let outcome = outcome.wait_for(Option::is_some).await.ok().and_then(|done| done.clone());
        outcome.unwrap_or(Err(FetchError::TimedOut))
    }

    pub fn take_answers(&self, blocks: Vec<Block>, presences: Vec<(Spelled, bool)>) {
        for block in blocks {
            if self.wants.lock().unpoisoned().open.is_empty() {
                break;
            }
            // Hashing happens outside the lock.
            let name = block.sha256_cid().or_else(|| {
                let candidates = self.wants.lock().unpoisoned().candidates(block.hash()?);
                candidates.into_iter().find(|name| name.verify(&block.data).is_ok())
            });
            let (mut wants, mut stats) =
                (self.wants.lock().unpoisoned(), self.stats.lock().unpoisoned());
            match name.filter(|name| wants.open.contains_key(name) || wants.closed.contains(name)) {
                Some(name) => {
                    stats.blocks_received += 1;
                    stats.bytes_received += block.data.len() as u64;
                    wants.answer(&name, Ok(block.data));
                }
                None => {
                    stats.wrong_blocks += 1;
                    wants.cancel_all(&FetchError::WrongBlock);
                    self.work.notify_one();
                }
            }
        }
        let mut wants = self.wants.lock().unpoisoned();
        for (Spelled { cid, .. }, _) in presences.into_iter().filter(|(_, has)| !has) {
            // Kubo keeps the want, and would send the block if it ever got it.
            if wants.open.contains_key(&name(&cid)) {
                wants.answer(&name(&cid), Err(FetchError::NotFound));
                wants.unsent.push(entry(cid, WantKind::Cancel, 0));
                self.work.notify_one();
            }
        }
    }

    pub async fn run(&self, mut outbound: Outbound) {
        let mut reviewed = Instant::now();
        loop {
            let (unsent, is_waiting) = {
                let mut wants = self.wants.lock().unpoisoned();
                if reviewed.elapsed() >= Duration::from_secs(1) {
                    wants.review();
                    reviewed = Instant::now();
                }
                let count = wants.unsent.len().min(MAX_WANTS_PER_MESSAGE);
                (Vec::from_iter(wants.unsent.drain(..count)), !wants.open.is_empty())
            };
            if unsent.is_empty() {
                outbound.rest(&self.work, is_waiting).await;
            } else if let Err(error) = outbound.send(last_words(unsent)).await {
                let mut wants = self.wants.lock().unpoisoned();
                wants.cancel_all(&FetchError::Unreachable(format!(
                    "no Bitswap 1.2.0 stream: {error}"
                )));
                wants.unsent.clear();
            }
        }
    }
}

/// One entry for each CID, the latest. Peers differ in how they merge a cancel and a want.
fn last_words(entries: Vec<Want>) -> Message {
    let latest: HashMap<Spelled, usize> = entries.iter().map(|want| want.cid).zip(0..).collect();
    let kept = entries.into_iter().zip(0..).filter(|(want, index)| latest[&want.cid] == *index);
    Message { wants: kept.map(|(want, _)| want).collect(), ..Message::default() }
}
