use holdfast_program::ChallengeState;
use holdfast_program::events::PeriodChallenged;

use crate::harness::*;

#[test]
fn challenge_records_the_slot_and_pays_nothing() {
    let mut w = World::active();
    w.go_to(PERIOD);
    let event: PeriodChallenged = w.send(w.challenge(0)).event();

    let challenge = *w.deposit().challenge_of(0).unwrap();
    assert_eq!((challenge.state, challenge.slot), (ChallengeState::Open, w.chain.slot));
    assert_eq!((event.period, event.slot), (0, w.chain.slot));
    assert_eq!(w.deposit_lamports(), w.deposit_rent() + PRICE);
}

#[test]
fn challenge_refuses_to_be_a_second_early() {
    let mut w = World::active();
    w.go_to(PERIOD - 1);
    w.send(w.challenge(0)).fails_with(WindowNotOpen);
    w.go_to(PERIOD);
    for later in [1, 6, u32::MAX] {
        w.send(w.challenge(later)).fails_with(WindowNotOpen);
    }
}

#[test]
fn challenge_refuses_to_be_a_second_late() {
    let mut w = World::active();
    w.go_to(PERIOD + DAY - 1);
    w.send(w.challenge(0)).succeeds();
    w.go_to(2 * PERIOD + DAY);
    w.send(w.challenge(1)).fails_with(PeriodSettled);
}

#[test]
fn there_is_no_second_challenge_before_or_after_the_proof_or_when_the_seed_has_gone() {
    let mut w = World::challenged(GIB);
    w.send(w.challenge(0)).fails_with(AlreadyChallenged);
    w.finish_proof();
    w.send(w.challenge(0)).fails_with(PeriodSettled);

    w.go_to(2 * PERIOD);
    w.open_challenge(1);
    w.chain.pass_slots(600);
    w.send(w.challenge(1)).fails_with(AlreadyChallenged);
}

#[test]
fn renewing_and_cancelling_do_not_give_a_second_challenge() {
    let mut w = World::challenged(GIB);
    w.chain.send(&[w.renew(w.operator, w.renewal(1)), w.cancel()]).succeeds();
    w.send(w.challenge(0)).fails_with(AlreadyChallenged);
}

#[test]
fn an_unanswered_challenge_does_not_hold_up_the_next_period() {
    let mut w = World::challenged(GIB);
    w.send(w.proof().remove(0)).succeeds();
    w.go_to(2 * PERIOD);
    assert_eq!(w.earn(1), SHARE);
    assert_eq!(w.deposit().forfeited, SHARE);
}

#[test]
fn challenge_refuses_a_period_past_the_end_of_the_term() {
    let mut w = World::active();
    w.go_to(7 * PERIOD);
    w.send(w.challenge(6)).fails_with(WindowNotOpen);
}

#[test]
fn challenge_refuses_a_pending_deposit() {
    let mut w = World::pending();
    w.chain.set_time(w.chain.now + PERIOD);
    w.send(w.challenge(0)).fails_with(NotActive);
}

#[test]
fn nobody_but_the_operator_can_spend_the_challenge() {
    let mut w = World::active();
    w.go_to(PERIOD);
    for signer in [w.authority, w.user, w.stranger] {
        w.send(replace_account(w.challenge(0), w.operator, signer)).fails_with(NotOperator);
    }
}
