//! Deploys and upgrades the Holdfast program through Solana's upgradeable loader, over RPC.
//!
//! A [`Build`] is the program's bytes for one address. A [`Plan`] compares it with the
//! [`Deployment`] on chain, says what is left to do and what that costs, and does it. All progress
//! is on chain, so a run that was interrupted is finished by making a new plan.
#![warn(missing_docs)]

mod buffer;
mod build;
mod deployment;
mod error;
mod plan;

pub use buffer::Buffer;
pub use build::Build;
pub use deployment::Deployment;
pub use error::DeployError;
pub use plan::{Action, Plan};
