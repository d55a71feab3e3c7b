//! Looks blocks up for many requests in one query.
//!
//! A query costs far more than a row, so whatever is asked while one runs waits and goes into the
//! next. A block that is asked for on its own may be known from a [`Recent`] one.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Instant,
};

use holdfast_content::Cid;
use tokio::sync::oneshot;

use super::{page_cache::SharedFile, recent::Recent};
use crate::{
    Error,
    index::{BlockPlace, LOOKUP_LIFETIME, Lookup},
    storage::Storage,
};

const BATCH_SIZE: usize = 256;

type Answers = Result<(Vec<Lookup<BlockPlace>>, SharedFile), Error>;
type Question = (Vec<Cid>, oneshot::Sender<Answers>);

#[derive(Clone, Default)]
pub struct Locator(Arc<Shared>);

#[derive(Default)]
struct Shared {
    /// `None` while no query runs.
    waiting: Mutex<Option<VecDeque<Question>>>,
    recent: Mutex<Recent>,
}

impl Locator {
    /// One answer for each of `cids`.
    pub async fn locate(&self, storage: &Arc<Storage>, cids: Vec<Cid>) -> Answers {
        if let [cid] = &cids[..]
            && let Some((place, file)) = self.recent().find(cid, Instant::now())
        {
            return Ok((vec![Lookup::Found(place)], file));
        }
        let (reply, answers) = oneshot::channel();
        let was_idle = {
            let mut waiting = self.waiting();
            let was_idle = waiting.is_none();
            waiting.get_or_insert_default().push_back((cids, reply));
            was_idle
        };
        if was_idle {
            // A task of its own, so that a client who hangs up takes no one else's answer along.
            tokio::spawn(self.clone().answer_all(storage.clone()));
        }
        answers.await.unwrap_or_else(|_| Err(Error::Database("the lookup was dropped".into())))
    }

    async fn answer_all(self, storage: Arc<Storage>) {
        while let Some(batch) = self.next_batch().await {
            if batch.iter().any(|(cids, _)| cids.len() == 1) {
                self.renew_if_stale(&storage).await;
            }
            let cids: Vec<_> = batch.iter().flat_map(|(cids, _)| cids).copied().collect();
            let mut found = storage.index.locate_many(&cids).await.map(Vec::into_iter);
            let file = SharedFile::default();
            for (cids, reply) in batch {
                let _ = reply.send(match &mut found {
                    Ok(found) => {
                        let found = Vec::from_iter(found.take(cids.len()));
                        // A walk asks for many, and would only push out the blocks in demand.
                        if let (&[cid], &[Lookup::Found(place)]) = (&cids[..], &found[..]) {
                            self.recent().note(cid, place);
                        }
                        Ok((found, file.clone()))
                    }
                    Err(Error::Database(cause)) => Err(Error::Database(cause.clone())),
                    Err(error) => Err(Error::Database(error.to_string())),
                });
            }
        }
    }

    /// If it fails, nothing is remembered, and the lookup that follows reports the cause.
    async fn renew_if_stale(&self, storage: &Storage) {
        let now = Instant::now();
        if self.recent().is_fresh(now) {
            return;
        }
        let Ok(revision) = storage.index.takedown_revision().await else { return };
        self.recent().renew(revision, now);
        let locator = self.clone();
        tokio::spawn(async move {
            tokio::time::sleep(LOOKUP_LIFETIME).await;
            locator.recent().close_stale_files();
        });
    }

    async fn next_batch(&self) -> Option<Vec<Question>> {
        // Lets the requests that have already arrived join it.
        tokio::task::yield_now().await;
        let mut guard = self.waiting();
        let mut waiting = guard.take().filter(|waiting| !waiting.is_empty())?;
        let mut size = 0;
        let fits = |(cids, _): &&Question| {
            size += cids.len();
            size <= BATCH_SIZE
        };
        let count = waiting.iter().take_while(fits).count().max(1);
        let batch = waiting.drain(..count).collect();
        *guard = Some(waiting);
        Some(batch)
    }

    fn waiting(&self) -> MutexGuard<'_, Option<VecDeque<Question>>> {
        self.0.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn recent(&self) -> MutexGuard<'_, Recent> {
        self.0.recent.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
