//! Shares and forfeits over whole terms.

use holdfast_program::Terms;
use holdfast_program::events::PeriodsForfeited;

use crate::harness::*;

#[test]
fn an_honest_provider_earns_the_exact_price_and_the_dust_comes_last() {
    let mut w = World::active_with(1000, 5, 4);
    assert_eq!(w.deposit().escrow, 4 * 30_000 + 2);
    let earned = [0, 1, 2, 3].map(|period| {
        w.go_to(i64::from(period + 1) * PERIOD);
        w.earn(period)
    });
    assert_eq!(earned, [30_000, 30_000, 30_001, 30_001]);
    assert_eq!(w.refund_of(w.close(w.user)), w.deposit_rent());
}

#[test]
fn with_one_day_periods_each_window_closes_in_the_second_that_the_next_opens() {
    let mut w = World::active_with(GIB, 1, 4);
    w.go_to(2 * DAY - 1);
    assert_eq!(w.deposit().open_period(w.chain.now), Some(0));
    w.send(w.challenge(1)).fails_with(WindowNotOpen);
    w.open_challenge(0);
    let late = w.prove(0, w.answers());

    w.go_to(2 * DAY);
    assert_eq!(w.deposit().open_period(w.chain.now), Some(1));
    w.send(late).fails_with(PeriodSettled);
    assert_eq!(w.refund_of(w.cancel()), 2 * 130_000);
    assert_eq!(w.earn(1), 130_000);
    w.go_to(3 * DAY);
    assert_eq!(w.earn(2), 130_000);
    assert!(w.deposit().is_settled(w.chain.now));
}

#[test]
fn forfeiting_a_century_of_periods_costs_no_more_than_forfeiting_one() {
    let units = [1, 36_000].map(|missed| {
        let mut w = World::registered();
        w.set_terms(Terms { max_term_days: 36_500, ..TERMS });
        w.order.term = holdfast_program::Term { period_days: 1, periods: 36_500 };
        w.start();
        w.go_to(i64::from(missed + 1) * DAY);
        let outcome = w.send(w.challenge(missed));
        let event: PeriodsForfeited = outcome.event();
        assert_eq!((event.periods, event.amount), (missed, u64::from(missed) * 130_000));
        outcome.succeeds().compute_units_consumed
    });
    assert!(units[1] <= units[0] + 100, "{units:?}");
}

#[test]
fn the_history_holds_the_last_256_periods() {
    let mut w = World::active_with(100, 1, 700);
    let proven = [0, 1, 3, 67, 68, 132, 255, 256, 400, 699];
    for period in proven {
        w.go_to(i64::from(period + 1) * DAY);
        w.earn(period);
        let history = w.deposit().history;
        for age in 0..=u8::MAX {
            let expected = period.checked_sub(age.into()).is_some_and(|p| proven.contains(&p));
            assert_eq!(history.was_proven(age), expected, "{age} before period {period}");
        }
    }
    assert_eq!((w.deposit().periods_proven, w.deposit().periods_missed), (10, 690));
}

#[test]
fn a_free_deposit_runs_like_any_other() {
    let mut w = World::registered();
    w.set_terms(Terms { price_per_gib_day: 0, fee_per_period: 0, ..TERMS });
    w.start();
    w.go_to(PERIOD);
    assert_eq!((w.earn(0), w.refund_of(w.cancel())), (0, 0));
    w.go_to(3 * PERIOD);
    assert_eq!(w.refund_of(w.close(w.user)), w.deposit_rent());
}

#[test]
fn stray_lamports_change_no_share() {
    let mut w = World::challenged(GIB);
    w.chain.transfer(w.stranger, w.deposit_address(), SOL);
    assert_eq!((w.finish_proof(), w.refund_of(w.cancel())), (SHARE, 4 * SHARE));
}

#[test]
fn the_user_gets_back_the_rent_that_was_paid_whether_it_rises_or_falls() {
    for percent in [10, 1000] {
        let mut w = World::active();
        w.chain.scale_rent(percent);
        w.go_to(7 * PERIOD);
        w.send(w.close(w.user)).succeeds();
        assert_eq!(w.chain.lamports(&w.user), 1000 * SOL);
    }
}

#[test]
fn proofs_and_refunds_go_on_after_the_rent_has_fallen() {
    let mut w = World::challenged(GIB);
    w.chain.scale_rent(10);
    assert_eq!((w.finish_proof(), w.refund_of(w.cancel())), (SHARE, 4 * SHARE));
}

#[test]
fn after_the_rent_has_risen_a_plain_transfer_to_each_account_lets_payouts_go_on() {
    let mut w = World::challenged(GIB);
    let (deposit_rent, provider_rent) = (w.deposit_rent(), w.provider_rent());
    w.chain.scale_rent(200);
    w.chain.transfer(w.stranger, w.deposit_address(), deposit_rent);
    w.chain.transfer(w.stranger, w.provider_address(), provider_rent);
    assert_eq!((w.finish_proof(), w.refund_of(w.cancel())), (SHARE, 4 * SHARE));
}

#[test]
fn a_clock_that_steps_back_takes_nothing_from_either_side() {
    let mut w = World::active();
    w.go_to(PERIOD);
    w.send(w.renew(w.user, w.renewal(1))).succeeds();
    w.go_to(-1);
    assert_eq!(w.refund_of(w.cancel()), 5 * SHARE);
    w.go_to(PERIOD);
    assert_eq!(w.earn(0), SHARE);
}
