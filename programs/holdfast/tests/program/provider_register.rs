use holdfast_program::events::ProviderRegistered;
use holdfast_program::{Provider, ProviderSettings, Terms};

use crate::harness::*;

#[test]
fn register_stores_the_settings_and_costs_only_the_rent() {
    let mut w = World::on(Chain::new());
    let settings = w.settings(TERMS);
    let event: ProviderRegistered = w.send(w.register(settings.clone())).event();

    assert_eq!((event.provider, &event.settings), (w.provider_address(), &settings));
    let authority = w.authority;
    let expected =
        Provider { version: 1, authority, open_deposits: 0, settings, reserved: [0; 64] };
    assert_eq!(w.provider(), expected);
    assert_eq!(w.provider_lamports(), w.provider_rent());
    assert_eq!(w.chain.lamports(&authority), 1000 * SOL - w.provider_rent());
}

#[test]
fn register_refuses_a_second_provider_for_one_authority() {
    let mut w = World::registered();
    w.send(w.register(w.settings(TERMS))).fails_with(ALREADY_IN_USE);
}

#[test]
fn register_works_at_an_address_that_someone_has_funded() {
    let mut w = World::on(Chain::new());
    w.chain.transfer(w.stranger, w.provider_address(), SOL);
    w.send(w.register(w.settings(TERMS))).succeeds();
    assert_eq!((w.provider().authority, w.provider_lamports()), (w.authority, SOL));
}

#[test]
fn register_refuses_an_address_that_is_not_the_authoritys() {
    let mut w = World::on(Chain::new());
    let register = w.register(w.settings(TERMS));
    w.send(replace_account(register, w.authority, w.stranger))
        .fails_with(ErrorCode::ConstraintSeeds);
}

#[test]
fn register_takes_only_a_printable_http_url_of_200_characters_or_fewer() {
    let mut w = World::on(Chain::new());
    let longest = format!("http://{}", "a".repeat(193));
    let too_long = format!("{longest}a");
    let bad =
        ["", "https://", "ftp://a", "a.example", "https://a b", "https://\x1b[2J", "http://é"];
    for endpoint in bad.into_iter().chain([too_long.as_str()]) {
        let settings = ProviderSettings { endpoint: endpoint.into(), ..w.settings(TERMS) };
        w.send(w.register(settings)).fails_with(InvalidEndpoint);
    }
    let settings = ProviderSettings { endpoint: longest.clone(), ..w.settings(TERMS) };
    w.send(w.register(settings)).succeeds();
    assert_eq!(w.provider().settings.endpoint, longest);
}

#[test]
fn register_refuses_limits_that_cross_or_pass_the_programs() {
    let mut w = World::on(Chain::new());
    for terms in [
        Terms { max_size: (1 << 40) + 1, ..TERMS },
        Terms { min_period_days: 0, ..TERMS },
        Terms { max_period_days: 31, ..TERMS },
        Terms { min_period_days: 6, max_period_days: 5, ..TERMS },
        Terms { max_term_days: 36_501, ..TERMS },
        Terms { min_term_days: 31, max_term_days: 30, ..TERMS },
    ] {
        w.send(w.register(w.settings(terms))).fails_with(InvalidLimits);
    }
}
