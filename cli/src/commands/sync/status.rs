//! What `sync status` shows, and `sync run` prints when it is ready.

use std::fmt;

use holdfast_p2p::{
    BitswapStats, PeerAddress, PeerKey,
    sync::{Counters, PeerState},
};
use serde::{Deserialize, Serialize};

use super::control::Peer;
use crate::layout::{self, Fields};

#[derive(Serialize, Deserialize)]
pub struct Report {
    set: Option<String>,
    peer: PeerKey,
    running: bool,
    pub addresses: Vec<String>,
    root: String,
    count: usize,
    bytes: u64,
    peers: Vec<Other>,
    counters: Counters,
    bitswap: BitswapStats,
}

#[derive(Serialize, Deserialize)]
struct Other {
    peer: PeerKey,
    state: PeerState,
    root: String,
    count: u64,
}

impl Report {
    pub fn of(peer: &Peer) -> Self {
        let status = peer.set.status();
        let others = status.peers.iter().map(|other| Other {
            peer: other.peer,
            state: other.state,
            root: hex::encode(other.root),
            count: other.count,
        });
        Self {
            set: peer.folder.set.clone(),
            peer: peer.folder.identity.key(),
            running: peer.is_running,
            addresses: peer.network.addresses().iter().map(PeerAddress::to_string).collect(),
            root: hex::encode(status.root),
            count: status.count,
            bytes: status.bytes,
            peers: others.collect(),
            counters: status.counters,
            bitswap: peer.network.stats(),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = Fields::default()
            .add("Set", self.set.as_deref().unwrap_or("not named yet"))
            .add("Root", &self.root)
            .add("Documents", format!("{}, {}", self.count, layout::size(self.bytes)))
            .add("Peer", self.peer);
        if !self.running {
            return write!(f, "{}", fields.add("Running", "no"));
        }
        fields =
            self.addresses.iter().fold(fields, |fields, address| fields.add("Address", address));
        fields = fields.add("Connections", self.bitswap.peers);
        let Counters { sent, received, dropped, pins_done, pins_failed, .. } = &self.counters;
        for (label, counts) in [("Sent", sent), ("Received", received), ("Dropped", dropped)] {
            let parts =
                Vec::from_iter(counts.iter().map(|(kind, count)| format!("{count} {kind}")));
            fields =
                fields.add(label, if parts.is_empty() { "none".into() } else { parts.join(", ") });
        }
        write!(f, "{}", fields.add("Fetches", format!("{pins_done} done, {pins_failed} failed")))?;
        if self.peers.is_empty() {
            return Ok(());
        }
        let rows = self.peers.iter().map(|other| {
            let state = format!("{:?}", other.state).to_lowercase();
            [other.peer.to_string(), state, other.count.to_string(), other.root.clone()]
        });
        write!(f, "\n\n{}", layout::table(["PEER", "STATE", "DOCUMENTS", "LAST ROOT"], rows))
    }
}
