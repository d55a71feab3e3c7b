//! The queue of messages whose documents are still to be fetched.

use std::time::Duration;

use super::{Action, Machine, Ticket};
use crate::{
    PeerKey,
    sync::{
        tree::Member,
        wire::{Listing, Seq},
    },
};

/// At most this many are fetched at once, and one for each author.
const MAX_RUNNING: usize = 4;
const MAX_QUEUED: usize = 512;
pub(super) const MAX_QUEUED_PER_AUTHOR: usize = 96;
const MAX_QUEUED_DOCUMENTS: usize = 250_000;
/// After this many, a message is left to the next reconciliation.
const MAX_ATTEMPTS: u32 = 3;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Queued,
    Running,
    RetryAt(Duration),
}

struct Pin {
    ticket: Ticket,
    author: PeerKey,
    listing: Listing,
    in_reply_to: Option<Seq>,
    stage: Stage,
    attempts: u32,
}

#[derive(Default)]
pub(super) struct Pins(Vec<Pin>);

impl Pins {
    /// Whether a message of this author is being fetched, or is next to be.
    pub fn involve(&self, author: &PeerKey) -> bool {
        self.0.iter().any(|pin| pin.author == *author && !matches!(pin.stage, Stage::RetryAt(_)))
    }

    pub fn deadline(&self) -> Option<Duration> {
        let retry_at = |pin: &Pin| if let Stage::RetryAt(at) = pin.stage { Some(at) } else { None };
        self.0.iter().filter_map(retry_at).min()
    }

    fn has_room(&self, author: &PeerKey, listing: &Listing) -> bool {
        let size = |listing: &Listing| match listing {
            Listing::Inline(documents) => documents.len(),
            Listing::Manifest { .. } => 1,
        };
        let documents = self.0.iter().map(|pin| size(&pin.listing)).sum::<usize>() + size(listing);
        self.0.len() < MAX_QUEUED
            && self.0.iter().filter(|pin| pin.author == *author).count() < MAX_QUEUED_PER_AUTHOR
            && documents <= MAX_QUEUED_DOCUMENTS
    }

    fn remove(&mut self, ticket: Ticket) -> Option<Pin> {
        let index = self.0.iter().position(|pin| pin.ticket == ticket)?;
        Some(self.0.remove(index))
    }
}

impl Machine {
    /// Takes the documents of an [`Action::Pin`], all stored now.
    pub fn pinned(&mut self, now: Duration, ticket: Ticket, members: Vec<Member>) {
        if self.tree.insert(members) > 0 {
            self.settle_equals();
        }
        if let Some(pin) = self.pins.remove(ticket) {
            self.counters.pins_done += 1;
            self.applied(now, pin.author, pin.in_reply_to);
        }
        self.start_pins(now);
        self.update_subscriptions();
    }

    /// `may_pass` is false if trying again cannot help: a malformed manifest, or a limit.
    pub fn pin_failed(&mut self, now: Duration, ticket: Ticket, may_pass: bool) {
        let Some(mut pin) = self.pins.remove(ticket) else { return };
        self.counters.pins_failed += 1;
        let (author, in_reply_to) = (pin.author, pin.in_reply_to);
        if may_pass && pin.attempts < MAX_ATTEMPTS {
            pin.stage = Stage::RetryAt(now + self.config.pin_window * pin.attempts);
            self.pins.0.push(pin);
        }
        self.applied(now, author, in_reply_to);
        self.start_pins(now);
        self.update_subscriptions();
    }

    /// Says whether the listing is now being fetched, or is next to be.
    pub(super) fn queue_pin(
        &mut self,
        now: Duration,
        author: PeerKey,
        listing: Listing,
        in_reply_to: Option<Seq>,
    ) -> bool {
        let repeats = |pin: &&mut Pin| pin.author == author && pin.listing == listing;
        if let Some(pin) = self.pins.0.iter_mut().find(repeats) {
            pin.in_reply_to = in_reply_to.or(pin.in_reply_to);
            return !matches!(pin.stage, Stage::RetryAt(_));
        }
        if !self.pins.has_room(&author, &listing) {
            self.counters.shed += 1;
            return false;
        }
        let (ticket, stage) = (self.fresh_ticket(), Stage::Queued);
        self.pins.0.push(Pin { ticket, author, listing, in_reply_to, stage, attempts: 0 });
        self.counters.pins_queued += 1;
        self.start_pins(now);
        true
    }

    pub(super) fn start_pins(&mut self, now: Duration) {
        let running = self.pins.0.iter().filter(|pin| pin.stage == Stage::Running);
        let mut busy = Vec::from_iter(running.map(|pin| pin.author));
        for pin in &mut self.pins.0 {
            if matches!(pin.stage, Stage::RetryAt(at) if at <= now) {
                pin.stage = Stage::Queued;
            }
            if pin.stage == Stage::Queued && busy.len() < MAX_RUNNING && !busy.contains(&pin.author)
            {
                busy.push(pin.author);
                (pin.stage, pin.attempts) = (Stage::Running, pin.attempts + 1);
                let (ticket, author, listing) = (pin.ticket, pin.author, pin.listing.clone());
                self.actions.push_back(Action::Pin { ticket, author, listing });
            }
        }
    }
}
