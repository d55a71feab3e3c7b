//! Where peers are, and which of the addresses that strangers name may be dialled.

use std::{fmt, net::IpAddr, str::FromStr};

use libp2p::{Multiaddr, PeerId, multiaddr::Protocol};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::NetworkError;
use crate::PeerKey;

/// No peer is remembered at more addresses than this, or at a longer one.
const MAX_ADDRESSES: usize = 8;
const MAX_ADDRESS_SIZE: usize = 300;

/// A multiaddr that ends in its peer's ID: `/ip4/192.0.2.1/tcp/4001/p2p/12D3KooW…`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PeerAddress {
    pub(crate) peer: PeerId,
    pub(crate) address: Multiaddr,
}

impl FromStr for PeerAddress {
    type Err = NetworkError;

    fn from_str(text: &str) -> Result<Self, NetworkError> {
        let refuse =
            |reason| NetworkError::Address { text: text.chars().take(200).collect(), reason };
        let mut address: Multiaddr = text
            .trim()
            .trim_end_matches('/')
            .parse()
            .map_err(|_| refuse("it is not a multiaddr"))?;
        match address.pop() {
            Some(Protocol::P2p(peer)) if is_dialable(&address) => Ok(Self { peer, address }),
            Some(Protocol::P2p(_)) => {
                Err(refuse("only a host's plain TCP or QUIC port can be dialled"))
            }
            _ => Err(refuse("it does not end in /p2p/ and the peer's ID")),
        }
    }
}

impl PeerAddress {
    /// The address without the peer's ID.
    pub fn transport(&self) -> &Multiaddr {
        &self.address
    }
}

impl fmt::Display for PeerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/p2p/{}", self.address, self.peer)
    }
}

impl Serialize for PeerAddress {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for PeerAddress {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// A peer to fetch from. If none of its addresses answers, it is looked up in the DHT.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Provider {
    pub peer: PeerId,
    pub addresses: Vec<Multiaddr>,
}

impl From<PeerAddress> for Provider {
    fn from(PeerAddress { peer, address }: PeerAddress) -> Self {
        Self { peer, addresses: vec![address] }
    }
}

impl From<PeerKey> for Provider {
    fn from(key: PeerKey) -> Self {
        let peer =
            PeerId::from_bytes(&key.peer_id_bytes()).expect("an identity multihash is an ID");
        Self { peer, addresses: Vec::new() }
    }
}

/// How far away an address is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scope {
    Loopback,
    Private,
    Public,
}

impl Scope {
    pub fn of(address: &Multiaddr) -> Self {
        match (ip(address), address.iter().next()) {
            (Some(ip), _) if ip.is_loopback() => Self::Loopback,
            (Some(IpAddr::V4(ip)), _) => {
                let is_shared = matches!(ip.octets(), [100, 64..128, ..]);
                let is_private = ip.is_private() || ip.is_link_local() || is_shared;
                if is_private { Self::Private } else { Self::Public }
            }
            (Some(IpAddr::V6(ip)), _) if ip.is_unique_local() || ip.is_unicast_link_local() => {
                Self::Private
            }
            (_, Some(Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name)))
                if name.eq_ignore_ascii_case("localhost") =>
            {
                Self::Loopback
            }
            _ => Self::Public,
        }
    }
}

/// Keeps the addresses that lie between `nearest` and `farthest` and can be dialled.
///
/// `nearest` is the scope of the connection that named them, so a peer on the internet cannot aim
/// us at an IP address of our own machine or network.
pub(super) fn retain_credible(addresses: &mut Vec<Multiaddr>, nearest: Scope, farthest: Scope) {
    for address in addresses.iter_mut() {
        if matches!(address.iter().last(), Some(Protocol::P2p(_))) {
            address.pop();
        }
    }
    addresses.retain(|address| {
        address.len() <= MAX_ADDRESS_SIZE
            && is_dialable(address)
            && (nearest..=farthest).contains(&Scope::of(address))
    });
    addresses.sort_unstable();
    addresses.dedup();
    addresses.truncate(MAX_ADDRESSES);
}

pub(super) fn ip(address: &Multiaddr) -> Option<IpAddr> {
    match address.iter().next()? {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(ip.to_canonical()),
        _ => None,
    }
}

pub(super) fn is_dialable(address: &Multiaddr) -> bool {
    use Protocol::{Dns, Dns4, Dns6, Dnsaddr, Ip4, Ip6, QuicV1, Tcp, Udp};
    let is_host = ip(address).is_none_or(|ip| !ip.is_unspecified() && !ip.is_multicast());
    match Vec::from_iter(address).as_slice() {
        [Ip4(_) | Ip6(_) | Dns(_) | Dns4(_) | Dns6(_), transport @ ..] => {
            is_host && matches!(transport, [Tcp(_)] | [Udp(_), QuicV1])
        }
        [Dnsaddr(_)] => true,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_can_name_no_address_nearer_than_itself_or_beyond_our_reach() {
        let named = [
            "/ip4/127.0.0.1/tcp/1",
            "/ip6/::ffff:127.0.0.1/tcp/1",
            "/ip4/192.168.0.1/udp/1/quic-v1",
            "/ip4/192.0.2.1/tcp/1",
            "/ip4/0.0.0.0/tcp/1",
            "/ip4/192.0.2.1/tcp/1/ws",
        ]
        .map(|text| text.parse::<Multiaddr>().unwrap());
        for (nearest, farthest, kept) in [
            (Scope::Public, Scope::Public, 3..4),
            (Scope::Private, Scope::Public, 2..4),
            (Scope::Loopback, Scope::Public, 0..4),
            (Scope::Loopback, Scope::Loopback, 0..2),
        ] {
            let (mut addresses, mut expected) = (named.to_vec(), named[kept].to_vec());
            retain_credible(&mut addresses, nearest, farthest);
            expected.sort();
            assert_eq!(addresses, expected);
        }
    }

    #[test]
    fn a_peer_address_must_name_its_peer_and_a_transport_that_we_have() {
        let peer = PeerId::random();
        let whole = format!("/ip4/127.0.0.1/tcp/1/p2p/{peer}");
        assert_eq!(format!(" {whole}/ ").parse::<PeerAddress>().unwrap().to_string(), whole);
        for (text, cause) in [
            ("127.0.0.1:1".to_owned(), "not a multiaddr"),
            ("/ip4/127.0.0.1/tcp/1".to_owned(), "does not end in /p2p/"),
            (format!("/ip4/127.0.0.1/tcp/1/ws/p2p/{peer}"), "TCP or QUIC"),
        ] {
            assert!(text.parse::<PeerAddress>().unwrap_err().to_string().contains(cause));
        }
    }
}
