use std::fmt;

use holdfast_content::{Cid, hash};
use unsigned_varint::{decode, encode};

/// A binary CID has at most 40 bytes, which leaves five 7-bit groups for the codec.
const CODEC_BITS: u32 = 35;

/// A CID that a set can hold: version 1, with a 32-byte SHA-256 digest.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Document {
    pub(crate) digest: [u8; 32],
    codec: u64,
}

/// A CID that no set can hold.
#[derive(Debug, thiserror::Error)]
#[error("{0} cannot be in a set, which takes only CIDs with a 32-byte sha2-256 digest")]
pub struct NotADocument(Box<Cid>);

impl Document {
    pub(crate) fn new(codec: u64, digest: [u8; 32]) -> Option<Self> {
        (codec >> CODEC_BITS == 0).then_some(Self { digest, codec })
    }

    pub fn cid(&self) -> Cid {
        Cid::new(self.codec, hash::SHA2_256, &self.digest).expect("32 bytes make a valid digest")
    }

    pub(crate) fn codec(&self) -> u64 {
        self.codec
    }

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let mut buffer = encode::u64_buffer();
        [&[1], encode::u64(self.codec, &mut buffer), &[0x12, 0x20], &self.digest].concat()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (codec, multihash) = decode::u64(bytes.strip_prefix(&[1])?).ok()?;
        let digest = multihash.strip_prefix(&[0x12, 0x20])?.try_into().ok()?;
        // A ten-byte varint can wrap round to a small codec.
        Self::new(codec, digest).filter(|_| bytes.len() <= 40)
    }
}

impl TryFrom<Cid> for Document {
    type Error = NotADocument;

    fn try_from(cid: Cid) -> Result<Self, NotADocument> {
        <[u8; 32]>::try_from(cid.digest())
            .ok()
            .filter(|_| cid.hash_code() == hash::SHA2_256)
            .and_then(|digest| Self::new(cid.codec(), digest))
            .ok_or_else(|| NotADocument(Box::new(cid)))
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cid().fmt(f)
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
