//! The randomness of a challenge. The prover must have no choice of hash, so exactly one slot can
//! seed a challenge, and the sysvar must show that no earlier slot qualified.

use anchor_lang::prelude::Pubkey;
use solana_sha256_hasher::hashv;

use super::{ANSWERS, SEED_DELAY_SLOTS, payload_leaves};
use crate::HoldfastError::*;
use crate::error::{Ruling, ensure};

/// A slot number and that slot's hash.
type Entry = [u8; 40];

pub(crate) fn draw_seed(
    slot_hashes: &[u8],
    challenge_slot: u64,
    deposit: &Pubkey,
    period: u32,
) -> Ruling<[u8; 32]> {
    let target = challenge_slot.saturating_add(SEED_DELAY_SLOTS);
    let newest_first = entries(slot_hashes).ok_or(InvalidSlotHashes)?;
    let late_enough = newest_first.partition_point(|entry| number(entry) >= target);
    let drawn = newest_first[..late_enough].last().ok_or(SeedNotReady)?;
    // Skipped slots have no entry. A later slot stands in for the target only while an older entry
    // shows that nothing between the two has dropped off the end.
    ensure(number(drawn) == target || late_enough < newest_first.len(), SeedExpired)?;
    Ok(hashv(&[&drawn[8..], deposit.as_ref(), &period.to_le_bytes()]).to_bytes())
}

/// The leaves that `seed` challenges in a payload of `size` bytes. None is in the zero fill.
pub fn leaf_positions(seed: &[u8; 32], size: u64) -> [u64; ANSWERS] {
    // With under 2³⁶ leaves, the remainder of 64 bits is uniform to one part in 2²⁸.
    let leaves = payload_leaves(size).max(1);
    core::array::from_fn(|answer| number(&seed[8 * answer..]) % leaves)
}

/// The sysvar is too large to deserialize on chain, so its entries are searched in place.
fn entries(slot_hashes: &[u8]) -> Option<&[Entry]> {
    let (count, entries) = slot_hashes.split_first_chunk()?;
    entries.as_chunks().0.get(..usize::try_from(u64::from_le_bytes(*count)).ok()?)
}

fn number(bytes: &[u8]) -> u64 {
    bytes.first_chunk().map_or(0, |first| u64::from_le_bytes(*first))
}
