//! Reads the challenged leaves of a payload, and nothing else of it.

use futures::future::try_join_all;
use holdfast_client::program::proof::{self, ANSWERS, LeafPath};
use holdfast_content::piece::{ProofError, ProofPlan};

use crate::{
    Error, State, blocking,
    index::{Hold, Payload},
};

#[derive(Debug, thiserror::Error)]
pub(super) enum Unreadable {
    #[error("{0}; run `holdfast node check`")]
    Damaged(#[from] ProofError),
    #[error(transparent)]
    Node(#[from] Error),
}

/// The paths that answer `seed`, each checked against the piece root. A copy that turns out to be
/// damaged is marked for repair.
pub(super) async fn paths(
    state: &State,
    hold: &Hold,
    seed: &[u8; 32],
) -> Result<[LeafPath; ANSWERS], Unreadable> {
    let held = match hold.payload {
        Some(id) => state.index.payload(id).await?,
        None => None,
    };
    let (payload, _) =
        held.ok_or_else(|| Error::Missing(format!("the payload of {}", hold.address)))?;
    let [first, second, third] =
        proof::leaf_positions(seed, payload.size()).map(|leaf| path(state, &payload, leaf));
    let read = tokio::try_join!(first, second, third);
    if matches!(read, Err(Unreadable::Damaged(_) | Unreadable::Node(Error::Missing(_)))) {
        state.index.set_damaged(&payload, true).await?;
    }
    read.map(Into::into)
}

async fn path(state: &State, payload: &Payload, leaf: u64) -> Result<LeafPath, Unreadable> {
    let plan = ProofPlan::new(payload.piece, leaf)?;
    let bytes = state.store.read(payload, plan.payload_range()).await?;
    let layers =
        plan.layer_ranges().into_iter().map(|range| state.store.read_layers(payload, range));
    let layers = try_join_all(layers).await?;
    let proof = blocking(move || plan.prove(&bytes, &layers)).await?;
    Ok(LeafPath { leaf: proof.leaf, siblings: proof.siblings })
}
