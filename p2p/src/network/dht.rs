//! libp2p's Kademlia, watched at its connections to change three things about it.
//!
//! - It reports providers without their addresses.
//! - It leaves the asker's own record out of an answer, and a peer that has announced something
//!   needs that record to learn that it was stored.
//! - It dials any address that any peer names.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    task::{Context, Poll},
    time::Duration,
};

use libp2p::{
    Multiaddr, PeerId,
    core::{Endpoint, transport::PortUse},
    kad::{self, ConnectionType, KadPeer, QueryId, RecordKey, store::RecordStore},
    swarm::{
        ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandler, THandlerInEvent,
        THandlerOutEvent, ToSwarm,
    },
};
use tokio::sync::{mpsc, oneshot};

use super::{
    Provider,
    address::{Scope, retain_credible},
    records::Records,
};

pub(super) const MAX_PROVIDERS_FOUND: usize = 32;
const MAX_KNOWN_ADDRESSES: usize = 16;
const QUERY_TIMEOUT: Duration = Duration::from_secs(30);

type Kademlia = kad::Behaviour<Records>;
type Inbound = THandlerOutEvent<Kademlia>;
type Outbound = THandlerInEvent<Kademlia>;

struct Search {
    /// Starts with ourselves, whom no search reports.
    seen: HashSet<PeerId>,
    found: mpsc::Sender<Provider>,
}

impl Search {
    fn report(&mut self, peer: PeerId, addresses: Vec<Multiaddr>) {
        if !self.is_over() && self.seen.insert(peer) {
            _ = self.found.try_send(Provider { peer, addresses });
        }
    }

    fn is_over(&self) -> bool {
        self.seen.len() > MAX_PROVIDERS_FOUND || self.found.is_closed()
    }
}

pub(super) struct Dht {
    pub kademlia: Kademlia,
    local: PeerId,
    farthest: Scope,
    scopes: HashMap<ConnectionId, Scope>,
    searches: HashMap<QueryId, Search>,
    /// By key, so that callers who want the same one share a query.
    lookups: HashMap<Vec<u8>, Vec<oneshot::Sender<Vec<Provider>>>>,
    /// For each request for providers that is not answered yet, in order, the asker's own record.
    own_records: VecDeque<Option<KadPeer>>,
}

impl Dht {
    pub fn new(local: PeerId, is_server: bool, farthest: Scope) -> Self {
        let mut config = kad::Config::new(kad::PROTOCOL_NAME);
        config
            .set_query_timeout(QUERY_TIMEOUT)
            .set_kbucket_inserts(kad::BucketInserts::Manual)
            .set_provider_publication_interval(None)
            .set_publication_interval(None)
            .set_replication_interval(None)
            .set_max_packet_size(super::announce::MAX_MESSAGE_SIZE);
        let mut kademlia = Kademlia::with_config(local, Records::default(), config);
        kademlia.set_mode(Some(if is_server { kad::Mode::Server } else { kad::Mode::Client }));
        Self {
            kademlia,
            local,
            farthest,
            scopes: HashMap::new(),
            searches: HashMap::new(),
            lookups: HashMap::new(),
            own_records: VecDeque::new(),
        }
    }

    /// Adds a DHT server to the routing table, at the addresses that it gave on `connection`.
    pub fn learn(&mut self, peer: PeerId, connection: ConnectionId, mut addresses: Vec<Multiaddr>) {
        self.screen(connection, &mut addresses);
        for address in addresses {
            self.kademlia.add_address(&peer, address);
        }
        // Kademlia only ever adds, so a peer that kept naming new addresses would pile them up.
        for oldest in self.known_addresses(&peer).iter().rev().skip(MAX_KNOWN_ADDRESSES) {
            self.kademlia.remove_address(&peer, oldest);
        }
    }

    pub fn search(&mut self, key: RecordKey, found: mpsc::Sender<Provider>) {
        let mut search = Search { seen: HashSet::from([self.local]), found };
        for record in self.kademlia.store_mut().providers(&key) {
            search.report(record.provider, record.addresses);
        }
        self.searches.insert(self.kademlia.get_providers(key), search);
    }

