//! The IPFS Document Sync Protocol, wire version 1: a growing set of CIDs, kept in step.
//!
//! Each peer sums its set up as the root of a [`Tree`], broadcasts what it adds, and asks for a
//! difference when roots disagree. The documents themselves travel by Bitswap.
//!
//! `wire` and `proof` are the formats, `machine` is the protocol without I/O, `store` is the disk,
//! and [`SyncSet`] joins them to a network.

mod config;
mod counters;
mod document;
mod machine;
pub(crate) mod proof;
#[cfg(feature = "net")]
mod set;
mod store;
mod tree;
#[cfg(test)]
mod vectors;
pub(crate) mod wire;

#[cfg(feature = "net")]
pub use self::set::{Status, SyncError, SyncSet};
pub use self::{
    config::Config,
    counters::Counters,
    document::{Document, NotADocument},
    machine::{PeerState, PeerStatus},
    proof::Claim,
    store::StoreError,
    tree::Tree,
};
