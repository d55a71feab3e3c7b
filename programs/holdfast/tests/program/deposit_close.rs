use anchor_lang::solana_program::system_instruction::transfer;
use holdfast_program::DepositState;
use holdfast_program::events::DepositClosed;

use crate::harness::*;

#[test]
fn the_user_closes_and_the_operator_declines_a_pending_deposit_for_a_full_refund() {
    for closer in ["user", "operator"].map(key) {
        let mut w = World::pending();
        let event: DepositClosed = w.send(w.close(closer)).event();
        assert_eq!((event.closer, event.refund), (closer, PRICE + w.deposit_rent()));
        assert_eq!((w.chain.lamports(&w.user), w.deposit_lamports()), (1000 * SOL, 0));
        assert_eq!(w.provider().open_deposits, 0);
    }
}

#[test]
fn nobody_else_closes_a_pending_deposit_however_old() {
    let mut w = World::pending();
    w.chain.set_time(w.chain.now + 1000 * DAY);
    for closer in [w.authority, w.stranger] {
        w.send(w.close(closer)).fails_with(NotUser);
    }
}

#[test]
fn close_refuses_a_running_term() {
    let mut w = World::active();
    for closer in [w.user, w.operator] {
        w.send(w.close(closer)).fails_with(NotSettled);
    }
}

#[test]
fn close_refuses_to_take_a_share_that_is_still_open_to_proof() {
    let mut w = World::active();
    for seconds in [6 * PERIOD, 6 * PERIOD + DAY - 1] {
        w.go_to(seconds);
        w.send(w.close(w.user)).fails_with(NotSettled);
    }
    w.go_to(6 * PERIOD + DAY);
    assert_eq!(w.refund_of(w.close(w.user)), PRICE + w.deposit_rent());
}

#[test]
fn close_need_not_wait_once_the_last_period_is_proven() {
    let mut w = World::active();
    w.go_to(6 * PERIOD);
    w.earn(5);
    assert_eq!(w.refund_of(w.close(w.user)), 5 * SHARE + w.deposit_rent());
}

#[test]
fn thirty_days_after_the_end_anyone_may_close_and_the_user_gets_it_all() {
    let mut w = World::active();
    w.chain.transfer(w.operator, w.deposit_address(), 77);
    w.go_to(6 * PERIOD + 30 * DAY - 1);
    for closer in [w.operator, w.stranger] {
        w.send(w.close(closer)).fails_with(CloseTooEarly);
    }
    w.go_to(6 * PERIOD + 30 * DAY);
    let to_the_closer = replace_account(w.close(w.stranger), w.user, w.stranger);
    w.send(to_the_closer).fails_with(NotUser);
    w.send(w.close(w.stranger)).succeeds();
    assert_eq!(w.chain.lamports(&w.user), 1000 * SOL + 77);
    assert_eq!(w.chain.lamports(&w.stranger), 1000 * SOL);
}

#[test]
fn close_and_create_in_one_transaction_renew_an_ended_deposit_once() {
    let mut w = World::challenged(GIB);
    w.finish_proof();
    w.go_to(7 * PERIOD);
    let again = [w.close(w.user), w.create()];
    w.chain.send(&again).succeeds();
    w.chain.send(&again).fails_with(DepositChanged);

    let d = w.deposit();
    assert_eq!((d.state, d.escrow, d.settled_periods()), (DepositState::Pending, PRICE, 0));
    assert_eq!(w.deposit_lamports(), PRICE + w.deposit_rent());
    assert_eq!(w.chain.lamports(&w.user), 1000 * SOL - SHARE - w.deposit_lamports());
    assert_eq!(w.provider().open_deposits, 1);
}

#[test]
fn a_late_decline_does_not_close_a_newer_deposit() {
    let mut w = World::pending();
    let decline = w.close(w.operator);
    w.chain.pass_slots(1);
    w.chain.send(&[w.close(w.user), w.create()]).succeeds();
    w.send(decline).fails_with(DepositChanged);
}

#[test]
fn a_closed_deposit_is_not_revived_by_funding_it_in_the_same_transaction() {
    let mut w = World::pending();
    let (close, accept) = (w.close(w.user), w.accept(w.deposit().commitment()));
    w.chain.send(&[close.clone(), transfer(&w.user, &w.deposit_address(), SOL)]).succeeds();
    assert!(w.chain.data(&w.deposit_address()).is_empty());
    for instruction in [close, accept] {
        w.send(instruction).fails_with(ErrorCode::AccountOwnedByWrongProgram);
    }
}
