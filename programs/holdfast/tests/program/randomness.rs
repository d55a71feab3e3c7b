//! Where a challenge's seed comes from, and what its positions are worth.

use holdfast_program::proof::{self, SLOT_HASHES};
use solana_sha256_hasher::hashv;

use crate::harness::*;

/// Period 0 was challenged in the slot that is returned, and which has not ended yet.
fn just_challenged() -> (World, u64) {
    let mut w = World::active();
    w.go_to(PERIOD);
    w.send(w.challenge(0)).succeeds();
    let slot = w.chain.slot;
    (w, slot)
}

fn seed_from(w: &World, slot: u64) -> [u8; 32] {
    hashv(&[&Chain::slot_hash(slot), w.deposit_address().as_ref(), &[0; 4]]).to_bytes()
}

/// Sends the first answer that the hash of `slot` would ask for.
fn answer_from(w: &mut World, slot: u64) -> Outcome {
    let path = w.tree.path(proof::leaf_positions(&seed_from(w, slot), GIB)[0]);
    let part = proof::ProofPart { answer: 0, level: 0, node: path.leaf, siblings: path.siblings };
    w.send(w.prove(0, vec![part]))
}

#[test]
fn the_seed_is_from_the_eighth_slot_after_the_challenge_and_no_other() {
    let (mut w, slot) = just_challenged();
    w.chain.pass_slots(8);
    answer_from(&mut w, slot + 7).fails_with(SeedNotReady);
    w.chain.pass_slots(20);
    for other in [slot, slot + 7, slot + 9, slot + 27] {
        answer_from(&mut w, other).fails_with(InvalidProof);
    }
    answer_from(&mut w, slot + 8).succeeds();
    assert_eq!(w.deposit().challenge.seed, seed_from(&w, slot + 8));
}

#[test]
fn when_that_slot_is_skipped_the_next_block_stands_in() {
    let (mut w, slot) = just_challenged();
    w.chain.pass_slots(6);
    w.chain.skip_slots(6);
    answer_from(&mut w, slot + 5).fails_with(SeedNotReady);
    w.chain.pass_slots(3);
    answer_from(&mut w, slot + 13).fails_with(InvalidProof);
    answer_from(&mut w, slot + 12).succeeds();
}

#[test]
fn the_seed_can_be_drawn_while_its_slot_is_the_oldest_in_the_sysvar() {
    let (mut w, slot) = just_challenged();
    w.chain.pass_slots(8 + 512);
    answer_from(&mut w, slot + 8).succeeds();
}

#[test]
fn once_the_slot_has_left_the_sysvar_no_later_hash_stands_in() {
    let (mut w, slot) = just_challenged();
    w.chain.pass_slots(8 + 513);
    for drawn in [slot + 8, slot + 9] {
        answer_from(&mut w, drawn).fails_with(SeedExpired);
    }
}

#[test]
fn a_stand_in_needs_an_older_entry_to_show_that_it_came_first() {
    for (blocks, refusal) in [(511, None), (512, Some(SeedExpired.into()))] {
        let (mut w, slot) = just_challenged();
        w.chain.pass_slots(8);
        w.chain.skip_slots(4);
        w.chain.pass_slots(blocks);
        assert_eq!(answer_from(&mut w, slot + 12).refusal(), refusal);
    }
}

#[test]
fn prove_refuses_a_forged_sysvar() {
    let mut w = World::challenged(GIB);
    let forged = w.chain.look_alike(&SLOT_HASHES);
    let prove = replace_account(w.prove(0, w.answers()), SLOT_HASHES, forged);
    w.send(prove).fails_with(InvalidSlotHashes);
}

#[test]
fn positions_reach_every_leaf_of_the_payload_and_none_of_its_zero_fill() {
    for (size, leaves) in [(1, 1), (31, 1), (32, 2), (127, 4), (128, 5), (1017, 33)] {
        let drawn: std::collections::BTreeSet<u64> =
            (0..300).flat_map(|n| proof::leaf_positions(&Chain::slot_hash(n), size)).collect();
        assert!(drawn.into_iter().eq(0..leaves), "{size} bytes");
    }
}

#[test]
fn a_provider_that_has_lost_a_tenth_is_paid_for_nine_tenths_cubed_of_2000_periods() {
    const PERIODS: u32 = 2000;
    // 250 leaves, of which 100 to 124 are lost.
    let mut w = World::active_with(7937, 1, PERIODS);
    for period in 0..PERIODS {
        w.go_to(i64::from(period + 1) * DAY);
        w.open_challenge(period);
        let mut answers = w.answers();
        for (answer, position) in answers.iter_mut().zip(w.positions()) {
            if (100..125).contains(&position) {
                answer.node = [0; 32];
            }
        }
        let refusal = w.send(w.prove(period, answers)).refusal();
        assert!(refusal.is_none_or(|code| code == u32::from(InvalidProof)));
    }

    let price = w.deposit().paid_in;
    let earned = w.provider_lamports() - w.provider_rent();
    let (paid, expected) = (earned as f64 / price as f64, 0.9f64.powi(3));
    let standard_error = (expected * (1.0 - expected) / f64::from(PERIODS)).sqrt();
    println!("paid {paid:.4} of the price; expected {expected:.4} ± {standard_error:.4}");
    assert!((paid - expected).abs() < 3.0 * standard_error, "paid {paid}");
    w.chain.set_time(w.chain.now + DAY);
    assert_eq!(w.refund_of(w.close(w.user)), price - earned + w.deposit_rent());
}
