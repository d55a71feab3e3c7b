use anchor_lang::prelude::Pubkey;
use holdfast_program::events::DepositCreated;
use holdfast_program::{DepositState, Term, Terms};
use solana_sha256_hasher::hash;

use crate::harness::*;

#[test]
fn create_moves_the_price_and_the_rent_into_the_deposits_own_account() {
    let mut w = World::registered();
    w.order.max_amount = PRICE;
    let event: DepositCreated = w.send(w.create()).event();

    assert_eq!(w.deposit_lamports(), PRICE + w.deposit_rent());
    assert_eq!(w.chain.lamports(&w.user), 1000 * SOL - PRICE - w.deposit_rent());
    assert_eq!((w.provider_lamports(), w.provider().open_deposits), (w.provider_rent(), 1));
    let d = w.deposit();
    assert_eq!((d.state, d.ends_at()), (DepositState::Pending, None));
    assert_eq!((d.user, d.uploader, d.provider), (w.user, w.user, w.provider_address()));
    assert_eq!((d.cid.as_str(), d.piece_root, d.size), (CID, w.tree.root(), GIB));
    assert_eq!((d.escrow, d.paid_in, d.rent), (PRICE, PRICE, w.deposit_rent()));
    assert_eq!((d.created_slot, d.created_at), (w.chain.slot, w.chain.now));
    assert_eq!((event.deposit, event.commitment), (w.deposit_address(), d.commitment()));
}

#[test]
fn a_deposit_lives_at_its_user_and_the_hash_of_its_cid() {
    let w = World::pending();
    let cid_hash = hash(CID.as_bytes()).to_bytes();
    let seeds: [&[u8]; 3] = [b"deposit", w.user.as_ref(), &cid_hash];
    assert_eq!(w.deposit_address(), Pubkey::find_program_address(&seeds, &w.chain.program_id).0);
    assert_eq!(w.deposit().cid_hash, cid_hash);
}

#[test]
fn create_records_another_uploader() {
    let mut w = World::registered();
    w.order.uploader = Some(w.stranger);
    w.send(w.create()).succeeds();
    assert_eq!(w.deposit().uploader, w.stranger);
}

#[test]
fn the_price_of_the_bytes_rounds_up_once_for_the_whole_term() {
    for (size, storage) in [(1, 1), (357, 1), (358, 2), (GIB + 1, 3_000_001)] {
        let w = World::active_with(size, 5, 6);
        assert_eq!(w.deposit_lamports() - w.deposit_rent(), storage + 6 * 30_000, "{size} bytes");
    }
}

#[test]
fn days_round_up_to_whole_periods() {
    let term = |period_days, periods| Ok(Term { period_days, periods });
    assert_eq!(Term::covering(365, None), term(5, 73));
    assert_eq!(Term::covering(6, None), term(5, 2));
    assert_eq!(Term::covering(3, None), term(3, 1));
    assert_eq!(Term::covering(3, Some(30)), term(30, 1));
    assert_eq!(Term::covering(0, None), Err(TermTooShort));
    assert_eq!(Term::covering(3, Some(0)), Err(PeriodOutOfRange));
    assert_eq!(Term::covering(3, Some(31)), Err(PeriodOutOfRange));
}

#[test]
fn one_user_cannot_pay_twice_for_one_cid_but_another_user_can() {
    let mut w = World::pending();
    w.send(w.create()).fails_with(ALREADY_IN_USE);
    let other = w.other_provider();
    w.send(replace_account(w.create(), w.provider_address(), other)).fails_with(ALREADY_IN_USE);
    w.user = w.stranger;
    w.send(w.create()).succeeds();
    assert_eq!(w.provider().open_deposits, 2);
}

#[test]
fn create_refuses_a_price_raised_between_quote_and_signature() {
    let mut w = World::registered();
    w.order.max_amount = w.provider().settings.terms.quote(GIB, w.order.term).unwrap();
    w.set_terms(Terms { price_per_gib_day: 100_001, ..TERMS });
    w.send(w.create()).fails_with(PriceAboveMaximum);
    assert_eq!((w.chain.lamports(&w.user), w.deposit_lamports()), (1000 * SOL, 0));
}

#[test]
fn funding_the_address_first_neither_blocks_create_nor_buys_storage() {
    for stray in [1_000_000, SOL] {
        let mut w = World::registered();
        w.chain.transfer(w.stranger, w.deposit_address(), stray);
        w.send(w.create()).succeeds();
        assert_eq!(w.deposit().escrow, PRICE);
        assert_eq!(w.deposit_lamports(), PRICE + w.deposit_rent().max(stray));
        w.send(w.close(w.user)).succeeds();
        assert_eq!(w.chain.lamports(&w.user), 1000 * SOL + stray);
    }
}

