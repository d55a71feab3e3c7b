//! What the node says about itself.

use std::sync::{Arc, atomic::Ordering};

use axum::{
    Json, extract,
    http::{StatusCode, header},
    response::IntoResponse,
};
use holdfast_client::api::NodeInfo;
use serde_json::json;

use super::Refusal;
use crate::{State, intake};

type Shared = extract::State<Arc<State>>;

pub(super) async fn info(extract::State(state): Shared) -> Result<Json<NodeInfo>, Refusal> {
    let standing = state.standing().await?;
    let free_space = intake::free_space(&state, state.index.usage(None).await?)?;
    let mut info = NodeInfo::default();
    info.provider = state.config.provider;
    info.program_id = state.config.program_id;
    info.cluster = standing.genesis;
    // A node that could not accept a deposit must not invite one.
    info.free_space = if standing.terms.is_some() { free_space } else { 0 };
    info.terms = standing.terms.map(Into::into);
    info.peer_id = state.peering.peer_id();
    info.p2p_addresses = state.peering.addresses();
    Ok(Json(info))
}

/// 200 while the node can serve content. Trouble with the chain alone is only "degraded", since
/// every node shares it, and a load balancer would take them all out.
pub(super) async fn health(extract::State(state): Shared) -> impl IntoResponse {
    let health = &state.health;
    let ping = tokio::time::timeout(std::time::Duration::from_secs(3), state.index.ping()).await;
    let database = matches!(ping, Ok(Ok(())));
    let store = !health.store_fails.load(Ordering::Relaxed);
    let chain = !health.chain_fails.load(Ordering::Relaxed);
    let operator = health.standing().is_none_or(|standing| standing.terms.is_some());
    let (code, status) = match (database && store, chain && operator) {
        (false, _) => (StatusCode::SERVICE_UNAVAILABLE, "failing"),
        (true, false) => (StatusCode::OK, "degraded"),
        (true, true) => (StatusCode::OK, "ok"),
    };
    let report = json!({
        "status": status, "database": database, "store": store, "chain": chain, "operator": operator,
    });
    (code, Json(report))
}

pub(super) async fn metrics(extract::State(state): Shared) -> impl IntoResponse {
    // Counters matter most when the database is down, so its gauges may be stale instead.
    let refresh = crate::metrics::refresh(&state);
    let _ = tokio::time::timeout(std::time::Duration::from_secs(3), refresh).await;
    const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    ([(header::CONTENT_TYPE, OPEN_METRICS)], state.metrics.encode())
}
