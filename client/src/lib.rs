//! Pay for, upload, renew and fetch content stored with Holdfast.
#![warn(missing_docs)]

pub mod api;
mod chain;
mod error;
pub mod fetch;
pub mod keys;
mod lamports;
pub mod solana;

pub use chain::{
    Chain, ChainError, Cluster, Commitment, DepositFilter, Expected, Instructions, ProviderAccount,
    Snapshot, Unpaid, VerifiedDeposit,
};
pub use holdfast_content as content;
pub use holdfast_program as program;
pub use lamports::{AmountError, Lamports};
