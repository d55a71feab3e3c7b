//! What we have to tell: new documents, keepalives, and replies to requests.
//!
//! A list is not published until the driver has provided all that it names. That can take minutes
//! on a large DHT, so additions gather behind the announcement that is being prepared, and a
//! repeated request takes over the reply that its author is already waiting for.

use std::{collections::BTreeMap, time::Duration};

use holdfast_content::Cid;

use super::{Action, MANIFEST_CODEC, Machine, Ticket};
use crate::{
    PeerKey,
    allowance::Allowance,
    sync::{
        Document,
        wire::{
            Announcement, Listing, MAX_INLINE, MAX_MANIFEST_ENTRIES, Payload, Request, Seq,
            encode_manifest,
        },
    },
};

pub(super) const MAX_REPLIES: usize = 16;
/// All replies together may list this many documents.
const LISTED_PER_SECOND: u64 = 20_000;
const LISTED_BURST: u64 = 1_000_000;

enum Stage {
    Jitter { until: Duration, request: Request },
    Providing(Prepared),
}

/// The lists of the messages that go out once `ticket` has been provided.
struct Prepared {
    ticket: Ticket,
    listings: Vec<Listing>,
}

struct Reply {
    in_reply_to: Seq,
    stage: Stage,
}

pub(super) struct Outbox {
    pub unannounced: Vec<Document>,
    announcement: Option<Prepared>,
    /// By requester.
    replies: BTreeMap<PeerKey, Reply>,
    budget: Allowance,
    keepalive_at: Duration,
    last_keepalive: Option<Duration>,
}

impl Default for Outbox {
    fn default() -> Self {
        Self {
            unannounced: Vec::new(),
            announcement: None,
            replies: BTreeMap::new(),
            budget: Allowance::new(LISTED_PER_SECOND, LISTED_BURST),
            keepalive_at: Duration::ZERO,
            last_keepalive: None,
        }
    }
}

impl Outbox {
    pub fn deadline(&self) -> Duration {
        self.jitters().map(|(_, until)| until).fold(self.keepalive_at, Duration::min)
    }

    pub fn cancel_reply(&mut self, request: Seq) {
        // One that is being provided keeps its place, which bounds the driver's work.
        self.replies.retain(|_, reply| {
            reply.in_reply_to != request || matches!(reply.stage, Stage::Providing(_))
        });
    }

    fn jitters(&self) -> impl Iterator<Item = (PeerKey, Duration)> {
        self.replies.iter().filter_map(|(peer, reply)| match reply.stage {
            Stage::Jitter { until, .. } => Some((*peer, until)),
            Stage::Providing(_) => None,
        })
    }

    fn take_prepared(&mut self, ticket: Ticket) -> Option<(Prepared, Option<Seq>)> {
        if let Some(prepared) = self.announcement.take_if(|prepared| prepared.ticket == ticket) {
            return Some((prepared, None));
        }
        let has_ticket = |_: &PeerKey, reply: &mut Reply| matches!(&reply.stage, Stage::Providing(prepared) if prepared.ticket == ticket);
        match self.replies.extract_if(.., has_ticket).next()? {
            (_, Reply { in_reply_to, stage: Stage::Providing(prepared) }) => {
                Some((prepared, Some(in_reply_to)))
            }
            _ => None,
        }
    }
}

impl Machine {
    /// A peer has joined the set's topics: brings the next keepalive forward, so that it soon learns
    /// our root. Keepalives stay at least the shortest quiet period apart.
    pub fn greet(&mut self, now: Duration) {
        let allowed = self.outbox.last_keepalive.map(|at| at + *self.config.quiet_period.start());
        let soon = self.after(now, |config| &config.back_off).max(allowed.unwrap_or_default());
        self.outbox.keepalive_at = self.outbox.keepalive_at.min(soon);
    }

    /// Publishes what waited for an [`Action::Provide`].
    pub fn provided(&mut self, now: Duration, ticket: Ticket) {
        if let Some((prepared, in_reply_to)) = self.outbox.take_prepared(ticket) {
            for listing in prepared.listings {
                self.announce(now, listing, in_reply_to);
            }
        }
        self.prepare_announcement();
    }

