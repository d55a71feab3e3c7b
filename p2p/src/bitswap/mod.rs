//! Bitswap 1.2.0.
//!
//! The protocol has no requests and replies: each side opens streams of its own and writes
//! messages on them. So each connected peer has a session, with one task that sends our wants
//! (`client`), one that answers the peer's (`server`), and a reader for each stream that it opens.

#[cfg(feature = "net")]
mod client;
pub(crate) mod message;
#[cfg(feature = "net")]
mod outbound;
#[cfg(feature = "net")]
mod server;
#[cfg(feature = "net")]
mod session;
#[cfg(all(test, feature = "net"))]
mod tests;

#[cfg(feature = "net")]
pub(crate) use self::session::{Bitswap, PROTOCOL};
#[cfg(feature = "net")]
pub use self::{
    client::FetchError,
    server::{BitswapLimits, Blocks, Serving},
    session::BitswapStats,
};
