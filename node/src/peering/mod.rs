//! The node's libp2p side.

use std::sync::Arc;

use axum::Router;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::{Error, State};

pub(crate) const CONFIG_TEMPLATE: &str = "";

/// The `[p2p]` table.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {}

#[derive(Default)]
pub(crate) struct Peering {}

impl Peering {
    pub fn peer_id(&self) -> Option<String> {
        None
    }

    pub fn addresses(&self) -> Vec<String> {
        Vec::new()
    }
}

pub(crate) async fn start(
    _state: Arc<State>,
    shutdown: CancellationToken,
) -> Result<JoinHandle<()>, Error> {
    Ok(tokio::spawn(shutdown.cancelled_owned()))
}

pub(crate) fn routes() -> Router<Arc<State>> {
    Router::new()
}
