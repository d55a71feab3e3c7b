//! Serves what the node holds: `/ipfs/` as an IPFS path gateway and trustless gateway, and `/p/`
//! and `/b/` for whole payloads. Under a domain it is also a subdomain gateway, and serves websites.
//! It never fetches from elsewhere.
//!
//! Bytes were verified at intake and are not hashed again here; a careful reader hashes them anyway.

mod aliases;
mod archive;
mod body;
mod content_type;
mod ipfs;
mod locator;
mod missing;
#[cfg(test)]
pub(crate) mod openapi;
mod origins;
mod page_cache;
mod pages;
mod piece;
mod range;
mod reader;
mod recent;
mod refusal;
mod reply;
mod request;
mod target;

use std::{sync::Arc, time::Duration};

use axum::{
    http::{HeaderName, HeaderValue, Method, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use holdfast_client::site::Subdomain;
use tokio::time::{Instant, sleep_until};

use self::{locator::Locator, reader::Reader, refusal::Refusal, request::Mount};
pub(crate) use self::{origins::Origins, pages::error as error_page};
use crate::storage::Storage;

/// When content that is not served is refused, counted from the request. It is well above the time
/// of a lookup, so that the answer's timing does not tell unknown from pending or expired.
const NOT_HELD_DELAY: Duration = Duration::from_millis(100);

/// Without `allow-same-origin`, a page gets an origin of its own that matches no other: it cannot
/// read the cookies or storage of this host, or register a service worker on it.
static SANDBOX: HeaderValue = HeaderValue::from_static(
    "sandbox allow-scripts allow-forms allow-modals allow-popups allow-downloads",
);

static EVERY_ANSWER: [(HeaderName, HeaderValue); 5] = [
    (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    (header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*")),
    (header::ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, HEAD, OPTIONS")),
    (
        header::ACCESS_CONTROL_ALLOW_HEADERS,
        HeaderValue::from_static(
            "Accept, Cache-Control, Content-Type, If-None-Match, If-Range, Range, User-Agent, \
         X-Requested-With",
        ),
    ),
    (
        header::ACCESS_CONTROL_EXPOSE_HEADERS,
        HeaderValue::from_static(
            "Content-Disposition, Content-Length, Content-Range, Etag, X-Chunked-Output, \
         X-Holdfast-Verified, X-Ipfs-Path, X-Ipfs-Roots, X-Stream-Output",
        ),
    ),
];

const ORIGIN_AGENT_CLUSTER: HeaderName = HeaderName::from_static("origin-agent-cluster");

pub(crate) struct Gateway {
    storage: Arc<Storage>,
    locator: Locator,
    /// Only a node with a domain has them.
    pub origins: Option<Origins>,
}

/// Whether a path on the node's own origin is the gateway's. All its routes have one handler, so
/// they need no router.
pub(crate) fn has_route(path: &str) -> bool {
    ["/ipfs/", "/p/", "/b/"].iter().any(|start| path.starts_with(start))
}

impl Gateway {
    pub fn new(storage: Arc<Storage>, origins: Option<Origins>) -> Self {
        Self { storage, locator: Locator::default(), origins }
    }

    /// Whether a request is for a user's origin, where every path is the user's and none the node's.
    pub fn is_for_user_origin(&self, request: &Parts) -> bool {
        self.origin_of(request).is_some()
    }

    fn origin_of<'a>(&self, request: &'a Parts) -> Option<(&Origins, Subdomain<'a>)> {
        let origins = self.origins.as_ref()?;
        Some((origins, origins.subdomain(request)?))
    }

    pub async fn serve(&self, request: Parts) -> Response {
        let arrived = Instant::now();
        let cache_control = request.headers.get_all(header::CACHE_CONTROL);
        let only_if_cached = cache_control
            .iter()
            .any(|it| it.to_str().is_ok_and(|it| it.contains("only-if-cached")));
        let origin = self.origin_of(&request).map(|(_, subdomain)| subdomain);
        let (has_origin, is_site) = (origin.is_some(), matches!(origin, Some(Subdomain::Site(_))));
        let mut response = match self.answer(request).await {
            Ok(mut response) if is_site => {
                // The next request may be for a new version. Browsers would keep even a 301 for good.
                let always_ask = HeaderValue::from_static("no-cache");
                response.headers_mut().insert(header::CACHE_CONTROL, always_ask);
                response
            }
            Ok(response) => response,
            Err(Refusal::NotHeld) => {
                sleep_until(arrived + NOT_HELD_DELAY).await;
                if only_if_cached { Refusal::NotCached } else { Refusal::NotHeld }.into_response()
            }
            Err(refusal) => refusal.into_response(),
        };
        let headers = response.headers_mut();
        for (name, value) in &EVERY_ANSWER {
            headers.insert(name, value.clone());
        }
        if has_origin {
            // Two pages can then not join their origins by setting `document.domain`.
            headers.insert(ORIGIN_AGENT_CLUSTER, HeaderValue::from_static("?1"));
        } else if headers.get(header::CONTENT_TYPE).is_none_or(|kind| kind != "application/pdf") {
            // Browsers refuse to show a sandboxed PDF, and their viewers give its scripts no origin.
            headers.insert(header::CONTENT_SECURITY_POLICY, SANDBOX.clone());
        }
        response
    }

    async fn answer(&self, request: Parts) -> Result<Response, Refusal> {
        match request.method {
            Method::GET | Method::HEAD => {}
            Method::OPTIONS => {
                let kept = [(header::ACCESS_CONTROL_MAX_AGE, "86400")];
                return Ok((StatusCode::NO_CONTENT, kept).into_response());
            }
            _ => return Err(Refusal::Method),
        }
        let reader = Reader::new(self.storage.clone(), self.locator.clone());
        let mount = match (self.origin_of(&request), request.uri.path()) {
            (Some((origins, subdomain)), _) => origins.mount(&request, subdomain).await?,
            (_, path) if path.starts_with("/p/") => return piece::serve(reader, request).await,
            (_, path) if path.starts_with("/b/") => {
                return piece::serve_bundle(reader, request).await;
            }
            _ => match aliases::usual_url(&request.uri)? {
                Some(url) => return Ok(reply::redirect(StatusCode::MOVED_PERMANENTLY, url)),
                None => Mount::Path,
            },
        };
        ipfs::serve(reader, request, mount).await
    }
}