#[test]
fn create_refuses_every_spelling_of_a_cid_but_the_canonical_one() {
    let mut w = World::registered();
    let too_long = format!("bafkqata{}", "a".repeat(121));
    for cid in [
        "",
        "b",
        "QmbWqxBEKC3P8tqsKc98xmWNzrzDtRLMiMPL8wBuTGsMnR",
        "zdj7Wic6KcJAfWz1c9o4M6kq9Lwd5BfbxkVafnrojaaGiSFxM",
        &CID.to_uppercase(),
        &format!("{CID}="),
        &format!(" {CID}"),
        &format!("{CID}a"),
        &format!("{CID}aaaaaaaa"),
        &CID[..CID.len() - 2],
        // The same bytes, with a spare bit set in the last letter.
        &CID.replace("bzdi", "bzdj"),
        // The empty identity CID, `01 55 00 00`, as version 2 and with its codec as `d5 00`.
        "bajkqaaa",
        "bahkqaaaa",
        &too_long,
    ] {
        w.order.cid = cid.into();
        assert_eq!(w.send(w.create()).refusal(), Some(InvalidCid.into()), "{cid:?}");
    }
}

#[test]
fn create_takes_any_codec_and_hash_up_to_128_characters() {
    let mut w = World::registered();
    let piece = "bafkzcibcp4bdomn3tgwgrh3g532zopskstnbrd2n3sxfqbze7rxt7vqn7veigmy";
    // 75 zero bytes in an identity CID.
    let longest = format!("bafkqasy{}", "a".repeat(120));
    for cid in ["bafkqaaa", OTHER_CID, piece, &longest] {
        w.order.cid = cid.into();
        w.send(w.create()).succeeds();
        assert_eq!(w.deposit().cid, cid);
    }
}

#[test]
fn create_refuses_a_piece_root_that_no_path_could_reach() {
    let mut w = World::registered();
    for top_bits in [0x40, 0x80] {
        w.order.piece_root[31] = top_bits;
        w.send(w.create()).fails_with(InvalidPiece);
    }
}

#[test]
fn create_keeps_to_the_providers_limits() {
    let mut w = World::registered();
    let terms = Terms {
        max_size: GIB,
        min_term_days: 10,
        max_term_days: 30,
        min_period_days: 2,
        max_period_days: 5,
        ..TERMS
    };
    w.set_terms(terms);
    for (size, period_days, periods, error) in [
        (0, 5, 6, EmptyPayload),
        (GIB + 1, 5, 6, PayloadTooLarge),
        (GIB, 0, 6, PeriodOutOfRange),
        (GIB, 1, 20, PeriodOutOfRange),
        (GIB, 6, 5, PeriodOutOfRange),
        (GIB, 5, 0, TermTooShort),
        (GIB, 3, 3, TermTooShort),
        (GIB, 4, 8, TermTooLong),
        (GIB, 5, u32::MAX, TermTooLong),
    ] {
        (w.order.size, w.order.term) = (size, Term { period_days, periods });
        w.send(w.create()).fails_with(error);
    }
    w.order.term = Term { period_days: 5, periods: 6 };
    w.set_terms(Terms { accepting: false, ..terms });
    w.send(w.create()).fails_with(NotAccepting);
    w.set_terms(terms);
    w.send(w.create()).succeeds();
}

#[test]
fn create_refuses_overflow_at_the_largest_size_price_and_term() {
    let mut w = World::registered();
    w.choose(CID, 1 << 40);
    w.order.term = Term { period_days: 1, periods: 36_500 };
    let byte_days = 1024 * 36_500;
    let priced = |price_per_gib_day, fee_per_period| Terms {
        price_per_gib_day,
        fee_per_period,
        max_term_days: 36_500,
        ..TERMS
    };
    let dearest = u64::MAX / byte_days;
    for (price, fee) in [(u64::MAX, u64::MAX), (dearest + 1, 0), (0, u64::MAX), (dearest, 1 << 20)]
    {
        w.set_terms(priced(price, fee));
        w.send(w.create()).fails_with(Overflow);
    }
    w.set_terms(priced(0, u64::MAX / 36_500));
    // The price fits 64 bits, and the price with the rent does not.
    w.send(w.create()).fails_with(Overflow);
    w.set_terms(priced(dearest - 1, 0));
    w.send(w.create()).fails_with(TOO_FEW_LAMPORTS);
    // Size × days × price needs 70 bits here.
    w.set_terms(priced(20_001, 1));
    w.send(w.create()).succeeds();
    assert_eq!(w.deposit().escrow, byte_days * 20_001 + 36_500);
}

#[test]
fn create_refuses_an_address_made_from_another_cid_or_user() {
    let mut w = World::registered();
    let other_cid = holdfast_program::address::deposit(&w.chain.program_id, &w.user, OTHER_CID);
    for (old, new) in [(w.deposit_address(), other_cid), (w.user, w.stranger)] {
        w.send(replace_account(w.create(), old, new)).fails_with(ErrorCode::ConstraintSeeds);
    }
}

#[test]
fn create_refuses_to_write_over_the_provider_or_a_wallet() {
    let mut w = World::registered();
    for account in [w.provider_address(), w.user] {
        let create = replace_account(w.create(), w.deposit_address(), account);
        w.send(create).fails_with(ErrorCode::ConstraintSeeds);
    }
}

#[test]
fn create_reads_rent_that_is_stated_for_two_years() {
    let mut w = World::registered();
    w.chain.use_two_year_rent();
    w.send(w.create()).succeeds();
    assert_eq!(w.deposit().rent, (128 + 522) * 3480 * 2);
}
