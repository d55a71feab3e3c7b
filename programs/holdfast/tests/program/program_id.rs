//! The committed build runs under any key once that key is written into it.

use crate::harness::*;

const COMMITTED: &[u8] = include_bytes!("../../artifacts/holdfast.so");

#[test]
fn with_another_key_written_in_its_one_place_the_program_runs_a_whole_term_under_that_key() {
    let (declared, moved) = (holdfast_program::ID, key("my program"));
    let places: Vec<usize> =
        (0..COMMITTED.len()).filter(|&at| COMMITTED[at..].starts_with(declared.as_ref())).collect();
    let [at] = places[..] else { panic!("the ID stands at {places:?}") };
    let mut program = COMMITTED.to_vec();
    program[at..at + 32].copy_from_slice(moved.as_ref());

    let mut w = World::on(Chain::with_program(moved, &program));
    w.send(w.register(w.settings(TERMS))).succeeds();
    w.set_terms(TERMS);
    w.start();
    w.send(w.renew(w.user, w.renewal(1))).succeeds();
    w.go_to(PERIOD);
    assert_eq!((w.earn(0), w.refund_of(w.cancel())), (SHARE, 5 * SHARE));
    w.go_to(3 * PERIOD);

    let mut foreign = w.chain.svm.get_account(&w.deposit_address()).unwrap();
    foreign.owner = declared;
    w.chain.svm.set_account(key("foreign"), foreign).unwrap();
    let close = replace_account(w.close(w.user), w.deposit_address(), key("foreign"));
    w.send(close).fails_with(ErrorCode::AccountOwnedByWrongProgram);

    w.chain.send(&[w.close(w.user), w.withdraw(None, w.authority), w.close_provider()]).succeeds();
    assert_eq!(w.chain.lamports(&w.authority), 1000 * SOL + SHARE);
}

#[test]
fn without_that_the_program_refuses_to_run_under_another_key() {
    let mut w = World::on(Chain::with_program(key("my program"), COMMITTED));
    w.send(w.register(w.settings(TERMS))).fails_with(ErrorCode::DeclaredProgramIdMismatch);
}
