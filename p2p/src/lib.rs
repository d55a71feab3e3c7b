//! Holdfast on IPFS: the Kademlia DHT, Bitswap, and sets of documents that peers keep in step.
//!
//! - [`Network`] is a running libp2p peer. It [announces](Network::announce) CIDs,
//!   [finds their providers](Network::providers), [fetches blocks](Network::block) and
//!   [serves](Network::serve) those of any [`Blocks`]. It dials no one but the peers in its
//!   [`NetworkConfig`] and those that they lead to.
//! - [`sync::SyncSet`] keeps one named set on disk and in step with every other peer of that name.
//! - An [`Identity`] is the one key behind both.
//!
//! ```no_run
//! use holdfast_content::codec;
//! use holdfast_p2p::{Identity, Network, NetworkConfig, sync};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let mut config = NetworkConfig::default();
//! config.listen.push("/ip4/127.0.0.1/tcp/4001".parse()?);
//! let network = Network::start(Identity::generate(), config).await?;
//! let set = sync::SyncSet::open(&network, "notes".as_ref(), sync::Config::new("notes")).await?;
//! let added = set.add(codec::CBOR, vec![b"\x65hello".to_vec().into()]).await?;
//! println!("{} is one of {} documents", added[0], set.status().count);
//! # Ok(()) }
//! ```
//!
//! Nothing here knows of Solana.

// The fuzz targets build the parsers alone.
#![cfg_attr(not(feature = "net"), allow(dead_code, unused_imports))]

mod allowance;
mod bitswap;
#[doc(hidden)]
pub mod fuzzing;
mod identity;
#[cfg(feature = "net")]
mod network;
pub mod sync;

#[cfg(feature = "net")]
pub use libp2p::{Multiaddr, PeerId};

pub use crate::identity::{Identity, PeerKey, PeerKeyError};
#[cfg(feature = "net")]
pub use crate::{
    bitswap::{BitswapLimits, BitswapStats, Blocks, FetchError, Serving},
    network::{Network, NetworkConfig, NetworkError, PeerAddress, Provider},
};

/// The largest block that Bitswap carries.
pub const MAX_BLOCK_SIZE: usize = 2 << 20;

/// Takes a lock whose last holder panicked, so that one failed task does not fail all others.
trait Unpoisoned<T> {
    fn unpoisoned(self) -> T;
}

impl<T> Unpoisoned<T> for std::sync::LockResult<T> {
    fn unpoisoned(self) -> T {
        self.unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}
