//! The protocol's state machine, with no socket, disk or clock.
//!
//! Every input names the time, as a duration since the Unix epoch, and all chance comes from one
//! seed, so a run can be repeated exactly. The machine answers with [`Action`]s for its driver to
//! carry out, and wants [`Machine::tick`] at [`Machine::deadline`]. Each queue in it is bounded.

mod outbox;
mod pins;
mod proofs;
mod remotes;
mod replays;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;

use std::{collections::VecDeque, ops::RangeInclusive, time::Duration};

use holdfast_content::codec;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha20Rng;

pub use self::remotes::{PeerState, PeerStatus};
use self::{outbox::Outbox, pins::Pins, proofs::Proofs, remotes::Remotes, replays::Replays};
use super::{
    Claim, Config, Counters, Document, Tree,
    counters::count,
    tree::Member,
    wire::{self, Announcement, Envelope, Fault, Listing, Payload, Seq, Topic, Unverified},
};
use crate::{Identity, PeerKey};

/// Whoever sees a request stays on `.dif` this long, so that the reply can cross the mesh.
const RELAY_TIME: Duration = Duration::from_secs(60);
/// Additions beyond this many that wait to be announced are left for peers to ask for.
const MAX_UNANNOUNCED: usize = 100_000;
const MANIFEST_CODEC: u64 = codec::CBOR;

/// Names a piece of work that the driver reports back on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Ticket(u64);

#[derive(Debug, PartialEq)]
pub(crate) enum Action {
    Subscribe(Topic),
    Unsubscribe(Topic),
    Publish(Topic, Vec<u8>),
    /// Fetch and keep all that is listed, then call [`Machine::pinned`]; or keep none of it, and
    /// call [`Machine::pin_failed`].
    Pin {
        ticket: Ticket,
        author: PeerKey,
        listing: Listing,
    },
    /// Serve the manifests, and have the DHT name us for them and the documents. Then call
    /// [`Machine::provided`]. Only for a reply may the driver give up, with [`Machine::abandon`].
    Provide {
        ticket: Ticket,
        documents: Vec<Document>,
        manifests: Vec<Vec<u8>>,
        is_reply: bool,
    },
    /// An answer to [`Machine::ask`] has been verified.
    Proven(Ticket, Claim),
}

pub(crate) struct Machine {
    config: Config,
    identity: Identity,
    rng: ChaCha20Rng,
    tree: Tree,
    remotes: Remotes,
    replays: Replays,
    pins: Pins,
    outbox: Outbox,
    proofs: Proofs,
    subscribed: [bool; Topic::ALL.len()],
    relay_until: Option<Duration>,
    last_ticket: u64,
    actions: VecDeque<Action>,
    pub counters: Counters,
}

impl Machine {
    /// `seed` keys the seals of proofs, so outside tests it must be secret and fresh.
    pub fn new(
        now: Duration,
        config: Config,
        identity: Identity,
        tree: Tree,
        seed: [u8; 32],
    ) -> Self {
        let mut machine = Self {
            config,
            identity,
            rng: ChaCha20Rng::from_seed(seed),
            tree,
            remotes: Remotes::default(),
            replays: Replays::default(),
            pins: Pins::default(),
            outbox: Outbox::default(),
            proofs: Proofs::default(),
            subscribed: Default::default(),
            relay_until: None,
            last_ticket: 0,
            actions: VecDeque::new(),
            counters: Counters::default(),
        };
        machine.restart_quiet_period(now);
        machine.update_subscriptions();
        machine
    }

    pub fn tree(&self) -> &Tree {
        &self.tree
    }

    pub fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// When [`tick`](Self::tick) next has something to do.
    pub fn deadline(&self) -> Duration {
        let others = [
            self.remotes_deadline(),
            self.pins.deadline(),
            self.proofs.deadline(),
            self.relay_until,
        ];
        others.into_iter().flatten().fold(self.outbox.deadline(), Duration::min)
    }

    pub fn tick(&mut self, now: Duration) {
        self.relay_until = self.relay_until.filter(|until| now < *until);
        self.start_pins(now);
        self.tick_remotes(now);
        self.tick_outbox(now);
        self.tick_proofs(now);
        self.update_subscriptions();
    }

