//! Who a client is, and how much of the node it may use.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use axum::http::{HeaderMap, Request};

use crate::Limits;

const BURST: Duration = Duration::from_secs(10);

pub(super) struct Clients {
    limits: Limits,
    known: Mutex<HashMap<IpAddr, Client>>,
}

struct Client {
    connections: usize,
    /// When its requests so far will have been paid off at the allowed rate: those that do not
    /// read the chain, and those that do.
    clear_at: [Instant; 2],
}

/// Counts as one of a client's connections until it is dropped.
pub(super) struct Seat(Arc<Clients>, IpAddr);

impl Clients {
    pub fn new(limits: &Limits) -> Arc<Self> {
        Arc::new(Self { limits: limits.clone(), known: Mutex::default() })
    }

    /// Admits a connection, unless its peer has too many. A proxy speaks for many and has no limit.
    pub fn connect(self: &Arc<Self>, peer: IpAddr) -> Option<Seat> {
        let mut known = self.known();
        let client = entry(&mut known, network(peer), Instant::now());
        if client.connections >= self.limits.connections_per_client && !self.is_proxy(peer) {
            return None;
        }
        client.connections += 1;
        Some(Seat(self.clone(), network(peer)))
    }

    /// Counts a request, unless its client is over the rate for that kind of request.
    pub fn admit<B>(&self, peer: IpAddr, request: &Request<B>, now: Instant) -> bool {
        let reads_chain = request.uri().path().starts_with("/v1/deposits/");
        let rates = [self.limits.requests_per_second, self.limits.deposit_requests_per_second];
        let Some(cost) = Duration::from_secs(1).checked_div(rates[usize::from(reads_chain)]) else {
            return true;
        };
        let sender = network(self.sender(peer, request.headers()));
        let mut known = self.known();
        let clear_at = &mut entry(&mut known, sender, now).clear_at[usize::from(reads_chain)];
        let later = now.max(*clear_at) + cost;
        if later <= now + BURST {
            *clear_at = later;
        }
        later <= now + BURST
    }

    /// The last address that a trusted proxy vouches for. Earlier ones are the client's own word.
    fn sender(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let lines = headers.get_all("x-forwarded-for").iter().rev();
        let mut hops = lines.flat_map(|line| line.to_str().unwrap_or_default().rsplit(','));
        let mut sender = peer;
        while self.is_proxy(sender)
            && let Some(Ok(earlier)) = hops.next().map(|hop| hop.trim().parse())
        {
            sender = earlier;
        }
        sender
    }

    fn is_proxy(&self, address: IpAddr) -> bool {
        self.limits.trusted_proxies.contains(&address.to_canonical())
    }

    fn known(&self) -> MutexGuard<'_, HashMap<IpAddr, Client>> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        if let Some(client) = self.0.known().get_mut(&self.1) {
            client.connections -= 1;
        }
    }
}

fn entry(known: &mut HashMap<IpAddr, Client>, address: IpAddr, now: Instant) -> &mut Client {
    if known.len() == known.capacity() && !known.contains_key(&address) {
        known.retain(|_, client| {
            client.connections > 0 || client.clear_at.iter().any(|&at| at > now)
        });
        known.reserve(known.len());
    }
    known.entry(address).or_insert(Client { connections: 0, clear_at: [now; 2] })
}

/// One IPv6 subscriber has a whole /64 to choose from.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        version_4 => version_4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[test]
    fn a_client_gets_its_burst_and_then_its_rate() {
        let clients = Clients::new(&Limits { requests_per_second: 2, ..Limits::default() });
        let admitted = |peer, now| {
            (0..100).filter(|_| clients.admit(address(peer), &Request::new(()), now)).count()
        };
        let now = Instant::now();
        assert_eq!(admitted("2001:db8::1", now), 20);
        assert_eq!(admitted("2001:db8::2", now + Duration::from_secs(3)), 6);
        assert_eq!(admitted("2001:db8:1::1", now), 20);
        let deposit = Request::get("/v1/deposits/address").body(()).unwrap();
        let admit = |_: &i32| clients.admit(address("2001:db8::1"), &deposit, now);
        assert_eq!((0..3000).filter(admit).count(), 2000);
    }

    #[test]
    fn only_a_trusted_proxy_can_name_the_client() {
        let trusted_proxies = vec![address("127.0.0.1")];
        let clients = Clients::new(&Limits { trusted_proxies, ..Limits::default() });
        let mut headers = HeaderMap::new();
        headers.insert("x-forwarded-for", "192.0.2.1, 192.0.2.2".parse().unwrap());
        assert_eq!(clients.sender(address("::ffff:127.0.0.1"), &headers), address("192.0.2.2"));
        assert_eq!(clients.sender(address("192.0.2.3"), &headers), address("192.0.2.3"));
    }
}
