use holdfast_program::Terms;
use holdfast_program::events::ProviderClosed;

use crate::harness::*;

#[test]
fn close_returns_the_earnings_and_the_rent_once_the_last_deposit_has_closed() {
    let mut w = World::active_with(GIB, 5, 1);
    w.go_to(PERIOD);
    w.earn(0);
    w.send(w.close_provider()).fails_with(OpenDeposits);
    w.send(w.close(w.user)).succeeds();

    let event: ProviderClosed = w.send(w.close_provider()).event();
    assert_eq!(event.amount, w.provider_rent() + SHARE);
    assert_eq!(w.chain.lamports(&w.authority), 1000 * SOL + SHARE);
    assert_eq!(w.provider_lamports(), 0);
}

#[test]
fn a_pending_deposit_holds_a_provider_open_until_it_is_declined() {
    let mut w = World::pending();
    w.send(w.close_provider()).fails_with(OpenDeposits);
    w.chain.send(&[w.close(w.operator), w.close_provider()]).succeeds();
    assert_eq!([w.user, w.authority].map(|key| w.chain.lamports(&key)), [1000 * SOL; 2]);
}

#[test]
fn close_refuses_the_operator_and_strangers() {
    let mut w = World::registered();
    for signer in [w.operator, w.stranger] {
        w.send(replace_account(w.close_provider(), w.authority, signer)).fails_with(NotAuthority);
    }
}

#[test]
fn a_closed_provider_takes_no_deposit_until_it_registers_again_at_its_new_price() {
    let mut w = World::registered();
    w.order.max_amount = PRICE;
    w.send(w.close_provider()).succeeds();
    w.send(w.create()).fails_with(ErrorCode::AccountNotInitialized);

    w.send(w.register(w.settings(Terms { fee_per_period: 30_001, ..TERMS }))).succeeds();
    w.send(w.create()).fails_with(PriceAboveMaximum);
    w.order.max_amount = PRICE + 6;
    w.send(w.create()).succeeds();
    assert_eq!(w.provider().open_deposits, 1);
}