    /// Drops what waited for an [`Action::Provide`].
    pub fn abandon(&mut self, ticket: Ticket) {
        self.counters.shed += u64::from(self.outbox.take_prepared(ticket).is_some());
        self.prepare_announcement();
    }

    pub(super) fn restart_quiet_period(&mut self, now: Duration) {
        self.outbox.keepalive_at = self.after(now, |config| &config.quiet_period);
    }

    pub(super) fn prepare_announcement(&mut self) {
        if self.outbox.announcement.is_none() && !self.outbox.unannounced.is_empty() {
            let mut documents = std::mem::take(&mut self.outbox.unannounced);
            documents.sort_unstable_by_key(|document| document.digest);
            self.outbox.announcement = Some(self.prepare(documents, false));
        }
    }

    /// Only the peer that was asked answers. Others may, but each would have to provide the list.
    pub(super) fn queue_reply(&mut self, now: Duration, peer: PeerKey, seq: Seq, request: Request) {
        if request.to != self.identity.key() {
            return;
        }
        let jitter_end = self.after(now, |config| &config.reply_jitter);
        let is_full = self.outbox.replies.len() >= MAX_REPLIES;
        match self.outbox.replies.get_mut(&peer) {
            Some(reply) => {
                reply.in_reply_to = seq;
                if let Stage::Jitter { request: earlier, .. } = &mut reply.stage {
                    *earlier = request;
                }
            }
            None if is_full => self.counters.shed += 1,
            None => {
                let stage = Stage::Jitter { until: jitter_end, request };
                self.outbox.replies.insert(peer, Reply { in_reply_to: seq, stage });
            }
        }
    }

    pub(super) fn tick_outbox(&mut self, now: Duration) {
        for (peer, _) in Vec::from_iter(self.outbox.jitters().filter(|(_, until)| *until <= now)) {
            if let Some(Reply { in_reply_to, stage: Stage::Jitter { request, .. } }) =
                self.outbox.replies.remove(&peer)
            {
                self.reply(now, peer, in_reply_to, request);
            }
        }
        if self.outbox.keepalive_at <= now {
            self.outbox.last_keepalive = Some(now);
            self.announce(now, Listing::Inline(Vec::new()), None);
        }
    }

    fn reply(&mut self, now: Duration, peer: PeerKey, in_reply_to: Seq, request: Request) {
        if !self.outbox.budget.is_open(now) {
            self.counters.shed += 1;
            return;
        }
        let documents = self.tree.difference(request.prefix.as_deref().unwrap_or(&[request.root]));
        self.outbox.budget.spend(now, documents.len() as u64);
        if documents.is_empty() {
            self.announce(now, Listing::Inline(documents), Some(in_reply_to));
        } else {
            let stage = Stage::Providing(self.prepare(documents, true));
            self.outbox.replies.insert(peer, Reply { in_reply_to, stage });
        }
    }

    /// `documents` are in leaf order, so the same buckets of the same set give the same manifests.
    fn prepare(&mut self, documents: Vec<Document>, is_reply: bool) -> Prepared {
        let (listings, manifests) = if documents.len() <= self.config.max_inline.min(MAX_INLINE) {
            (vec![Listing::Inline(documents.clone())], Vec::new())
        } else {
            let ttl = self.config.manifest_ttl.as_secs();
            let listed = |manifest: Vec<u8>| {
                let block = Cid::of(MANIFEST_CODEC, &manifest).try_into().expect("it is SHA-256");
                (Listing::Manifest { block, ttl }, manifest)
            };
            documents.chunks(MAX_MANIFEST_ENTRIES).map(encode_manifest).map(listed).unzip()
        };
        let ticket = self.fresh_ticket();
        self.actions.push_back(Action::Provide { ticket, documents, manifests, is_reply });
        Prepared { ticket, listings }
    }

    fn announce(&mut self, now: Duration, listing: Listing, in_reply_to: Option<Seq>) {
        if in_reply_to.is_none() {
            self.restart_quiet_period(now);
        }
        self.counters.manifests_sent += u64::from(matches!(listing, Listing::Manifest { .. }));
        let (root, count) = (self.tree.root(), self.tree.len() as u64);
        let seq = self.fresh_seq(now);
        let announcement = Announcement { root, count, listing, in_reply_to };
        self.publish(&seq, Payload::Announcement(announcement));
    }
}
