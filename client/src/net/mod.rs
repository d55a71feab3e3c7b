//! HTTP clients that behave on any network, and that a stranger's URL cannot lead astray.
//!
//! Every client is made by [`Reach::client`]. It trusts the system's certificates beside the
//! built-in ones, reads the proxy variables as curl does, and connects only within its reach.

mod proxy;
mod reach;

use std::{env, error::Error, fmt::Display, iter, path::Path, sync::Arc};

#[doc(hidden)]
pub use proxy::{is_proxied, never_proxy_loopback};
pub use reach::{NotPublic, Reach};
use reqwest::{
    Certificate, Client, ClientBuilder,
    dns::{Addrs, Name, Resolve, Resolving},
};
use tokio::net::lookup_host;
use url::Url;

use self::proxy::Proxies;

/// reqwest shows a resolver no literal address, but asks for a proxy on every connection. So one
/// that must not be made is routed to one of these names, which the resolver refuses.
const NOT_PUBLIC: &str = "not-public.invalid";
const BAD_PROXY: &str = "bad-proxy.invalid";
const MAX_BUNDLE_BYTES: u64 = 16 << 20;
const MAX_REASON_CHARACTERS: usize = 200;

impl Reach {
    /// A client that connects only within this reach, whatever redirects it follows. `configure`
    /// sets timeouts, headers and the like, but neither a proxy nor a resolver.
    pub fn client(self, configure: impl Fn(ClientBuilder) -> ClientBuilder) -> Client {
        self.client_through(Proxies::of_process(), configure)
    }

    fn client_through(
        self,
        proxies: Arc<Proxies>,
        configure: impl Fn(ClientBuilder) -> ClientBuilder,
    ) -> Client {
        let router = Arc::new(Router { reach: self, proxies });
        let builder = || {
            let routes = router.clone();
            configure(Client::builder())
                .no_proxy()
                .proxy(reqwest::Proxy::custom(move |url| routes.next_hop(url)))
                .dns_resolver(router.clone())
        };
        let trusting =
            curl_bundle().into_iter().fold(builder(), ClientBuilder::add_root_certificate);
        // A store with nothing usable in it leaves the built-in roots.
        let built =
            trusting.build().or_else(|_| builder().tls_built_in_native_certs(false).build());
        built.expect("TLS roots are compiled in")
    }
}

fn curl_bundle() -> Vec<Certificate> {
    let read = || {
        let path = env::var_os("CURL_CA_BUNDLE")?;
        let bundle = holdfast_content::text::read_bytes(Path::new(&path), MAX_BUNDLE_BYTES).ok()?;
        Certificate::from_pem_bundle(&bundle).ok()
    };
    read().unwrap_or_default()
}

struct Router {
    reach: Reach,
    proxies: Arc<Proxies>,
}

impl Router {
    fn next_hop(&self, url: &Url) -> Option<String> {
        // The resolver lets a proxy's name through, so no stranger may borrow that name.
        let is_borrowed = self.reach == Reach::PublicOnly
            && url.domain().is_some_and(|name| self.proxies.has_host(name));
        if is_borrowed || !self.reach.admits_host(url) {
            return Some(format!("http://{NOT_PUBLIC}"));
        }
        let proxy = self.proxies.for_url(url)?;
        Some(proxy.url.as_ref().map_or_else(|| format!("http://{BAD_PROXY}"), Url::to_string))
    }
}

impl Resolve for Router {
    /// Judges each connection, since a name may answer one way when checked and another when used.
    fn resolve(&self, name: Name) -> Resolving {
        let reach = if self.proxies.has_host(name.as_str()) { Reach::Anywhere } else { self.reach };
        Box::pin(async move {
            let found = match name.as_str() {
                NOT_PUBLIC => return Err(NotPublic.into()),
                BAD_PROXY => return Err("not an http, https or socks URL".into()),
                // As RFC 6761 says, and not every system's resolver does. Subdomain gateways use it.
                name if name.ends_with(".localhost") => lookup_host(("localhost", 0)).await?,
                name => lookup_host((name, 0)).await?,
            };
            let allowed: Vec<_> = found.filter(|address| reach.admits(address.ip())).collect();
            if allowed.is_empty() {
                return Err(NotPublic.into());
            }
            Ok(Box::new(allowed.into_iter()) as Addrs)
        })
    }
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    iter::successors(Some(error), |&cause| cause.source())
}

