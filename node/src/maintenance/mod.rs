//! What an operator does to a node's data. All of it is safe while the node runs.

mod check;
mod reindex;

use std::sync::Arc;

pub use check::{CheckReport, Finding};
use futures::TryStreamExt;
use holdfast_content::{Cid, piece::Piece};
pub use reindex::ReindexReport;
use serde::Serialize;

use crate::{
    Config, Error, State,
    index::{Index, Payload},
    intake::Verifier,
};

/// Told how many more bytes have been read.
type Progress<'a> = &'a (dyn Fn(u64) + Sync);

/// A node's database and store, opened without serving.
pub struct Maintenance {
    state: Arc<State>,
}

/// The state of one CID on one pinning service.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PinReport {
    /// The payload's root.
    pub cid: Cid,
    /// The `name` of a `[[pin]]` table.
    pub service: String,
    /// `queued`, `confirming`, `pinned` or `unpinning`.
    pub state: &'static str,
    /// Tries since it was last settled.
    pub attempts: u64,
    /// Why the last try failed.
    pub error: Option<String>,
}

impl Maintenance {
    /// Opens what `config` names. A database that is not there is created.
    pub async fn open(config: Config) -> Result<Self, Error> {
        Ok(Self { state: State::open(config).await? })
    }

    /// Takes a root, a file, a block or a piece down, or puts it back. It need not be stored yet.
    /// Returns how many payloads hold it.
    pub async fn block(&self, cid: &Cid, is_blocked: bool) -> Result<usize, Error> {
        // The index first: taking content down must not wait for a store that is full.
        let payloads = self.state.index.set_taken_down(cid, is_blocked).await?;
        self.state.store.set_taken_down(cid, is_blocked).await?;
        Ok(payloads)
    }

    /// Every pin, by CID.
    pub async fn pins(&self) -> Result<Vec<PinReport>, Error> {
        let mut reports: Vec<PinReport> = Vec::new();
        loop {
            let after = reports.last().map(|last| last.cid.to_string()).unwrap_or_default();
            let page = self.state.index.pins(&after).await?;
            if page.is_empty() {
                return Ok(reports);
            }
            reports.extend(page.into_iter().map(|pin| PinReport {
                cid: pin.cid,
                service: pin.service,
                state: pin.state.name(),
                attempts: pin.attempts,
                error: pin.error,
            }));
        }
    }

    /// Closes the database cleanly.
    pub async fn close(self) {
        self.state.index.close().await;
    }

    /// Reads a stored object through, and returns its piece and layers if it is its CID's payload.
    async fn verify(
        &self,
        payload: &Payload,
        index: Option<&Index>,
        progress: Progress<'_>,
    ) -> Result<(Piece, bytes::Bytes), Error> {
        let mut verifier = Verifier::new(*payload);
        let mut stream = self.state.store.stream(payload, 0..payload.size());
        let mut next = stream.try_next().await?;
        while let Some(bytes) = next {
            progress(bytes.len() as u64);
            (verifier, next) = tokio::try_join!(verifier.update(bytes, index), stream.try_next())?;
        }
        verifier.finish(index).await
    }
}
