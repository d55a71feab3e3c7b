//! Bytes to content addresses and back: CID, UnixFS, CAR and piece.

pub mod car;
mod cid;
mod dag;
#[cfg(feature = "fs")]
mod extract;
pub mod limits;
mod payload;
pub mod piece;
pub mod sha256;
pub mod text;
mod unixfs;
mod varint;
mod walk;

pub use crate::cid::{
    BlockVerifier, Cid, CidError, ContentPath, MAX_DIGEST_SIZE, VerifyError, codec, hash,
};
pub use crate::dag::{DagError, Link, links};
#[cfg(feature = "fs")]
pub use crate::extract::{ExtractError, Extractor};
pub use crate::payload::{CheckError, PayloadCheck, PlacedBlock};
pub use crate::unixfs::Kind;
pub use crate::walk::{Entry, Event, Limits, Scope, Step, Totals, Walk};
