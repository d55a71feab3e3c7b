//! What is known of each other peer, and when to ask it for a difference.
//!
//! State is per peer, but requests take turns: the next one waits until the last one's answer has
//! been applied or is overdue. An answer is a broadcast, and usually brings parity with most of the
//! peers that were waiting. So a split among n peers costs on the order of n requests, not n², and
//! a late joiner fetches the set once.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};

use super::Machine;
use crate::{
    PeerKey,
    allowance::Allowance,
    sync::{
        tree::Hash,
        wire::{Payload, Request, Seq, Topic, prefix_depth},
    },
};

const MAX_REMOTES: usize = 1024;
const MAX_UNANSWERED: u32 = 5;
/// Each author has one quota for `.new`, and a smaller one for the other topics together.
const NEW_PER_SECOND: u64 = 20;
const OTHERS_PER_SECOND: u64 = 5;
pub(super) const MESSAGE_BURST: u64 = 100;

/// How our set stands to another peer's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PeerState {
    /// The roots were equal when we last heard from the peer.
    Stable,
    /// They differ, and we are about to ask.
    Diverged,
    /// We have asked.
    Reconciling,
}

/// What another peer last said of its set.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerStatus {
    pub peer: PeerKey,
    pub state: PeerState,
    pub root: [u8; 32],
    pub count: u64,
}

#[derive(Clone, Copy)]
enum Phase {
    Stable,
    Diverged { ask_at: Duration },
    Reconciling { request: Seq, against: Hash, until: Duration },
}

struct Remote {
    /// The peer's last root and count. One that has only asked for proofs has none.
    summary: Option<(Hash, u64)>,
    phase: Phase,
    /// Requests since the last parity. Each doubles the wait.
    requests: u32,
    unanswered: u32,
    heard_at: Duration,
    quotas: [Allowance; 2],
}

impl Remote {
    fn settle(&mut self) {
        (self.phase, self.requests, self.unanswered) = (Phase::Stable, 0, 0);
    }

    fn is_stable(&self) -> bool {
        matches!(self.phase, Phase::Stable)
    }
}

#[derive(Default)]
pub(super) struct Remotes {
    peers: BTreeMap<PeerKey, Remote>,
    /// The request whose turn it is.
    turn: Option<Seq>,
    next_turn_at: Duration,
}

impl Remotes {
    /// Charges a message to its author's quota, and says whether there was room.
    pub fn admit(&mut self, now: Duration, peer: PeerKey, topic: Topic) -> bool {
        if self.peers.len() >= MAX_REMOTES && !self.peers.contains_key(&peer) {
            let quietest = self.peers.iter().min_by_key(|(_, r)| (!r.is_stable(), r.heard_at));
            if let Some((&quietest, _)) = quietest {
                self.peers.remove(&quietest);
            }
        }
        let remote = self.peers.entry(peer).or_insert_with(|| Remote {
            summary: None,
            phase: Phase::Stable,
            requests: 0,
            unanswered: 0,
            heard_at: now,
            quotas: [NEW_PER_SECOND, OTHERS_PER_SECOND].map(|n| Allowance::new(n, MESSAGE_BURST)),
        });
        remote.heard_at = now;
        remote.quotas[usize::from(topic != Topic::New)].take(now)
    }

    pub fn are_stable(&self) -> bool {
        self.peers.values().all(Remote::is_stable)
    }
}

impl Machine {
    pub fn peers(&self) -> Vec<PeerStatus> {
        let status = |(&peer, remote): (&PeerKey, &Remote)| {
            let state = match remote.phase {
                Phase::Stable => PeerState::Stable,
                Phase::Diverged { .. } => PeerState::Diverged,
                Phase::Reconciling { .. } => PeerState::Reconciling,
            };
            remote.summary.map(|(root, count)| PeerStatus { peer, state, root, count })
        };
        self.remotes.peers.iter().filter_map(status).collect()
    }

    pub(super) fn note_root(&mut self, peer: PeerKey, root: Hash, count: u64) {
        if let Some(remote) = self.remotes.peers.get_mut(&peer) {
            let previous = remote.summary.replace((root, count));
            self.counters.roots_seen += u64::from(previous.is_none_or(|(last, _)| last != root));
        }
    }

    /// Notes that someone has answered the request `answered`, which may be ours.
    pub(super) fn note_reply(&mut self, now: Duration, answered: Seq) {
        for remote in self.remotes.peers.values_mut() {
            if matches!(remote.phase, Phase::Reconciling { request, .. } if request == answered) {
                remote.unanswered = 0;
            }
        }
        if self.remotes.turn == Some(answered) {
            self.remotes.next_turn_at = now + self.config.pin_window;
        }
    }

