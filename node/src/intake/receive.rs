//! Stages and verifies a payload from any stream of bytes.
//!
//! Three batches are under way at once: one is read, one is staged, one is verified. The verifier
//! only ever trails what is staged, so wherever an upload stops, it can catch up from the store.

use bytes::{Bytes, BytesMut};
use futures::Stream;

use super::{Intake, batches::Batches};
use crate::{
    Error,
    index::{Hold, Payload},
    storage::{Storage, Verifier},
    store::Staging,
};

pub(super) struct Receiver<'a> {
    intake: &'a Intake,
    payload: Payload,
    staging: Staging<'a>,
}

impl<'a> Receiver<'a> {
    pub async fn open(intake: &'a Intake, payload: Payload) -> Result<Self, Error> {
        let Storage { index, store, .. } = &*intake.storage;
        Ok(Self { intake, payload, staging: store.staging(index, &payload).await? })
    }

    pub fn payload(&self) -> Payload {
        self.payload
    }

    pub fn offset(&self) -> u64 {
        self.staging.length()
    }

    pub fn is_whole(&self) -> bool {
        self.offset() == self.payload.size()
    }

    /// Appends all of `bytes`. An empty item means "nothing for now", and flushes what has come.
    pub async fn receive(
        mut self,
        bytes: impl Stream<Item = Result<Bytes, Error>> + Send,
    ) -> Result<Self, Error> {
        let (intake, bytes) = (self.intake, std::pin::pin!(bytes));
        let mut source = Batches::new(bytes, &self.payload, self.offset());
        let mut verifier = match self.staging.is_published() {
            true => intake.storage.verifier(self.payload).await?,
            false => self.caught_up().await?,
        };
        let (mut to_stage, mut to_verify, mut spare) =
            (Bytes::new(), Bytes::new(), BytesMut::new());
        while source.end.is_none() || !to_stage.is_empty() || !to_verify.is_empty() {
            let batch_size = intake.uploads.batch_size();
            let (next, staged, verified) = tokio::join!(
                source.gather(spare, batch_size),
                self.staging.append(to_stage.clone()),
                verifier.update(to_verify.clone(), Some(&intake.storage.index)),
            );
            verifier = verified?;
            if let Err(error) = staged {
                intake.uploads.keep_verifier(verifier);
                return Err(error);
            }
            intake.metrics.received_bytes.inc_by(to_stage.len() as u64);
            spare = to_verify.try_into_mut().unwrap_or_default();
            (to_verify, to_stage) = (to_stage, next);
        }
        intake.uploads.keep_verifier(verifier);
        source.end.unwrap_or(Ok(())).map(|()| self)
    }

    /// Verifies the end of a whole payload, and makes it durable.
    pub async fn publish(&self) -> Result<(), Error> {
        let (intake, payload) = (self.intake, &self.payload);
        if !self.staging.is_published() {
            let (piece, layers) =
                self.caught_up().await?.finish(Some(&intake.storage.index)).await?;
            if piece != payload.piece {
                let [computed, paid_for] =
                    [piece, payload.piece].map(|piece| piece.v1().to_string());
                return Err(Error::PieceMismatch { computed, paid_for });
            }
            intake.storage.store.put_layers(payload, layers).await?;
        }
        self.staging.publish().await
    }

    /// Publishes the payload, and commits it with `hold`.
    pub async fn finish(self, hold: Option<&Hold>) -> Result<(), Error> {
        let (intake, payload) = (self.intake, &self.payload);
        self.publish().await?;
        intake.storage.present(&payload.piece).await?;
        match intake.storage.index.commit(payload, hold).await {
            Ok(winner) if winner.id == payload.id => {
                tracing::info!(cid = %payload.cid, size = payload.size(), "stored");
                Ok(())
            }
            // This payload's row may be gone already, and then no janitor would find its objects.
            Ok(_) => intake.delete(payload).await,
            Err(Error::Superseded) => intake.delete(payload).await.and(Err(Error::Superseded)),
            Err(error) => Err(error),
        }
    }

    /// A verifier that has seen all that is staged, whichever process staged it.
    async fn caught_up(&self) -> Result<Verifier, Error> {
        let kept = self.intake.uploads.take_verifier(&self.payload);
        let kept = kept.filter(|verifier| verifier.seen() <= self.offset());
        let mut verifier = match kept {
            Some(kept) => kept,
            None => self.intake.storage.verifier(self.payload).await?,
        };
        while verifier.seen() < self.offset() {
            let replay = async {
                let bytes = self.staging.read_from(verifier.seen()).await?;
                verifier.update(bytes, Some(&self.intake.storage.index)).await
            };
            verifier = match replay.await {
                // The fault may be the disk's and not the sender's, so the sender may start again.
                Err(error @ (Error::CidMismatch(_) | Error::Missing(_))) => {
                    tracing::warn!(cid = %self.payload.cid, %error, "staged bytes are bad");
                    self.intake.discard(&self.payload).await;
                    return Err(Error::Superseded);
                }
                replayed => replayed?,
            };
        }
        Ok(verifier)
    }
}
