use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What has happened to a set since it was opened.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counters {
    /// Messages published, by topic suffix.
    pub sent: BTreeMap<String, u64>,
    /// Messages accepted, by topic suffix.
    pub received: BTreeMap<String, u64>,
    /// Messages dropped, by cause: `size`, `cbor`, `shape`, `version`, `field`, `cid`, `author`,
    /// `signature`, `duplicate`, `untrusted`, `rate` or `proof`.
    pub dropped: BTreeMap<String, u64>,
    /// Valid messages whose work was left undone because a queue or a budget was full.
    pub shed: u64,
    pub roots_seen: u64,
    pub divergences: u64,
    pub pins_queued: u64,
    pub pins_done: u64,
    pub pins_failed: u64,
    pub manifests_sent: u64,
    pub manifests_fetched: u64,
    pub bytes_fetched: u64,
    pub proofs_verified: u64,
    /// Documents put into the tree, and the time that their hashing took.
    pub inserted: u64,
    pub insert_micros: u64,
}

pub(super) fn count(counts: &mut BTreeMap<String, u64>, label: &str) {
    match counts.get_mut(label) {
        Some(count) => *count += 1,
        None => _ = counts.insert(label.to_owned(), 1),
    }
}
