//! Bytes to content addresses and back: CID, UnixFS, CAR and piece.

mod cid;
pub mod piece;
pub mod sha256;
pub mod text;

pub use crate::cid::{
    BlockVerifier, Cid, CidError, ContentPath, MAX_DIGEST_SIZE, VerifyError, codec, hash,
};
