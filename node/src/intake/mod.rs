//! How bytes come to be held.
//!
//! The order is always the same: read the deposit from the chain, stage and verify the bytes, make
//! them durable, commit them to the index, and only then accept. Each step can be repeated, and
//! leaves enough behind for any node to take the next, so no crash needs more than a retry.

mod activity;
mod addition;
mod batches;
mod finish;
mod receive;
mod upload;
mod uploads;

use std::{sync::Arc, time::Duration};

use activity::Activities;
use bytes::Bytes;
use futures::Stream;
use receive::Receiver;
pub(crate) use upload::{Patch, Progress};
pub(crate) use uploads::{Turn, Uploads};

use crate::{
    Config, Error,
    holds::{Holds, Wanted},
    index::{Payload, PayloadState, Purpose},
    metrics::Metrics,
    operator::{Bonds, Operator},
    storage::Storage,
};

pub(crate) struct Intake {
    pub uploads: Uploads,
    pub activities: Activities,
    storage: Arc<Storage>,
    holds: Arc<Holds>,
    operator: Arc<Operator>,
    bonds: Arc<Bonds>,
    metrics: Arc<Metrics>,
    abandoned_after: Duration,
    poll_interval: Duration,
}

impl Intake {
    pub fn new(
        config: &Config,
        storage: Arc<Storage>,
        holds: Arc<Holds>,
        operator: Arc<Operator>,
        bonds: Arc<Bonds>,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self {
            uploads: Uploads::new(&config.limits),
            activities: Activities::default(),
            storage,
            holds,
            operator,
            bonds,
            metrics,
            abandoned_after: config.limits.abandoned_after,
            poll_interval: config.poll_interval,
        }
    }

    /// Verifies and stores a payload that no user is sending. If it fails, nothing is kept.
    pub async fn store(
        &self,
        wanted: &Wanted,
        bytes: impl Stream<Item = Result<Bytes, Error>> + Send,
    ) -> Result<(), Error> {
        let payload = wanted.payload();
        let fits = |usage| self.storage.fits(usage, payload.size() - payload.start());
        self.storage.index.begin_receiving(&payload, Purpose::Fetch, fits).await?;
        let work = async {
            let receiver = Receiver::open(self, payload).await?.receive(bytes).await?;
            if !receiver.is_whole() {
                return Err(Error::Interrupted("the source stopped before the end".into()));
            }
            if wanted.is_addition() {
                receiver.publish().await?;
                return self.storage.commit_addition(&payload).await;
            }
            receiver.finish(wanted.hold.as_ref()).await
        };
        let outcome = self.touching(&payload, work).await;
        match outcome {
            Ok(()) => self.holds.announce_news(),
            Err(_) => self.discard(&payload).await,
        }
        outcome
    }

    /// Deletes a dropping payload: its objects first, so that a crash leaves the row to try again.
    pub async fn delete(&self, payload: &Payload) -> Result<(), Error> {
        self.uploads.take_verifier(payload);
        self.storage.store.delete(payload).await?;
        self.storage.index.forget(payload).await?;
        self.metrics.dropped.inc();
        tracing::debug!(cid = %payload.cid, size = payload.size(), "deleted a payload");
        Ok(())
    }

    /// Deletes an unfinished payload now. If that fails, the janitor does it later. A segment that
    /// the chain may have accepted is left to [`Intake::give_up`].
    async fn discard(&self, payload: &Payload) {
        let index = &self.storage.index;
        let delete = async {
            if self.is_published_addition(payload).await? {
                return Ok(());
            }
            index.abandon(payload).await?;
            match index.payload(payload.id).await? {
                None | Some((_, PayloadState::Dropping)) => self.delete(payload).await,
                Some(_) => Ok(()),
            }
        };
        if let Err(error) = delete.await {
            tracing::warn!(cid = %payload.cid, %error, "cannot delete an unfinished payload yet");
        }
    }

    /// Runs `work`, and meanwhile shows other nodes that the payload is being worked on.
    async fn touching<T>(&self, payload: &Payload, work: impl Future<Output = T>) -> T {
        let touch = async {
            loop {
                tokio::time::sleep(Duration::from_secs(1)).await;
                // If the database is down, the work itself will find out.
                let _ = self.storage.index.touch(payload).await;
            }
        };
        tokio::select! { outcome = work => outcome, never = touch => never }
    }
}