/// Whether a request failed because its address is out of the client's [`Reach`].
pub(crate) fn is_not_public(error: &(dyn Error + 'static)) -> bool {
    causes(error).any(|cause| cause.is::<NotPublic>())
}

/// Why a request to `url` failed, fit to be shown: the innermost cause, since the outer ones repeat
/// the URL, which may hold a key; and the proxy, if one was used.
pub fn failure(url: &str, error: &(dyn Error + 'static)) -> String {
    if is_not_public(error) {
        return NotPublic.to_string();
    }
    let cause = causes(error).last().unwrap_or(error);
    let cause = match cause.downcast_ref::<reqwest::Error>() {
        Some(error) => match error.status() {
            Some(status) => format!("HTTP {status}"),
            None => error.to_string().split(" for url").take(1).collect(),
        },
        None => cause.to_string(),
    };
    // A certificate's names can end up in the cause.
    let shown = cause.chars().take(MAX_REASON_CHARACTERS).flat_map(char::escape_default);
    let hint = match cause.contains("UnknownIssuer") {
        true => "; SSL_CERT_FILE names more certificates to trust",
        false => "",
    };
    naming_proxy(url, format_args!("{}{hint}", String::from_iter(shown)))
}

/// `reason`, followed by the proxy through which `url` is reached, if any. It shows no password.
pub(crate) fn naming_proxy(url: &str, reason: impl Display) -> String {
    let proxies = Proxies::of_process();
    match Url::parse(url.trim()).ok().and_then(|url| proxies.for_url(&url)) {
        Some(proxy) => format!("{reason}, through {proxy}"),
        None => reason.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use axum::{extract::Request, response::Redirect};
    use tokio::net::TcpListener;

    use super::*;

    /// A server on loopback that redirects to what follows `/to/`. Gives its port and its count.
    async fn server() -> (u16, Arc<AtomicUsize>) {
        let (listener, asked) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::default());
        let (port, count) =
            (listener.local_addr().unwrap().port(), Arc::<AtomicUsize>::clone(&asked));
        let answer = move |request: Request| async move {
            count.fetch_add(1, SeqCst);
            request.uri().path().strip_prefix("/to/").map(Redirect::temporary).ok_or("here")
        };
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(answer)).into_future());
        (port, asked)
    }

    fn client(reach: Reach, proxy: &str) -> Client {
        let proxies = Proxies::read(|name| (name == "http_proxy").then(|| proxy.to_owned()));
        reach.client_through(Arc::new(proxies), |builder| builder)
    }

    #[tokio::test]
    async fn a_private_address_is_refused_written_out_or_behind_a_name() {
        let (port, asked) = server().await;
        let guarded = client(Reach::PublicOnly, "");
        for origin in ["http://127.0.0.1", "https://127.1", "http://LocalHost", "http://[::1]"] {
            let error = guarded.get(format!("{origin}:{port}")).send().await.unwrap_err();
            assert!(is_not_public(&error), "{origin}: {error:?}");
        }
        assert_eq!(asked.load(SeqCst), 0);
        let open = client(Reach::Anywhere, "").get(format!("http://localhost:{port}"));
        assert_eq!(open.send().await.unwrap().text().await.unwrap(), "here");
    }

    #[tokio::test]
    async fn a_name_loses_its_private_addresses_unless_it_is_the_proxys() {
        for (proxy, is_resolved) in [("", false), ("LocalHost:3128", true)] {
            let proxies =
                Arc::new(Proxies::read(|name| (name == "all_proxy").then(|| proxy.into())));
            let router = Router { reach: Reach::PublicOnly, proxies };
            assert_eq!(router.resolve("localhost".parse().unwrap()).await.is_ok(), is_resolved);
        }
    }

    /// The proxy answers for the public name itself, so nothing leaves loopback.
    #[tokio::test]
    async fn a_redirect_from_a_public_name_to_a_private_address_is_refused() {
        let ((proxy, proxied), (inside, asked)) = (server().await, server().await);
        let guarded = client(Reach::PublicOnly, &format!("localhost:{proxy}"));
        let url = format!("http://node.example/to/http://127.0.0.1:{inside}/");
        assert!(is_not_public(&guarded.get(url).send().await.unwrap_err()));
        assert_eq!((proxied.load(SeqCst), asked.load(SeqCst)), (1, 0));
    }
}
