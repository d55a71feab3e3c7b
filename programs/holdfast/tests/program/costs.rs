//! Compute units and transaction bytes. They are counted, not timed, so targets can be asserted.
//! `--nocapture` prints the table of docs/benchmarks/program.md.

use holdfast_program::proof::ProofPart;

use crate::harness::*;

/// Sends `instructions`, one to a transaction, prints their row, and returns their compute units.
fn measure(w: &mut World, name: &str, instructions: &[Instruction]) -> u64 {
    let units: u64 = instructions.iter().map(|instruction| units(w, instruction.clone())).sum();
    let bytes = instructions.iter().map(transaction_bytes).max().unwrap();
    assert!(bytes <= 1232, "{name} needs {bytes} bytes");
    println!("| {name} | {} | {units} | {bytes} |", instructions.len());
    units
}

fn one(w: &mut World, name: &str, build: impl FnOnce(&World) -> Instruction) -> u64 {
    let instruction = build(w);
    measure(w, name, &[instruction])
}

fn units(w: &mut World, instruction: Instruction) -> u64 {
    w.send(instruction).succeeds().compute_units_consumed
}

#[test]
fn instructions_stay_within_their_targets() {
    println!("| Instruction | Transactions | Compute units | Largest transaction, bytes |");
    println!("| --- | ---: | ---: | ---: |");
    let w = &mut World::on(Chain::new());
    w.choose(CID, 32 * GIB);
    one(w, "`provider_register`", |w| w.register(w.settings(TERMS)));
    one(w, "`provider_update`", |w| w.update(w.settings(TERMS)));
    assert!(one(w, "`deposit_create`", World::create) <= 20_000);
    one(w, "`deposit_accept`", |w| w.accept(w.deposit().commitment()));
    w.go_to(2 * PERIOD);
    assert!(one(w, "`deposit_renew`", |w| w.renew(w.user, w.renewal(6))) <= 10_000);
    one(w, "`deposit_challenge`", |w| w.challenge(1));
    w.chain.pass_slots(500);

    let whole = w.answers().remove(0);
    let (lower, upper) = whole.siblings.split_at(5);
    let node = w.tree.node(5, w.positions()[0] >> 5);
    let parts = [
        ProofPart { answer: 0, level: 5, node, siblings: upper.to_vec() },
        ProofPart { siblings: lower.to_vec(), ..whole.clone() },
    ];
    let path = parts.map(|part| w.prove(1, vec![part]));
    assert!(measure(w, "`deposit_prove`, one path of 32 GiB", &path) <= 20_000);
    w.finish_proof();

    for (name, size) in
        [("4 KiB", 4096), ("1 MiB", 1 << 20), ("32 GiB", 32 * GIB), ("1 TiB", 1 << 40)]
    {
        let w = &mut World::challenged(size);
        w.chain.pass_slots(500);
        let proof = w.proof();
        measure(w, &format!("`deposit_prove`, a whole period of {name}"), &proof);
    }

    one(w, "`deposit_cancel`", World::cancel);
    w.go_to(4 * PERIOD);
    one(w, "`deposit_close`", |w| w.close(w.user));
    one(w, "`provider_withdraw`", |w| w.withdraw(None, w.stranger));
    one(w, "`provider_close`", World::close_provider);
    println!("Rent: deposit {}, provider {} lamports", w.deposit_rent(), w.provider_rent());
}

#[test]
fn create_stays_within_its_target_whatever_the_bump() {
    let mut w = World::registered();
    let mut all: Vec<u64> = (0..1000)
        .map(|n| {
            w.user = w.chain.wallet(&format!("user {n}"));
            let create = w.create();
            units(&mut w, create)
        })
        .collect();
    all.sort_unstable();
    let [least, median, p99, most] = [0, 499, 989, 999].map(|rank| all[rank]);
    println!("create, 1,000 users: least {least}, median {median}, p99 {p99}, most {most}");
    assert!(most <= 20_000);
}
