//! Remembers where blocks lie, so that those in demand cost no query.
//!
//! A block never moves within a whole payload, so its place holds until something is taken down.
//! Whether the payload is served can change at any time, and is believed for only a moment.

use std::{collections::HashMap, time::Instant};

use holdfast_content::Cid;

use super::page_cache::SharedFile;
use crate::index::{BlockPlace, LOOKUP_LIFETIME, Payload};

/// Some 17 MB.
const MOST_PLACES: usize = 100_000;
/// Each can keep a file open.
const MOST_PAYLOADS: usize = 256;

#[derive(Default)]
pub struct Recent {
    takedown_revision: i64,
    /// The payload's id, the offset and the length.
    places: HashMap<Cid, (i64, u64, u64)>,
    /// The payloads that have been seen to be served since the revision was last read.
    served: HashMap<i64, (Payload, SharedFile)>,
    served_until: Option<Instant>,
}

impl Recent {
    pub fn find(&self, cid: &Cid, now: Instant) -> Option<(BlockPlace, SharedFile)> {
        let &(id, offset, length) = self.places.get(cid).filter(|_| self.is_fresh(now))?;
        let (payload, file) = self.served.get(&id)?;
        Some((BlockPlace { payload: *payload, offset, length }, file.clone()))
    }

    pub fn is_fresh(&self, now: Instant) -> bool {
        self.served_until.is_some_and(|until| now < until)
    }

    /// Begins anew, with a revision that was read at `asked_at` or later.
    pub fn renew(&mut self, takedown_revision: i64, asked_at: Instant) {
        if takedown_revision != self.takedown_revision {
            *self = Self { takedown_revision, ..Self::default() };
        }
        self.served.clear();
        self.served_until = Some(asked_at + LOOKUP_LIFETIME);
    }

    /// Takes note of a lookup that began after the last [`renew`](Self::renew).
    pub fn note(&mut self, cid: Cid, BlockPlace { payload, offset, length }: BlockPlace) {
        if !payload.is_whole() || !self.is_fresh(Instant::now()) {
            return;
        }
        if self.places.len() >= MOST_PLACES {
            self.places.clear();
        }
        self.places.insert(cid, (payload.id, offset, length));
        if self.served.len() < MOST_PAYLOADS {
            self.served.entry(payload.id).or_insert_with(|| (payload, SharedFile::default()));
        }
    }

    /// An open file would keep a deleted payload on the disk.
    pub fn close_stale_files(&mut self) {
        if !self.is_fresh(Instant::now()) {
            self.served.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use holdfast_content::{codec, piece::Piece};

    use super::*;

    #[test]
    fn a_place_is_given_only_while_its_payload_was_just_served_and_nothing_was_taken_down() {
        let [first, second] = [b"1", b"2"].map(|block| Cid::of(codec::RAW, block));
        let payload = Payload::new(first, Piece { root: [0; 32], size: 100 });
        let place = |offset| BlockPlace { payload, offset, length: 1 };
        // Far enough ahead that a slow machine's own clock does not matter.
        let (mut recent, start) = (Recent::default(), Instant::now() + Duration::from_secs(3600));
        let find = |recent: &Recent, now| recent.find(&first, now).map(|(place, _)| place);
        recent.renew(0, start);
        recent.note(first, place(10));
        assert_eq!(find(&recent, start), Some(place(10)));

        let later = start + LOOKUP_LIFETIME;
        assert_eq!(find(&recent, later), None);
        recent.renew(0, later);
        assert_eq!(find(&recent, later), None, "its payload may have ended");
        recent.note(second, place(20));
        assert_eq!(find(&recent, later), Some(place(10)));

        recent.renew(1, later);
        recent.note(second, place(20));
        assert_eq!(find(&recent, later), None, "it may be what was taken down");
    }
}
