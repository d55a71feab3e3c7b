//! Reads every payload through, and repairs those that have changed.

use futures::TryStreamExt;
use holdfast_client::fetch::{Fetcher, Gateway, Providers};
use holdfast_content::Cid;
use serde::Serialize;

use super::{Maintenance, Progress};
use crate::{
    Error,
    index::{Payload, PayloadState},
    intake, janitor,
};

/// What [`Maintenance::check`] found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CheckReport {
    /// How many payloads were as they should be.
    pub sound: u64,
    /// Payloads that were damaged, and are whole again.
    pub repaired: Vec<Finding>,
    /// Payloads that are still damaged, or could not be read.
    pub failed: Vec<Finding>,
}

/// What is, or was, wrong with one payload.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The payload's CID.
    pub cid: Cid,
    /// In words.
    pub problem: String,
}

enum Condition {
    Sound,
    LayersRewritten,
    Damaged(String),
}

impl Maintenance {
    /// The bytes that [`Maintenance::check`] will read.
    pub async fn stored_bytes(&self) -> Result<u64, Error> {
        Ok(self.state.index.usage(None).await?.stored)
    }

    /// Verifies every payload against its CID and piece. A damaged one is no longer served, and is
    /// fetched again from `repair_from` and from the other providers that hold it.
    pub async fn check(&self, progress: &(dyn Fn(u64) + Sync)) -> Result<CheckReport, Error> {
        let mut report = CheckReport::default();
        let mut damaged = Vec::new();
        let mut seen = std::collections::HashSet::new();
        for state in [PayloadState::Damaged, PayloadState::Stored] {
            let mut page = self.state.index.payloads(state, 0).await?;
            while let Some(last) = page.last().map(|payload| payload.id) {
                for payload in page {
                    if state == PayloadState::Damaged {
                        seen.insert(payload.id);
                    } else if seen.contains(&payload.id) {
                        continue;
                    }
                    let finding = |problem| Finding { cid: payload.cid, problem };
                    match self.examine(&payload, state, progress).await {
                        Ok(Condition::Sound) => report.sound += 1,
                        Ok(Condition::LayersRewritten) => {
                            report.repaired.push(finding("its tree layers were damaged".into()));
                        }
                        Ok(Condition::Damaged(problem)) => damaged.push((payload, problem)),
                        Err(Error::Store(cause)) => report.failed.push(finding(cause)),
                        Err(error) => return Err(error),
                    }
                }
                page = self.state.index.payloads(state, last).await?;
            }
        }
        for (payload, problem) in damaged {
            // A running node may have dropped or replaced it meanwhile.
            let Some((_, PayloadState::Damaged)) = self.state.index.payload(payload.id).await?
            else {
                continue;
            };
            let cid = payload.cid;
            match self.repair(&payload).await {
                Ok(()) => report.repaired.push(Finding { cid, problem }),
                Err(error) => {
                    let problem = format!("{problem}; and it could not be repaired: {error}");
                    report.failed.push(Finding { cid, problem });
                }
            }
        }
        janitor::delete_dropped(self.state.clone()).await?;
        Ok(report)
    }

    async fn examine(
        &self,
        payload: &Payload,
        state: PayloadState,
        progress: Progress<'_>,
    ) -> Result<Condition, Error> {
        let (index, store) = (&self.state.index, &self.state.store);
        let verdict = match store.size(payload).await? {
            None => Err("its object is missing".to_owned()),
            Some(size) if size != payload.size() => {
                Err(format!("its object has {size} bytes, not {}", payload.size()))
            }
            Some(_) => match self.verify(payload, None, progress).await {
                Ok((piece, layers)) if piece == payload.piece => Ok(layers),
                Ok(_) => Err("its bytes have another piece".to_owned()),
                Err(Error::CidMismatch(problem)) => Err(problem),
                Err(Error::Missing(_)) => Err("its object is missing".to_owned()),
                Err(error) => return Err(error),
            },
        };
        if verdict.is_err() != (state == PayloadState::Damaged) {
            index.set_damaged(payload, verdict.is_err()).await?;
        }
        let layers = match verdict {
            Ok(layers) => layers,
            Err(problem) => return Ok(Condition::Damaged(problem)),
        };
        match store.read_layers(payload, 0..layers.len() as u64).await {
            Ok(stored) if stored == layers => Ok(Condition::Sound),
            _ => store.put_layers(payload, layers).await.map(|()| Condition::LayersRewritten),
        }
    }

    async fn repair(&self, damaged: &Payload) -> Result<(), Error> {
        let state = &self.state;
        let mut fetcher = Fetcher::new().discover(Providers::new(state.chain.clone()));
        for url in &state.config.repair_from {
            let source =
                Gateway::new(url).map_err(|e| Error::Setting(format!("repair_from: {e}")))?;
            fetcher = fetcher.source(source);
        }
        let bytes = fetcher.payload(damaged.cid).map_err(|e| Error::Interrupted(e.to_string()));
        intake::fetch(state, Payload::new(damaged.cid, damaged.piece), None, bytes).await
    }
}