    /// Finds the peers nearest to `key` that answer.
    pub fn look_up(&mut self, key: Vec<u8>, reply: oneshot::Sender<Vec<Provider>>) {
        if !self.lookups.contains_key(&key) {
            self.kademlia.get_closest_peers(key.clone());
        }
        self.lookups.entry(key).or_default().push(reply);
    }

    pub fn finish(&mut self, query: QueryId, result: kad::QueryResult) {
        self.searches.remove(&query);
        let kad::QueryResult::GetClosestPeers(result) = result else { return };
        let (Ok(kad::GetClosestPeersOk { key, peers })
        | Err(kad::GetClosestPeersError::Timeout { key, peers })) = result;
        let provider = |info: kad::PeerInfo| Provider { peer: info.peer_id, addresses: info.addrs };
        let peers = Vec::from_iter(peers.into_iter().map(provider));
        for reply in self.lookups.remove(&key).unwrap_or_default() {
            _ = reply.send(peers.clone());
        }
    }

    fn known_addresses(&mut self, peer: &PeerId) -> Vec<Multiaddr> {
        let Some(bucket) = self.kademlia.kbucket(*peer) else { return Vec::new() };
        let entry = bucket.iter().find(|entry| entry.node.key.preimage() == peer);
        entry.map(|entry| entry.node.value.iter().cloned().collect()).unwrap_or_default()
    }

    fn screen(&self, connection: ConnectionId, addresses: &mut Vec<Multiaddr>) {
        let nearest = self.scopes.get(&connection).copied().unwrap_or(Scope::Public);
        retain_credible(addresses, nearest, self.farthest);
    }
}

impl NetworkBehaviour for Dht {
    type ConnectionHandler = THandler<Kademlia>;
    type ToSwarm = kad::Event;

    fn handle_pending_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: Option<PeerId>,
        addresses: &[Multiaddr],
        role: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        self.kademlia.handle_pending_outbound_connection(connection, peer, addresses, role)
    }

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.kademlia.handle_established_inbound_connection(connection, peer, local, remote)
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.kademlia.handle_established_outbound_connection(connection, peer, address, role, port)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        match event {
            FromSwarm::ConnectionEstablished(opened) => {
                let scope = Scope::of(opened.endpoint.get_remote_address());
                self.scopes.insert(opened.connection_id, scope);
            }
            FromSwarm::ConnectionClosed(closed) => _ = self.scopes.remove(&closed.connection_id),
            _ => {}
        }
        self.kademlia.on_swarm_event(event);
    }

    fn on_connection_handler_event(&mut self, peer: PeerId, id: ConnectionId, mut event: Inbound) {
        match &mut event {
            Inbound::FindNodeRes { closer_peers, .. } => {
                closer_peers.iter_mut().for_each(|named| self.screen(id, &mut named.multiaddrs));
            }
            Inbound::AddProvider { provider, .. } => self.screen(id, &mut provider.multiaddrs),
            Inbound::GetProvidersRes { closer_peers, provider_peers, query_id } => {
                for named in closer_peers.iter_mut().chain(provider_peers.iter_mut()) {
                    self.screen(id, &mut named.multiaddrs);
                }
                if let Some(search) = self.searches.get_mut(query_id) {
                    provider_peers
                        .iter()
                        .for_each(|p| search.report(p.node_id, p.multiaddrs.clone()));
                    if search.is_over()
                        && let Some(mut query) = self.kademlia.query_mut(query_id)
                    {
                        query.finish();
                    }
                }
            }
            Inbound::GetProvidersReq { key, .. } => {
                let own =
                    self.kademlia.store_mut().addresses(key, &peer).map(|addresses| KadPeer {
                        node_id: peer,
                        multiaddrs: addresses.to_vec(),
                        connection_ty: ConnectionType::Connected,
                    });
                self.own_records.push_back(own);
            }
            _ => {}
        }
        self.kademlia.on_connection_handler_event(peer, id, event);
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<ToSwarm<kad::Event, Outbound>> {
        let mut event = self.kademlia.poll(context);
        if let Poll::Ready(ToSwarm::NotifyHandler {
            peer_id,
            event: Outbound::GetProvidersRes { provider_peers, .. },
            ..
        }) = &mut event
        {
            let own = self.own_records.pop_front().flatten();
            provider_peers.extend(own.filter(|own| own.node_id == *peer_id));
        }
        event
    }
}
