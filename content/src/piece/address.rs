//! The three CIDs of a piece: v1, Prova's spelling of v1, and v2 (FRC-0069).

use std::fmt;
use std::str::FromStr;

use super::Piece;
use super::fr32::QUAD_BYTES;
use crate::{Cid, CidError, codec};

const FIL_COMMITMENT_UNSEALED: u64 = 0xf101;
/// The multihash of v1, whose digest is the root.
const TRUNC254_PADDED: u64 = 0x1012;
/// The multihash of v2, whose digest is the zero fill's length, the depth and the root. Prova puts
/// this code in what is otherwise a v1.
const PADDED_BINARY_TREE: u64 = 0x1011;

impl Piece {
    /// The v1 piece CID (`baga6ea4seaq…`), which names the root but not the size.
    pub fn v1(&self) -> Cid {
        PieceCid::from(*self).v1()
    }

    /// The v2 piece CID (`bafkzcib…`), which names both.
    pub fn v2(&self) -> Cid {
        let depth = self.depth() as u8;
        // The fill is under half of the capacity, or at most one quad.
        let fill = (((QUAD_BYTES as u128) << (depth - 2)) - u128::from(self.size)) as u64;
        let mut buffer = unsigned_varint::encode::u64_buffer();
        let fill = unsigned_varint::encode::u64(fill, &mut buffer);
        cid(codec::RAW, PADDED_BINARY_TREE, &[fill, &[depth], &self.root].concat())
    }

    /// The v1 piece CID as Prova spells it (`baga6ea4reaq…`).
    pub fn prova(&self) -> Cid {
        PieceCid::from(*self).prova()
    }
}

/// What a piece CID of any spelling says. It is displayed as v2 if it has a size, or else as v1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PieceCid {
    /// The root of the tree.
    pub root: [u8; 32],
    /// The payload's length, which only a v2 CID gives.
    pub size: Option<u64>,
}

/// Why a CID does not name a piece.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PieceCidError {
    /// The text is no CID at all.
    #[error(transparent)]
    Cid(#[from] CidError),
    /// The CID names something else.
    #[error("{0} is not a piece CID, which starts with baga6ea4 or bafkzcib")]
    NotAPiece(Box<Cid>),
    /// The CID has a piece's codes, but no payload has this digest.
    #[error("{cid} is not a valid piece CID: {reason}")]
    Malformed { cid: Box<Cid>, reason: &'static str },
}

impl PieceCid {
    /// Reads a v1, Prova or v2 piece CID.
    pub fn from_cid(cid: &Cid) -> Result<Self, PieceCidError> {
        let malformed = |reason| PieceCidError::Malformed { cid: Box::new(*cid), reason };
        let (size, root) = match (cid.codec(), cid.hash_code()) {
            (FIL_COMMITMENT_UNSEALED, TRUNC254_PADDED | PADDED_BINARY_TREE) => (None, cid.digest()),
            (codec::RAW, PADDED_BINARY_TREE) => {
                let (size, root) = split_size(cid.digest())
                    .ok_or_else(|| malformed("its padding and height fit no size"))?;
                (Some(size), root)
            }
            _ => return Err(PieceCidError::NotAPiece(Box::new(*cid))),
        };
        let root: [u8; 32] = root.try_into().map_err(|_| malformed("its root is not 32 bytes"))?;
        if root[31] & 0xc0 != 0 {
            return Err(malformed("its root has more than 254 bits"));
        }
        Ok(Self { root, size })
    }

    /// The whole commitment, if the CID gave the size.
    pub fn piece(&self) -> Option<Piece> {
        self.size.map(|size| Piece { root: self.root, size })
    }

    /// Whether this names `piece`. A v1 CID fits all payloads that differ only in trailing zeros
    /// and have trees of one depth.
    pub fn matches(&self, piece: &Piece) -> bool {
        self.root == piece.root && self.size.is_none_or(|size| size == piece.size)
    }

    /// The v1 piece CID of this root.
    pub fn v1(&self) -> Cid {
        cid(FIL_COMMITMENT_UNSEALED, TRUNC254_PADDED, &self.root)
    }

    /// The v1 piece CID of this root as Prova spells it.
    pub fn prova(&self) -> Cid {
        cid(FIL_COMMITMENT_UNSEALED, PADDED_BINARY_TREE, &self.root)
    }
}

fn cid(codec: u64, hash: u64, digest: &[u8]) -> Cid {
    Cid::new(codec, hash, digest).expect("a piece's digest has at most 43 bytes")
}

/// The size that a v2 digest starts with, and the rest. Only the lowest tree that holds the size is
/// taken, so that a piece has one v2 CID.
fn split_size(digest: &[u8]) -> Option<(u64, &[u8])> {
    let (fill, rest) = unsigned_varint::decode::u64(digest).ok()?;
    let (&depth, root) = rest.split_first()?;
    let quads = 1u128.checked_shl(u32::from(depth).checked_sub(2)?)?;
    let size = quads.checked_mul(QUAD_BYTES as u128)?.checked_sub(fill.into())?.try_into().ok()?;
    (super::tree::depth(size) == u32::from(depth)).then_some((size, root))
}

impl From<Piece> for PieceCid {
    fn from(piece: Piece) -> Self {
        Self { root: piece.root, size: Some(piece.size) }
    }
}

impl FromStr for PieceCid {
    type Err = PieceCidError;

    fn from_str(text: &str) -> Result<Self, PieceCidError> {
        Self::from_cid(&text.parse()?)
    }
}

impl fmt::Display for PieceCid {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.piece().map_or_else(|| self.v1(), |piece| piece.v2()).fmt(formatter)
    }
}
