use holdfast_program::events::ProviderUpdated;
use holdfast_program::{ProviderSettings, Terms};

use crate::harness::*;

#[test]
fn update_replaces_the_settings_and_moves_no_money() {
    let mut w = World::pending();
    let terms = Terms { price_per_gib_day: 7, accepting: false, ..TERMS };
    let settings = ProviderSettings { operator: w.stranger, terms, endpoint: "http://a".into() };
    let event: ProviderUpdated = w.send(w.update(settings.clone())).event();

    let provider = w.provider();
    assert_eq!((&event.settings, &provider.settings), (&settings, &settings));
    assert_eq!((provider.open_deposits, provider.reserved), (1, [0; 64]));
    assert_eq!(w.provider_lamports(), w.provider_rent());
}

#[test]
fn update_leaves_the_price_of_periods_already_paid_for() {
    let mut w = World::active();
    w.set_terms(Terms { price_per_gib_day: SOL, ..TERMS });
    w.go_to(PERIOD);
    assert_eq!(w.earn(0), SHARE);
}

#[test]
fn a_new_operator_takes_over_at_once_even_in_the_middle_of_a_challenge() {
    let mut w = World::challenged(GIB);
    let by_the_old_operator = w.proof().remove(0);
    w.operator = w.stranger;
    w.set_terms(TERMS);
    w.send(by_the_old_operator).fails_with(NotOperator);
    assert_eq!(w.finish_proof(), SHARE);
}

#[test]
fn update_refuses_the_operator_and_strangers() {
    let mut w = World::registered();
    for signer in [w.operator, w.stranger] {
        let update = w.update(w.settings(TERMS));
        w.send(replace_account(update, w.authority, signer)).fails_with(NotAuthority);
    }
}

#[test]
fn update_refuses_what_register_refuses() {
    let mut w = World::registered();
    let settings = ProviderSettings { endpoint: "a".repeat(300), ..w.settings(TERMS) };
    w.send(w.update(settings)).fails_with(InvalidEndpoint);
    w.send(w.update(w.settings(Terms { min_period_days: 0, ..TERMS }))).fails_with(InvalidLimits);
}