    /// Takes a gossipsub message. An error says why it was dropped.
    pub fn receive(
        &mut self,
        now: Duration,
        topic: Topic,
        author: Option<PeerKey>,
        message: &[u8],
    ) -> Result<(), Fault> {
        // Trust comes first, so that a stranger costs no parsing.
        let outcome = match &self.config.trusted {
            Some(trusted) if !author.is_some_and(|key| trusted.contains(&key)) => {
                Err(Fault::Untrusted)
            }
            _ => Unverified::parse(topic, message)
                .and_then(|unverified| unverified.verify(author))
                .and_then(|envelope| self.accept(now, envelope)),
        };
        match outcome {
            Ok(()) => count(&mut self.counters.received, topic.suffix()),
            Err(fault) => count(&mut self.counters.dropped, &fault.label()),
        }
        outcome
    }

    /// Takes documents that were added here and are stored, and announces the new ones.
    pub fn add(&mut self, members: Vec<Member>) {
        let before = self.tree.len();
        self.tree.insert(members);
        let room = MAX_UNANNOUNCED.saturating_sub(self.outbox.unannounced.len());
        self.outbox.unannounced.extend(self.tree.since(before).take(room));
        self.prepare_announcement();
    }

    fn accept(&mut self, now: Duration, envelope: Envelope) -> Result<(), Fault> {
        let Envelope { peer, seq, payload } = envelope;
        if peer == self.identity.key() || self.replays.contains(now, peer, seq) {
            return Err(Fault::Duplicate);
        }
        if !self.remotes.admit(now, peer, payload.topic()) {
            return Err(Fault::Rate);
        }
        match payload {
            Payload::Announcement(announcement) => self.on_announcement(now, peer, announcement),
            Payload::Request(request) => {
                self.relay_until = Some(now + RELAY_TIME);
                self.note_root(peer, request.root, request.count);
                self.compare(now, peer);
                self.queue_reply(now, peer, seq, request);
            }
            Payload::ProofRequest(request) => self.on_proof_request(now, seq, request),
            Payload::ProofReply(reply) => self.on_proof_reply((&peer, &seq), &reply)?,
        }
        self.replays.insert(now, peer, seq);
        self.update_subscriptions();
        Ok(())
    }

    fn on_announcement(&mut self, now: Duration, peer: PeerKey, announcement: Announcement) {
        let Announcement { root, count, mut listing, in_reply_to } = announcement;
        self.note_root(peer, root, count);
        match in_reply_to {
            None => self.restart_quiet_period(now),
            Some(request) => {
                self.note_reply(now, request);
                if root == self.tree.root() {
                    self.outbox.cancel_reply(request);
                }
            }
        }
        if let Listing::Inline(documents) = &mut listing {
            documents.retain(|document| !self.tree.contains(document));
        }
        let has_all = listing == Listing::Inline(Vec::new()) || root == self.tree.root();
        if has_all || !self.queue_pin(now, peer, listing, in_reply_to) {
            self.applied(now, peer, in_reply_to);
        }
    }

    fn update_subscriptions(&mut self) {
        for topic in Topic::ALL {
            let wanted = match topic {
                Topic::New | Topic::Syn => true,
                Topic::Dif => self.relay_until.is_some() || !self.remotes.are_stable(),
                Topic::Prv => self.config.prover || self.proofs.is_asking(),
                Topic::Prf => self.proofs.is_asking() || self.proofs.is_answering(),
            };
            if std::mem::replace(&mut self.subscribed[topic as usize], wanted) != wanted {
                let action = if wanted { Action::Subscribe } else { Action::Unsubscribe };
                self.actions.push_back(action(topic));
            }
        }
    }

    fn publish(&mut self, seq: &Seq, payload: Payload) {
        let topic = payload.topic();
        count(&mut self.counters.sent, topic.suffix());
        self.actions.push_back(Action::Publish(topic, wire::sign(&self.identity, seq, &payload)));
    }

    fn fresh_seq(&mut self, now: Duration) -> Seq {
        let builder =
            uuid::Builder::from_unix_timestamp_millis(now.as_millis() as u64, &self.rng.random());
        Seq(builder.into_uuid().into_bytes())
    }

    fn fresh_ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        Ticket(self.last_ticket)
    }

    /// A time drawn from one of the configured ranges after `now`.
    fn after(
        &mut self,
        now: Duration,
        range: fn(&Config) -> &RangeInclusive<Duration>,
    ) -> Duration {
        let range = range(&self.config);
        now + self.rng.random_range(*range.start()..=*range.end().max(range.start()))
    }
}
