//! The HTTP server: connections and their limits, and the routes under `/v1`.

mod clients;
mod deposits;
mod patience;
mod refusal;
mod server;
mod status;

use std::sync::Arc;

use axum::{
    Router,
    http::{HeaderValue, StatusCode, header},
    middleware,
    response::Response,
    routing::{MethodRouter, get, head},
};
use holdfast_client::api;
pub(crate) use refusal::Refusal;
pub(crate) use server::{listen, serve};

use crate::{State, gateway, peering};

/// The node's own routes. A test holds `docs/openapi.json` to this list.
fn own_routes() -> [(&'static str, MethodRouter<Arc<State>>); 5] {
    let payload = head(deposits::offset).patch(deposits::upload).options(deposits::options);
    [
        ("/v1/info", get(status::info)),
        ("/v1/deposits/{address}", get(deposits::report)),
        ("/v1/deposits/{address}/payload", payload),
        ("/healthz", get(status::health)),
        ("/metrics", get(status::metrics)),
    ]
}

fn router(state: Arc<State>) -> Router {
    let routes = own_routes().into_iter();
    routes
        .fold(Router::new(), |router, (path, methods)| router.route(path, methods))
        .method_not_allowed_fallback(async || {
            let message = "this route does not take that method";
            Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "bad_method", message)
        })
        .layer(middleware::map_response(async |response| with_api_headers(response)))
        .merge(gateway::routes())
        .merge(peering::routes())
        .fallback(async || {
            Refusal::new(StatusCode::NOT_FOUND, "not_found", "there is no such route")
        })
        .with_state(state)
}

/// Any page may call the API: it has no cookies, and every change is signed.
fn with_api_headers(mut response: Response) -> Response {
    const EXPOSED: &str =
        "upload-offset, upload-length, tus-resumable, retry-after, holdfast-error";
    for (name, value) in [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (header::ACCESS_CONTROL_EXPOSE_HEADERS, EXPOSED),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::HeaderName::from_static(api::TUS_RESUMABLE), api::TUS_VERSION),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
