//! Remembers which messages have been accepted, for about an hour.

use std::{
    collections::{HashSet, VecDeque},
    time::Duration,
};

use crate::{PeerKey, sync::wire::Seq};

const MEMORY: Duration = Duration::from_secs(3600);
const CAPACITY: usize = 50_000;

#[derive(Default)]
pub(super) struct Replays {
    seen: HashSet<(PeerKey, Seq)>,
    oldest_first: VecDeque<(Duration, (PeerKey, Seq))>,
}

impl Replays {
    pub fn contains(&mut self, now: Duration, peer: PeerKey, seq: Seq) -> bool {
        while let Some((time, message)) = self.oldest_first.front()
            && (*time + MEMORY < now || self.oldest_first.len() > CAPACITY)
        {
            self.seen.remove(message);
            self.oldest_first.pop_front();
        }
        self.seen.contains(&(peer, seq))
    }

    pub fn insert(&mut self, now: Duration, peer: PeerKey, seq: Seq) {
        self.seen.insert((peer, seq));
        self.oldest_first.push_back((now, (peer, seq)));
    }
}
