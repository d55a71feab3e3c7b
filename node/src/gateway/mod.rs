//! Serves stored content over HTTP.

use std::sync::Arc;

use axum::Router;

use crate::State;

pub(crate) fn routes() -> Router<Arc<State>> {
    Router::new()
}
