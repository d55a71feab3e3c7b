//! Answers what one peer wants of us.
//!
//! Each want is answered once and then forgotten: with the block, with its presence, or, if the
//! peer asked to be told, with its absence. Peers repeat the wants that they still have.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, RwLock, Weak},
};

use async_trait::async_trait;
use bytes::Bytes;
use holdfast_content::Cid;
use tokio::{
    sync::{Notify, OwnedSemaphorePermit, Semaphore},
    task::JoinSet,
    time::{Instant, sleep},
};

use super::{
    message::{Block, Message, Spelled, Want, WantKind},
    outbound::Outbound,
    session::Stats,
};
use crate::{MAX_BLOCK_SIZE, Unpoisoned, allowance::Allowance};

/// Blocks being read or waiting to be sent, for one peer and for all. When slow peers have taken
/// all, the others are still served, one block at a time.
const READS_PER_PEER: usize = 8;
const READS_IN_ALL: usize = 128;
/// A message goes out once it has this much, or nothing more is queued.
const MESSAGE_BYTES: usize = 256 << 10;
const MESSAGE_ANSWERS: usize = 32;
/// A block this small costs less to send than to be asked for again.
const SENT_FOR_A_HAVE: u64 = 1024;
/// What a lookup costs of a peer's byte rate, so that misses are not free.
const LOOKUP_COST: usize = 1024;

/// A source of blocks to serve. CIDs that differ only in codec name the same block.
#[async_trait]
pub trait Blocks: Send + Sync + 'static {
    async fn block(&self, cid: Cid) -> Option<Bytes>;

    /// The block's length. Worth writing if it can be known without reading the block.
    async fn size(&self, cid: Cid) -> Option<u64> {
        self.block(cid).await.map(|block| block.len() as u64)
    }
}

/// What each peer may ask of us.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct BitswapLimits {
    /// Wants beyond this many unanswered ones are dropped.
    pub max_wants: usize,
    pub bytes_per_second: u64,
}

impl Default for BitswapLimits {
    fn default() -> Self {
        Self { max_wants: 1024, bytes_per_second: 1 << 30 }
    }
}

/// Keeps a [`Blocks`] being served.
#[must_use = "serving ends when this is dropped"]
pub struct Serving {
    _blocks: Arc<Arc<dyn Blocks>>,
}

/// Everything that is being served.
pub(super) struct Library {
    shelves: RwLock<Vec<Weak<Arc<dyn Blocks>>>>,
    reads: Arc<Semaphore>,
}

impl Default for Library {
    fn default() -> Self {
        Self { shelves: RwLock::default(), reads: Arc::new(Semaphore::new(READS_IN_ALL)) }
    }
}

enum Answer {
    Block(Bytes),
    Has(bool),
}

type Reads = JoinSet<(Want, Answer, Option<OwnedSemaphorePermit>)>;

impl Library {
    pub fn add(&self, blocks: Arc<dyn Blocks>) -> Serving {
        let (blocks, mut shelves) = (Arc::new(blocks), self.shelves.write().unpoisoned());
        shelves.retain(|shelf| shelf.strong_count() > 0);
        shelves.push(Arc::downgrade(&blocks));
        Serving { _blocks: blocks }
    }

    async fn answer(&self, want: &Want) -> Answer {
        let shelves =
            Vec::from_iter(self.shelves.read().unpoisoned().iter().flat_map(Weak::upgrade));
        let cid = want.cid.cid;
        for shelf in shelves {
            if want.kind == WantKind::Have {
                match shelf.size(cid).await.filter(|size| *size <= MAX_BLOCK_SIZE as u64) {
                    Some(size) if size > SENT_FOR_A_HAVE => return Answer::Has(true),
                    Some(_) => {}
                    None => continue,
                }
            }
            if let Some(block) = shelf.block(cid).await.filter(|b| b.len() <= MAX_BLOCK_SIZE) {
                return Answer::Block(block);
            }
        }
        Answer::Has(false)
    }
}

type Rank = (Reverse<i32>, u64);

