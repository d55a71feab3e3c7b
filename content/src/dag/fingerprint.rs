//! Sixteen-byte stand-ins for CIDs, for sets with millions of members.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, Hash, Hasher, RandomState};

use crate::Cid;

/// Makes fingerprints under a secret key, so that no one can prepare two CIDs that share one.
#[derive(Default)]
pub(crate) struct Fingerprints(RandomState);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fingerprint([u64; 2]);

pub(crate) type FingerprintMap<V> = HashMap<Fingerprint, V, BuildHasherDefault<AlreadyHashed>>;

impl Fingerprints {
    pub(crate) fn of(&self, cid: &Cid) -> Fingerprint {
        self.under_codec(cid.codec(), cid)
    }

    /// The same for all CIDs of one block, whatever their codecs.
    pub(crate) fn of_multihash(&self, cid: &Cid) -> Fingerprint {
        self.under_codec(0, cid)
    }

    fn under_codec(&self, codec: u64, cid: &Cid) -> Fingerprint {
        let mut hasher = self.0.build_hasher();
        (codec, cid.hash_code(), cid.digest()).hash(&mut hasher);
        let first = hasher.finish();
        hasher.write_u8(1);
        Fingerprint([first, hasher.finish()])
    }
}

impl Fingerprint {
    /// One of two keys for the same CID.
    pub(crate) fn variant(self, second: bool) -> Self {
        Self([self.0[0] ^ u64::from(second), self.0[1]])
    }
}

impl Hash for Fingerprint {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0[0]);
    }
}

#[derive(Default)]
pub(crate) struct AlreadyHashed(u64);

impl Hasher for AlreadyHashed {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |hash, &byte| hash.rotate_left(8) ^ u64::from(byte));
    }

    fn write_u64(&mut self, value: u64) {
        self.0 = value;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
