//! The Holdfast storage node: it takes paid uploads, serves them, proves them and lets them go.
//!
//! ```no_run
//! # async fn serve() -> Result<(), holdfast_node::Error> {
//! use holdfast_node::{Config, Node};
//!
//! let node = Node::start(Config::load("node.toml".as_ref())?).await?;
//! println!("serving on {}", node.url());
//! tokio::signal::ctrl_c().await?;
//! node.shutdown().await;
//! # Ok(()) }
//! ```
//!
//! The chain is the truth and the payloads are the data. Bytes come in through `intake`, lie in the
//! `store`, and go out through the `gateway` and `peering`. The `index` says where they are and why
//! they are held; `follow` keeps that true to the chain, and the `prover` earns each period.

mod clock;
mod config;
mod error;
mod follow;
mod gateway;
mod health;
mod http;
mod index;
mod intake;
mod janitor;
mod maintenance;
mod metrics;
mod node;
mod peering;
mod pinning;
mod prover;
mod state;
mod store;

pub use config::{Config, Limits, LogFormat, PinKind, PinService, S3, Secret};
pub use error::Error;
pub use maintenance::{CheckReport, Finding, Maintenance, PinReport, ReindexReport};
pub use node::Node;
pub use peering::{Config as P2pConfig, Provide};
use state::State;

/// Runs file or CPU work off the async threads.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|failure| failure.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // Only a runtime that is shutting down cancels such work, and it drops this task next.
        Err(Err(_)) => std::future::pending().await,
    }
}