/// Wants by priority, then by arrival.
#[derive(Default)]
struct Queue {
    wants: BTreeMap<Rank, Want>,
    ranks: HashMap<Spelled, Rank>,
    arrivals: u64,
}

impl Queue {
    fn remove(&mut self, cid: &Spelled) -> Option<Want> {
        self.wants.remove(&self.ranks.remove(cid)?)
    }

    fn pop(&mut self) -> Option<Want> {
        let (_, want) = self.wants.pop_first()?;
        self.ranks.remove(&want.cid);
        Some(want)
    }
}

pub(super) struct Server {
    limits: BitswapLimits,
    library: Arc<Library>,
    queue: Mutex<Queue>,
    work: Notify,
    stats: Stats,
}

impl Server {
    pub fn new(limits: BitswapLimits, library: Arc<Library>, stats: Stats) -> Self {
        Self { limits, library, queue: Mutex::default(), work: Notify::new(), stats }
    }

    pub fn take_wants(&self, wants: Vec<Want>, replace: bool) {
        let mut queue = self.queue.lock().unpoisoned();
        if replace {
            *queue = Queue::default();
        }
        for mut want in wants {
            match (queue.remove(&want.cid), want.kind) {
                (_, WantKind::Cancel) => continue,
                (Some(earlier), WantKind::Have) => want.kind = earlier.kind,
                _ => {}
            }
            if queue.wants.len() >= self.limits.max_wants {
                self.stats.lock().unpoisoned().wants_dropped += 1;
                continue;
            }
            queue.arrivals += 1;
            let rank = (Reverse(want.priority), queue.arrivals);
            queue.ranks.insert(want.cid, rank);
            queue.wants.insert(rank, want);
            self.work.notify_one();
        }
    }

    pub async fn run(&self, mut outbound: Outbound) {
        let (started, rate) = (Instant::now(), self.limits.bytes_per_second);
        let mut allowance = Allowance::new(rate, rate / 10);
        let mut reads = JoinSet::new();
        loop {
            let (message, cost) = self.gather(&mut reads).await;
            if cost == 0 {
                outbound.rest(&self.work, false).await;
                continue;
            }
            let debt = allowance.spend(started.elapsed(), cost as u64);
            if !debt.is_zero() {
                sleep(debt).await;
            }
            let (count, bytes) =
                (message.blocks.len(), message.blocks.iter().map(|b| b.data.len()));
            let bytes: usize = bytes.sum();
            if message == Message::default() {
                continue;
            }
            if outbound.send(message).await.is_ok() {
                let mut stats = self.stats.lock().unpoisoned();
                stats.blocks_sent += count as u64;
                stats.bytes_sent += bytes as u64;
            } else {
                // A peer that does not read gives its share of the reads back.
                reads = JoinSet::new();
                self.take_wants(Vec::new(), true);
            }
        }
    }

    fn start_reads(&self, reads: &mut Reads) {
        while reads.len() < READS_PER_PEER {
            let share = self.library.reads.clone().try_acquire_owned().ok();
            if share.is_none() && !reads.is_empty() {
                break;
            }
            let Some(want) = self.queue.lock().unpoisoned().pop() else { break };
            let library = self.library.clone();
            reads.spawn(async move {
                let answer = library.answer(&want).await;
                (want, answer, share)
            });
        }
    }

    /// The next message and its cost. Reads that are left in `reads` go on while it is sent.
    async fn gather(&self, reads: &mut Reads) -> (Message, usize) {
        let (mut message, mut cost) = (Message::default(), 0);
        for _ in 0..MESSAGE_ANSWERS {
            self.start_reads(reads);
            let Some(read) = reads.join_next().await else { break };
            cost += LOOKUP_COST;
            match read {
                Ok((want, Answer::Block(block), _)) => {
                    cost += block.len();
                    message.blocks.push(Block::new(want.cid, block));
                }
                Ok((want, Answer::Has(has), _)) if has || want.send_dont_have => {
                    message.presences.push((want.cid, has));
                }
                _ => {}
            }
            if cost >= MESSAGE_BYTES {
                break;
            }
        }
        (message, cost)
    }
}
