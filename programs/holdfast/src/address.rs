//! Where accounts live. Each function takes the program's address, because every deployment has
//! its own.

use anchor_lang::prelude::Pubkey;

pub(crate) const PROVIDER_SEED: &[u8] = b"provider";
pub(crate) const DEPOSIT_SEED: &[u8] = b"deposit";

/// The provider account of `authority`.
pub fn provider(program_id: &Pubkey, authority: &Pubkey) -> Pubkey {
    Pubkey::find_program_address(&[PROVIDER_SEED, authority.as_ref()], program_id).0
}

/// The deposit of `user` for a CID, given as its canonical text.
pub fn deposit(program_id: &Pubkey, user: &Pubkey, cid: &str) -> Pubkey {
    Pubkey::find_program_address(&[DEPOSIT_SEED, user.as_ref(), &cid_hash(cid)], program_id).0
}

/// The SHA-256 of a CID's canonical text: a seed of the deposit's address, and a filter key.
pub fn cid_hash(cid: &str) -> [u8; 32] {
    solana_sha256_hasher::hash(cid.as_bytes()).to_bytes()
}
