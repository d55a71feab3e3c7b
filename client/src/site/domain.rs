//! The domain under which a node gives each CID and each site an origin of its own.

use url::Url;

use super::MAX_LABEL;

const CIDS: &str = ".ipfs.";
const SITES: &str = ".site.";
const MAX_HOST: usize = 253;

/// A node's domain, with the scheme and port at which browsers reach it.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Domain(Url);

/// What stands before the domain in a host name. It may be any text.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subdomain<'a> {
    /// In `CID.ipfs.DOMAIN`.
    Cid(&'a str),
    /// In `LABEL.site.DOMAIN`.
    Site(&'a str),
}

impl Domain {
    /// Reads a name or a URL. A bare name means HTTPS, but `localhost` means HTTP at `own_port`.
    pub fn parse(text: &str, own_port: u16) -> Option<Self> {
        let text = text.trim().trim_end_matches('/').to_ascii_lowercase();
        let is_local = text.split(':').next()?.rsplit('.').next() == Some("localhost");
        let mut url = Url::parse(&match (text.contains("://"), is_local, text.contains(':')) {
            (true, ..) => text,
            (_, true, true) => format!("http://{text}"),
            (_, true, false) => format!("http://{text}:{own_port}"),
            _ => format!("https://{text}"),
        })
        .ok()?;
        let name = url.domain()?.trim_end_matches('.').to_owned();
        url.set_host(Some(&name)).ok()?;
        let is_label = |label: &str| {
            (1..=MAX_LABEL).contains(&label.len())
                && label.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-')
        };
        let is_usable = ["http", "https"].contains(&url.scheme())
            && url.as_str() == url.origin().ascii_serialization() + "/"
            && name.split('.').all(is_label)
            && MAX_LABEL + SITES.len() + name.len() <= MAX_HOST;
        is_usable.then_some(Self(url))
    }

    /// As in `https://example.net`.
    pub fn url(&self) -> String {
        self.0.origin().ascii_serialization()
    }

    /// The address of the site with this label.
    pub fn site_url(&self, label: &str) -> String {
        self.url().replacen("://", &format!("://{label}{SITES}"), 1) + "/"
    }

    /// Reads the value of a `Host` header. Its port and a last dot change nothing.
    #[doc(hidden)]
    pub fn subdomain<'a>(&self, host: &'a str) -> Option<Subdomain<'a>> {
        let before = |host: &'a str, end: &str| {
            let (start, rest) = host.split_at_checked(host.len().checked_sub(end.len())?)?;
            rest.eq_ignore_ascii_case(end).then_some(start)
        };
        let host = host.rsplit_once(':').map_or(host, |(name, _)| name).trim_end_matches('.');
        let start = before(host, self.0.domain()?)?;
        before(start, CIDS).map(Subdomain::Cid).or(before(start, SITES).map(Subdomain::Site))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_is_a_name_or_an_origin_and_nothing_more() {
        for (text, url) in [
            (" Example.NET. ", "https://example.net"),
            ("example.net:8443", "https://example.net:8443"),
            ("http://example.net/", "http://example.net"),
            ("localhost", "http://localhost:81"),
            ("a.localhost:82", "http://a.localhost:82"),
            ("bücher.example", "https://xn--bcher-kva.example"),
        ] {
            assert_eq!(Domain::parse(text, 81).unwrap().url(), url);
        }
        let long = ["a".repeat(60).as_str(); 4].join(".");
        for text in
            ["", "*.a.net", ".a.net", "a.net/b", "u@a.net", "ftp://a.net", "127.0.0.1", &long]
        {
            assert_eq!(Domain::parse(text, 81), None, "{text}");
        }
    }

    #[test]
    fn only_a_host_that_ends_in_the_whole_domain_is_a_subdomain() {
        let domain = Domain::parse("example.net", 0).unwrap();
        assert_eq!(domain.site_url("a"), "https://a.site.example.net/");
        for (host, expected) in [
            ("Qm.IPFS.Example.net.:443", Some(Subdomain::Cid("Qm"))),
            ("a.ipfs.b.site.example.net", Some(Subdomain::Site("a.ipfs.b"))),
            ("a.site.example.net.example.org", None),
            ("a.site.myexample.net", None),
            ("site.example.net", None),
            ("[::1]", None),
        ] {
            assert_eq!(domain.subdomain(host), expected, "{host}");
        }
    }
}
