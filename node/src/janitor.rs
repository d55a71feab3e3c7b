//! Deletes what the index has let go of, and what a crash left behind.
//!
//! Nothing under `payloads/` is ever deleted for being unknown: with a lost database, all is.

use std::sync::{Arc, atomic::Ordering};

use crate::{
    Error, State,
    index::{Payload, PayloadState},
};

/// A copy that is being fetched is touched every few seconds; after this, its fetcher is dead.
const DEAD_FETCH_SECONDS: u64 = 60;

/// Deletes every copy that is marked as dropping.
pub(crate) async fn delete_dropped(state: Arc<State>) -> Result<(), Error> {
    let (mut after, mut outcome) = (0, Ok(()));
    loop {
        let page = state.index.payloads(PayloadState::Dropping, after).await?;
        let Some(last) = page.last() else { return outcome };
        after = last.id;
        for payload in &page {
            // One that cannot be deleted does not hold up the others.
            outcome = outcome.and(delete(&state, payload).await);
        }
    }
}

/// Deletes one dropping copy: its objects first, so that a crash leaves the row to try again.
pub(crate) async fn delete(state: &State, payload: &Payload) -> Result<(), Error> {
    state.uploads.take_verifier(payload);
    state.store.delete(payload).await?;
    state.index.forget(payload).await?;
    state.metrics.dropped.inc();
    tracing::debug!(cid = %payload.cid, size = payload.size(), "deleted a copy");
    Ok(())
}

/// Deletes staged bytes that belong to no upload, and gives up fetches that have died.
pub(crate) async fn sweep(state: Arc<State>) -> Result<(), Error> {
    // Listed before the index is asked: a copy's row is always older than its first byte.
    let staged = state.store.staged_ids().await;
    state.health.store_fails.store(staged.is_err(), Ordering::Relaxed);
    for id in staged? {
        let found = state.index.payload(id).await?;
        if !matches!(found, Some((_, PayloadState::Receiving | PayloadState::Indexing))) {
            state.store.delete_staged(id).await?;
        }
    }
    for payload in state.index.unheld(PayloadState::Receiving).await? {
        if state.index.idle_seconds(&payload).await? > DEAD_FETCH_SECONDS {
            state.index.abandon(&payload).await?;
        }
    }
    Ok(())
}
