//! What an operator does to a node's data. All of it is safe while the node runs.

mod books;
mod check;
mod reindex;

use std::time::Duration;

pub use check::{CheckReport, Finding};
use holdfast_content::Cid;
pub use reindex::ReindexReport;
use serde::Serialize;

use crate::{Config, Error, index::LOOKUP_LIFETIME, parts::Parts};

/// Tells `progress` how many more bytes have been read, and never pauses.
fn at_full_speed(progress: &(dyn Fn(u64) + Sync)) -> impl Fn(u64) -> Duration + Sync {
    move |bytes| {
        progress(bytes);
        Duration::ZERO
    }
}

/// A node's database and store, opened without serving.
pub struct Maintenance {
    parts: Parts,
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
        Ok(Self { parts: Parts::open(config).await? })
    }

    /// Takes a root, a file, a block or a piece down, or puts it back. It need not be stored yet.
    /// Returns how many payloads hold it.
    pub async fn block(&self, cid: &Cid, is_blocked: bool) -> Result<usize, Error> {
        // The index first: taking content down must not wait for a store that is full.
        let payloads = self.parts.storage.index.set_taken_down(cid, is_blocked).await?;
        // After this no running node answers from what it had looked up before.
        tokio::time::sleep(LOOKUP_LIFETIME).await;
        self.parts.storage.store.set_taken_down(cid, is_blocked).await?;
        Ok(payloads)
    }

    /// Every pin, by CID.
    pub async fn pins(&self) -> Result<Vec<PinReport>, Error> {
        let mut reports: Vec<PinReport> = Vec::new();
        loop {
            let after = reports.last().map(|last| last.cid.to_string()).unwrap_or_default();
            let page = self.parts.storage.index.pins(&after).await?;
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
        self.parts.storage.index.close().await;
    }
}