    /// Called once a peer's message has been applied, or has failed to be.
    pub(super) fn applied(&mut self, now: Duration, peer: PeerKey, in_reply_to: Option<Seq>) {
        self.compare(now, peer);
        if in_reply_to.is_some() && in_reply_to == self.remotes.turn && !self.pins.involve(&peer) {
            self.remotes.turn = None;
            self.remotes.next_turn_at = self.after(now, |config| &config.back_off);
        }
    }

    /// Settles every peer whose last root has become ours.
    pub(super) fn settle_equals(&mut self) {
        let ours = self.tree.root();
        let is_equal = |remote: &&mut Remote| remote.summary.is_some_and(|(root, _)| root == ours);
        self.remotes.peers.values_mut().filter(is_equal).for_each(Remote::settle);
    }

    pub(super) fn compare(&mut self, now: Duration, peer: PeerKey) {
        let ask_at = self.after(now, |config| &config.back_off);
        let Some(remote) = self.remotes.peers.get_mut(&peer) else { return };
        let Some((root, _)) = remote.summary else { return };
        match remote.phase {
            _ if root == self.tree.root() => remote.settle(),
            // What is being fetched may bring parity. Its end compares again.
            _ if self.pins.involve(&peer) => {}
            Phase::Stable => {
                self.counters.divergences += 1;
                remote.phase = Phase::Diverged { ask_at };
            }
            Phase::Reconciling { against, .. } if against != root => {
                (remote.phase, remote.requests) = (Phase::Diverged { ask_at }, 0);
            }
            Phase::Diverged { .. } | Phase::Reconciling { .. } => {}
        }
    }

    /// When each unsettled peer is due, but for those whose documents are being fetched.
    fn timers(&self) -> impl Iterator<Item = (Duration, PeerKey, Phase)> {
        let timers = self.remotes.peers.iter().filter_map(|(&peer, remote)| match remote.phase {
            Phase::Stable => None,
            Phase::Diverged { ask_at: due } | Phase::Reconciling { until: due, .. } => {
                Some((due, peer, remote.phase))
            }
        });
        timers.filter(|(_, peer, _)| !self.pins.involve(peer))
    }

    pub(super) fn remotes_deadline(&self) -> Option<Duration> {
        let deadlines = self.timers().map(|(due, _, phase)| match phase {
            Phase::Diverged { .. } => due.max(self.remotes.next_turn_at),
            _ => due,
        });
        deadlines.min()
    }

    pub(super) fn tick_remotes(&mut self, now: Duration) {
        let mut due = Vec::from_iter(self.timers().filter(|(due, ..)| *due <= now));
        due.sort_by_key(|(due, ..)| *due);
        for (_, peer, phase) in due {
            match phase {
                Phase::Reconciling { .. } => self.give_up_waiting(now, peer),
                _ if now >= self.remotes.next_turn_at => self.request(now, peer),
                _ => {}
            }
        }
    }

    fn give_up_waiting(&mut self, now: Duration, peer: PeerKey) {
        let ask_at = self.after(now, |config| &config.back_off);
        match self.remotes.peers.get_mut(&peer) {
            Some(remote) if remote.unanswered < MAX_UNANSWERED => {
                remote.phase = Phase::Diverged { ask_at };
            }
            _ => _ = self.remotes.peers.remove(&peer),
        }
    }

    fn request(&mut self, now: Duration, peer: PeerKey) {
        let seq = self.fresh_seq(now);
        let Some(remote) = self.remotes.peers.get_mut(&peer) else { return };
        let root = self.tree.root();
        let Some((peer_root, peer_count)) = remote.summary.filter(|(theirs, _)| *theirs != root)
        else {
            return remote.settle();
        };
        let (first_wait, longest_wait) = self.config.reply_wait.clone().into_inner();
        let wait = first_wait.saturating_mul(1 << remote.requests.min(16)).min(longest_wait);
        remote.phase = Phase::Reconciling { request: seq, against: peer_root, until: now + wait };
        remote.requests = remote.requests.saturating_add(1);
        remote.unanswered += 1;
        self.remotes.turn = Some(seq);
        self.remotes.next_turn_at = now + first_wait;

        let prefix = prefix_depth(peer_count).map(|depth| self.tree.prefix(depth));
        let count = self.tree.len() as u64;
        let request = Request { root, count, to: peer, prefix, peer_root, peer_count };
        self.publish(&seq, Payload::Request(request));
    }
}
