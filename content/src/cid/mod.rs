//! Content identifiers: every spelling in, one canonical form out.

mod codes;
mod hasher;
mod path;
mod spelling;

use std::fmt;
use std::str::FromStr;

use ::cid::multihash::Multihash;
use ::cid::{CidGeneric, Version};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::{Digest, Sha256};

pub use codes::{codec, hash};
pub use hasher::BlockVerifier;
pub use path::ContentPath;
pub(crate) use spelling::parse as parse_bare;

use crate::limits::MAX_DIGEST_SIZE;

/// A content identifier, always in its canonical form: version 1.
///
/// Parsing takes CIDv0, any multibase, either letter case where the base allows it, `ipfs://` and
/// gateway URLs. `Display` gives lower-case base32. Two spellings of one CID compare equal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cid(CidGeneric<MAX_DIGEST_SIZE>);

/// Why text or bytes are not a CID.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CidError {
    #[error("{text:?} is not a CID: {reason}")]
    Text { text: String, reason: &'static str },
    #[error("the bytes are not a valid CID")]
    Bytes,
    #[error("a digest of {0} bytes is over the limit of {MAX_DIGEST_SIZE}")]
    DigestTooLong(usize),
    #[error("a {hash} digest has {expected} bytes, not {found}")]
    DigestLength { hash: String, expected: usize, found: usize },
    #[error("{text:?} is not strict: {reason}")]
    NotStrict { text: String, reason: &'static str },
}

/// Why bytes were not accepted as the block that a CID names.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    #[error("the bytes do not hash to {0}")]
    Mismatch(Box<Cid>),
    #[error("{cid} uses the hash {hash}, which cannot be checked here")]
    UnsupportedHash { cid: Box<Cid>, hash: String },
}

impl Cid {
    /// Builds a CID from its parts. See [`codec`] and [`hash`] for the codes.
    pub fn new(codec: u64, hash: u64, digest: &[u8]) -> Result<Self, CidError> {
        let multihash =
            Multihash::wrap(hash, digest).map_err(|_| CidError::DigestTooLong(digest.len()))?;
        Ok(Self(CidGeneric::new_v1(codec, multihash)))
    }

    /// The implicit CIDv1 of a bare hash link, whose codec is known from where the link stands (a
    /// Git object names its children by bare SHA-1, for one). The digest of a known hash must be whole.
    pub fn from_digest(codec: u64, hash: u64, digest: &[u8]) -> Result<Self, CidError> {
        match hash::digest_size(hash) {
            Some(expected) if expected != digest.len() => Err(CidError::DigestLength {
                hash: hash::describe(hash),
                expected,
                found: digest.len(),
            }),
            _ => Self::new(codec, hash, digest),
        }
    }

    /// The CID of a binary multihash under `codec`.
    pub fn from_multihash(codec: u64, multihash: &[u8]) -> Result<Self, CidError> {
        let multihash = Multihash::from_bytes(multihash).map_err(|_| CidError::Bytes)?;
        Ok(Self(CidGeneric::new_v1(codec, multihash)))
    }

    /// The SHA-256 CID of `block` under `codec`.
    pub fn of(codec: u64, block: &[u8]) -> Self {
        Self::from_sha256(codec, &Sha256::digest(block).into())
    }

    pub(crate) fn from_sha256(codec: u64, digest: &[u8; 32]) -> Self {
        Self::new(codec, hash::SHA2_256, digest).expect("32 bytes are within the digest limit")
    }

    /// Reads a binary CID of either version that fills `bytes`.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, CidError> {
        match Self::read_prefix(bytes)? {
            (cid, length) if length == bytes.len() => Ok(cid),
            _ => Err(CidError::Bytes),
        }
    }

    /// Reads the binary CID that `bytes` begin with, and gives its length too.
    pub(crate) fn read_prefix(bytes: &[u8]) -> Result<(Self, usize), CidError> {
        let mut rest = bytes;
        let cid = CidGeneric::read_bytes(&mut rest).map_err(|_| CidError::Bytes)?;
        Ok((Self(CidGeneric::new_v1(cid.codec(), *cid.hash())), bytes.len() - rest.len()))
    }

    /// Takes only the form that the Aevia protocol allows: a bare, lower-case `b…` CIDv1 with a
    /// 32-byte SHA-256 digest.
    pub fn parse_strict(text: &str) -> Result<Self, CidError> {
        let cid: Self = text.parse()?;
        let reason = if cid.hash_code() != hash::SHA2_256 || cid.digest().len() != 32 {
            "its hash is not a 32-byte SHA-256"
        } else if cid.to_string() != text {
            "it is not a bare CIDv1 in lower-case base32 (b…)"
        } else {
            return Ok(cid);
        };
        Err(CidError::NotStrict { text: spelling::excerpt(text), reason })
    }

    /// The binary CIDv1.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    /// The binary multihash, which names the block whatever its codec.
    pub fn multihash(&self) -> Vec<u8> {
        self.0.hash().to_bytes()
    }

    pub fn codec(&self) -> u64 {
        self.0.codec()
    }

    pub fn hash_code(&self) -> u64 {
        self.0.hash().code()
    }

    pub fn digest(&self) -> &[u8] {
        self.0.hash().digest()
    }

    /// The block itself, if this is an identity CID.
    pub fn inline_block(&self) -> Option<&[u8]> {
        (self.hash_code() == hash::IDENTITY).then(|| self.digest())
    }

    /// The SHA-256 of the canonical text: the seed of a deposit's address.
    pub fn seed(&self) -> [u8; 32] {
        Sha256::digest(self.to_string()).into()
    }

    /// Checks that `block` is what this CID names. A hash that cannot be checked is an error.
    pub fn verify(&self, block: &[u8]) -> Result<(), VerifyError> {
        let mut verifier = self.verifier()?;
        verifier.update(block);
        verifier.finish()
    }

    /// Like [`verify`](Self::verify), for a block that arrives in parts.
    pub fn verifier(&self) -> Result<BlockVerifier, VerifyError> {
        BlockVerifier::new(*self)
    }

    /// The `Qm…` spelling, which only dag-pb with SHA-256 has.
    pub fn to_v0(&self) -> Option<String> {
        let v0 = CidGeneric::new(Version::V0, self.codec(), *self.0.hash()).ok()?;
        (self.digest().len() == 32).then(|| bs58_text(&v0.to_bytes()))
    }

    /// This CID in each common multibase, with the base's name.
    #[doc(hidden)]
    pub fn spellings(&self) -> Vec<(&'static str, String)> {
        let bytes = self.to_bytes();
        let encode = |&(name, base)| (name, multibase::encode(base, &bytes));
        spelling::COMMON_BASES.iter().map(encode).collect()
    }

    /// The version that `text` is written in, if it is a CID.
    #[doc(hidden)]
    pub fn written_version(text: &str) -> Result<u8, CidError> {
        path::parse(text).map(|(_, version)| version)
    }
}

fn bs58_text(bytes: &[u8]) -> String {
    multibase::Base::Base58Btc.encode(bytes)
}

impl FromStr for Cid {
    type Err = CidError;

    fn from_str(text: &str) -> Result<Self, CidError> {
        let path: ContentPath = text.parse()?;
        if !path.segments.is_empty() {
            return Err(spelling::refuse(text, "a path follows the CID; give the CID alone"));
        }
        Ok(path.cid)
    }
}

impl fmt::Display for Cid {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&multibase::encode(multibase::Base::Base32Lower, self.to_bytes()))
    }
}

impl fmt::Debug for Cid {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Cid({self})")
    }
}

impl Serialize for Cid {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Cid {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
