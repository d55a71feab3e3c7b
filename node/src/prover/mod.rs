//! Answers each period's challenges.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use crate::State;

pub(crate) async fn run(_state: Arc<State>, shutdown: CancellationToken) {
    shutdown.cancelled().await;
}
