use holdfast_program::events::ProviderWithdrew;

use crate::harness::*;

fn with_one_share_earned() -> World {
    let mut w = World::challenged(GIB);
    w.finish_proof();
    w
}

#[test]
fn withdraw_pays_an_amount_or_all_earnings_and_leaves_the_rent() {
    let mut w = with_one_share_earned();
    let event: ProviderWithdrew = w.send(w.withdraw(Some(1000), w.stranger)).event();
    assert_eq!((event.destination, event.amount), (w.stranger, 1000));
    assert_eq!(w.chain.lamports(&w.stranger), 1000 * SOL + 1000);

    let before = w.chain.lamports(&w.authority);
    w.send(w.withdraw(None, w.authority)).succeeds();
    assert_eq!(w.chain.lamports(&w.authority), before + SHARE - 1000);
    assert_eq!(w.provider_lamports(), w.provider_rent());
}

#[test]
fn withdraw_refuses_a_lamport_more_than_was_earned() {
    let mut w = with_one_share_earned();
    for amount in [SHARE + 1, u64::MAX] {
        w.send(w.withdraw(Some(amount), w.authority)).fails_with(InsufficientEarnings);
    }
    w.send(w.withdraw(Some(SHARE), w.authority)).succeeds();
}

#[test]
fn withdraw_refuses_the_operator_and_strangers() {
    let mut w = with_one_share_earned();
    for signer in [w.operator, w.stranger] {
        let withdraw = replace_account(w.withdraw(None, signer), w.authority, signer);
        w.send(withdraw).fails_with(NotAuthority);
    }
}

#[test]
fn withdraw_refuses_the_provider_as_its_own_destination() {
    let mut w = with_one_share_earned();
    w.send(w.withdraw(None, w.provider_address())).fails_with(InvalidDestination);
}

#[test]
fn stray_lamports_and_rent_that_has_fallen_can_be_withdrawn() {
    let mut w = World::registered();
    let paid_rent = w.provider_rent();
    w.chain.transfer(w.stranger, w.provider_address(), 77);
    w.chain.scale_rent(50);
    assert_eq!(w.refund_of(w.withdraw(None, w.user)), 77 + paid_rent / 2);
}

#[test]
fn earnings_make_up_for_rent_that_has_risen() {
    let mut w = with_one_share_earned();
    let paid_rent = w.provider_rent();
    w.chain.scale_rent(110);
    assert_eq!(w.refund_of(w.withdraw(None, w.user)), SHARE - paid_rent / 10);
}
