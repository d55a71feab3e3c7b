//! Keeps a stranger's URL from leading into the reader's own machine or network.

use std::net::{IpAddr, Ipv4Addr};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::net::lookup_host;
use url::{Host, Url};

pub const NOT_PUBLIC: &str = "its address is not a public one";

/// Gives a host only its public addresses. It does so for each connection, since a name may answer
/// one way when it is checked and another when it is used.
pub struct PublicOnly {
    host: String,
}

impl PublicOnly {
    /// `None` if the host is itself an address, which no resolver sees, and is not public.
    pub fn of(url: &Url) -> Option<Self> {
        let may_be_public = match url.host()? {
            Host::Domain(_) => true,
            Host::Ipv4(address) => is_public(address.into()),
            Host::Ipv6(address) => is_public(address.into()),
        };
        may_be_public.then_some(Self { host: url.host_str()?.to_owned() })
    }
}

impl Resolve for PublicOnly {
    fn resolve(&self, name: Name) -> Resolving {
        // Redirects stay on the host, so any other name is the user's own proxy.
        let is_proxy = !name.as_str().eq_ignore_ascii_case(&self.host);
        Box::pin(async move {
            let found = lookup_host((name.as_str(), 0)).await?;
            let allowed: Vec<_> = found.filter(|it| is_proxy || is_public(it.ip())).collect();
            if allowed.is_empty() {
                return Err(NOT_PUBLIC.into());
            }
            Ok(Box::new(allowed.into_iter()) as Addrs)
        })
    }
}

fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => {
            // "This network", carriers' shared space, protocol assignments, multicast and above.
            let is_special = matches!(
                address.octets(),
                [0, ..] | [100, 64..=127, ..] | [192, 0, 0, _] | [224..=255, ..]
            );
            !(is_special
                || address.is_loopback()
                || address.is_private()
                || address.is_link_local())
        }
        IpAddr::V6(address) => match address.segments() {
            // NAT64, which leads to the IPv4 address at its end.
            [0x64, 0xff9b, 0, 0, 0, 0, ..] => {
                is_public(Ipv4Addr::from_bits(address.to_bits() as u32).into())
            }
            [first, ..] => (0x2000..0x4000).contains(&first),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only the text is judged: nothing is looked up or connected to.
    fn may_be_public(host: &str) -> bool {
        PublicOnly::of(&format!("http://{host}").parse().unwrap()).is_some()
    }

    #[test]
    fn a_loopback_private_or_link_local_address_is_not_public_in_any_spelling() {
        let v4 = "127.0.0.1 127.1 2130706433 0x7f.1 0 10.0.0.1 172.16.0.1 192.168.0.1 169.254.0.1 \
                  100.64.0.1 224.0.0.1";
        let v6 = "[::] [::1] [::ffff:10.0.0.1] [64:ff9b::10.0.0.1] [fd00::1] [fe80::1] [ff02::1]";
        for host in v4.split(' ').chain(v6.split(' ')) {
            assert!(!may_be_public(host), "{host}");
        }
        for host in ["192.0.2.1", "[2001:db8::1]", "[64:ff9b::192.0.2.1]", "node.example"] {
            assert!(may_be_public(host), "{host}");
        }
    }

    #[tokio::test]
    async fn a_name_loses_its_private_addresses_unless_it_is_the_proxys() {
        for (url, is_resolved) in [("http://LocalHost", false), ("http://node.example", true)] {
            let resolver = PublicOnly::of(&url.parse().unwrap()).unwrap();
            assert_eq!(resolver.resolve("localhost".parse().unwrap()).await.is_ok(), is_resolved);
        }
    }
}
