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
    routing::{get, head},
};
use holdfast_client::api;
pub(crate) use refusal::Refusal;
pub(crate) use server::{listen, serve};

use crate::{State, gateway, peering};

fn routes() -> Router<Arc<State>> {
    let payload = head(deposits::offset).patch(deposits::upload).options(deposits::options);
    Router::new()
        .route("/v1/info", get(status::info))
        .route("/v1/deposits/{address}", get(deposits::report))
        .route("/v1/deposits/{address}/payload", payload)
        .route("/healthz", get(status::health))
        .route("/metrics", get(status::metrics))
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn the_openapi_file_has_exactly_the_routers_paths() {
        // The debug text is the only place where axum lists a router's paths.
        let router = format!("{:?}", super::routes());
        let (router, _fallbacks) = router.split_once("fallback_router").unwrap();
        let paths = router.split('"').filter(|text| text.starts_with('/'));
        let routed: BTreeSet<String> = paths.map(shape).collect();
        let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/openapi.json");
        let file: serde_json::Value =
            serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
        let documented = file["paths"].as_object().unwrap().keys().map(|path| shape(path));
        assert_eq!(routed, documented.collect());
    }

    /// Parameters have no names, and a wildcard stands for all that may follow it.
    fn shape(path: &str) -> String {
        let mut segments: Vec<&str> =
            path.split('/').map(|part| if part.starts_with('{') { "{}" } else { part }).collect();
        segments.dedup();
        segments.join("/").trim_end_matches('/').to_owned()
    }
}
