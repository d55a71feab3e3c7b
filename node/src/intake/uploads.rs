//! What one process keeps in memory about uploads. None of it is needed to resume one.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex, PoisonError, Weak},
    time::Duration,
};

use holdfast_client::solana::Pubkey;
use tokio::sync::{OwnedMutexGuard, Semaphore, SemaphorePermit};

use crate::{Error, Limits, index::Payload, storage::Verifier};

/// What the batches of all uploads may take together. Each upload has three under way.
const BATCH_MEMORY: usize = 96 << 20;
const SMALLEST_BATCH: usize = 512 << 10;
const LARGEST_BATCH: usize = 8 << 20;

type Lock = tokio::sync::Mutex<()>;

pub(crate) struct Uploads {
    limit: usize,
    slots: Semaphore,
    turns: Mutex<HashMap<Pubkey, Weak<Lock>>>,
    /// Kept between the requests of an upload, so that its bytes are hashed once. Oldest first.
    verifiers: Mutex<VecDeque<Verifier>>,
}

/// The right, within this process, to work on one deposit.
pub(crate) struct Turn(OwnedMutexGuard<()>);

impl Turn {
    /// Whether another request waits for it.
    pub fn is_wanted(&self) -> bool {
        Arc::strong_count(OwnedMutexGuard::mutex(&self.0)) > 1
    }
}

impl Uploads {
    pub fn new(limits: &Limits) -> Self {
        Self {
            limit: limits.uploads,
            slots: Semaphore::new(limits.uploads),
            turns: Mutex::default(),
            verifiers: Mutex::default(),
        }
    }

    /// How many uploads are sending now.
    pub fn sending(&self) -> usize {
        self.limit - self.slots.available_permits()
    }

    pub(super) async fn slot(&self) -> Result<SemaphorePermit<'_>, Error> {
        // Small uploads come and go in milliseconds, so a short wait saves many retries.
        let slot = tokio::time::timeout(Duration::from_secs(1), self.slots.acquire()).await;
        slot.ok().and_then(Result::ok).ok_or(Error::Busy)
    }

    /// The size of a batch: smaller when many uploads run at once.
    pub(super) fn batch_size(&self) -> usize {
        (BATCH_MEMORY / 3 / self.sending().max(1)).clamp(SMALLEST_BATCH, LARGEST_BATCH)
    }

    pub async fn turn(&self, address: &Pubkey) -> Result<Turn, Error> {
        let turn = tokio::time::timeout(Duration::from_secs(20), self.lock(address).lock_owned());
        turn.await.map(Turn).map_err(|_| Error::Busy)
    }

    pub(super) fn try_turn(&self, address: &Pubkey) -> Option<Turn> {
        // Merely asking must not look to the one who has it like a request that waits.
        let turns = self.turns.lock().unwrap_or_else(PoisonError::into_inner);
        if turns.get(address).is_some_and(|lock| lock.strong_count() > 0) {
            return None;
        }
        drop(turns);
        self.lock(address).try_lock_owned().ok().map(Turn)
    }

    fn lock(&self, address: &Pubkey) -> Arc<Lock> {
        let mut turns = self.turns.lock().unwrap_or_else(PoisonError::into_inner);
        turns.get(address).and_then(Weak::upgrade).unwrap_or_else(|| {
            if turns.len() == turns.capacity() {
                turns.retain(|_, lock| lock.strong_count() > 0);
            }
            let lock = Arc::default();
            turns.insert(*address, Arc::downgrade(&lock));
            lock
        })
    }

    pub(super) fn keep_verifier(&self, verifier: Verifier) {
        let mut verifiers = self.verifiers.lock().unwrap_or_else(PoisonError::into_inner);
        if verifiers.len() >= self.limit {
            // The one that has hashed the least is the cheapest to make again.
            let cheapest = (0..verifiers.len()).min_by_key(|&place| verifiers[place].seen());
            cheapest.and_then(|place| verifiers.remove(place));
        }
        verifiers.push_back(verifier);
    }

    pub(super) fn take_verifier(&self, payload: &Payload) -> Option<Verifier> {
        let mut verifiers = self.verifiers.lock().unwrap_or_else(PoisonError::into_inner);
        let place = verifiers.iter().position(|verifier| verifier.payload().id == payload.id)?;
        verifiers.remove(place)
    }
}
