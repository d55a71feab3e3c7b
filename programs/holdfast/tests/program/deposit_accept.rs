use holdfast_program::events::DepositAccepted;
use holdfast_program::{Commitment, DepositState, Term, Terms};

use crate::harness::*;

#[test]
fn accept_starts_the_term_now_and_pays_nothing() {
    let mut w = World::pending();
    let now = w.chain.now + 40 * DAY;
    w.chain.set_time(now);
    let event: DepositAccepted = w.send(w.accept(w.deposit().commitment())).event();

    let d = w.deposit();
    assert_eq!((d.state, d.started_at), (DepositState::Active, now));
    assert_eq!((d.ends_at(), event.ends_at), (Some(now + 30 * DAY), now + 30 * DAY));
    assert_eq!(w.deposit_lamports(), w.deposit_rent() + PRICE);
    assert_eq!(w.provider_lamports(), w.provider_rent());
}

#[test]
fn accept_refuses_another_piece_size_term_or_amount() {
    let mut w = World::pending();
    let right = w.deposit().commitment();
    for wrong in [
        Commitment { piece_root: [1; 32], ..right },
        Commitment { size: GIB - 1, ..right },
        Commitment { term: Term { period_days: 6, periods: 5 }, ..right },
        Commitment { amount: PRICE + 1, ..right },
    ] {
        w.send(w.accept(wrong)).fails_with(DepositChanged);
    }
}

#[test]
fn accept_refuses_a_deposit_made_again_to_name_the_held_piece_with_another_size() {
    let mut w = World::pending();
    let accept = w.accept(w.deposit().commitment());
    w.order.size = GIB / 2 + 1;
    w.chain.send(&[w.close(w.user), w.create()]).succeeds();
    w.send(accept).fails_with(DepositChanged);
}

#[test]
fn accepting_one_cid_does_not_accept_another_that_names_the_same_piece() {
    let mut w = World::pending();
    let accept = w.accept(w.deposit().commitment());
    let close = w.close(w.user);
    w.order.cid = OTHER_CID.into();
    w.chain.send(&[close, w.create()]).succeeds();
    w.send(accept).fails_with(ErrorCode::AccountNotInitialized);
    assert_eq!(w.deposit().state, DepositState::Pending);
}

#[test]
fn accept_cannot_restart_a_term() {
    let mut w = World::active();
    w.go_to(DAY);
    w.send(w.accept(w.deposit().commitment())).fails_with(NotPending);
}

#[test]
fn a_provider_that_takes_no_new_deposits_may_still_accept_a_paid_one() {
    let mut w = World::pending();
    w.set_terms(Terms { accepting: false, ..TERMS });
    w.send(w.accept(w.deposit().commitment())).succeeds();
    assert_eq!(w.deposit().state, DepositState::Active);
}

#[test]
fn accept_refuses_everyone_but_the_operator() {
    let mut w = World::pending();
    for signer in [w.authority, w.user, w.stranger] {
        let accept = w.accept(w.deposit().commitment());
        w.send(replace_account(accept, w.operator, signer)).fails_with(NotOperator);
    }
}
