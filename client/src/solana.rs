//! The Solana types in this crate's interface, so that callers need not match our versions.

pub use anchor_lang::prelude::Pubkey;
pub use solana_account::Account;
pub use solana_instruction::{AccountMeta, Instruction};
pub use solana_keypair::Keypair;
pub use solana_signature::Signature;
pub use solana_signer::{Signer, SignerError};
pub use solana_transaction::Transaction;
