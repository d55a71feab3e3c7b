//! What is kept for good: error numbers, instruction names and account layouts. The files in
//! `dumps/` were written by version 1 of the program. Add new ones; never change these.

use anchor_lang::{AccountDeserialize, AccountSerialize, Discriminator};
use holdfast_program::{ChallengeState, Deposit, HoldfastError, Provider, Term};
use serde_json::Value;

use crate::harness::*;

const DEPOSIT_V1: &str = include_str!("dumps/deposit-v1.hex");
const PROVIDER_V1: &str = include_str!("dumps/provider-v1.hex");

fn bytes(dump: &str) -> Vec<u8> {
    hex::decode(dump.split_whitespace().collect::<String>()).unwrap()
}

fn idl() -> Value {
    serde_json::from_str(include_str!("../../artifacts/holdfast.json")).unwrap()
}

/// The dumps' story: one period proven, one missed, a cancel, a stranger as uploader, a renewal,
/// and half a proof.
fn story() -> World {
    let mut w = World::registered();
    w.order.uploader = Some(w.stranger);
    w.start();
    w.go_to(PERIOD);
    w.earn(0);
    w.send(w.cancel()).succeeds();
    w.send(w.renew(w.user, w.renewal(4))).succeeds();
    w.go_to(3 * PERIOD);
    w.send(w.renew(w.user, w.renewal(1))).succeeds();
    w.open_challenge(2);
    w.send(w.proof().remove(0)).succeeds();
    w
}

#[test]
fn error_numbers_never_change() {
    let errors = idl()["errors"].as_array().unwrap().clone();
    let mut today = String::new();
    for error in errors {
        let (code, name) = (error["code"].as_u64().unwrap(), error["name"].as_str().unwrap());
        assert_eq!(HoldfastError::from_code(code as u32).unwrap().name(), name);
        today += &format!("{code} {name}\n");
    }
    assert!(today.starts_with(include_str!("dumps/errors.txt")), "{today}");
    assert_eq!(HoldfastError::from_code(5999), None);
}

#[test]
fn instructions_keep_their_data_and_their_accounts() {
    let w = story();
    let instructions = [
        w.register(w.settings(TERMS)),
        w.update(w.settings(TERMS)),
        w.withdraw(Some(7), w.stranger),
        w.close_provider(),
        w.create(),
        w.accept(w.deposit().commitment()),
        w.challenge(2),
        w.prove(
            2,
            vec![holdfast_program::proof::ProofPart {
                answer: 1,
                level: 2,
                node: [3; 32],
                siblings: vec![[4; 32]],
            }],
        ),
        w.renew(w.stranger, w.renewal(3)),
        w.cancel(),
        w.close(w.operator),
    ];
    let line = |instruction: &Instruction| {
        let accounts = instruction.accounts.iter().map(|meta| {
            let (signer, writable) = (u8::from(meta.is_signer), u8::from(meta.is_writable));
            format!(" {}:{signer}{writable}", &meta.pubkey.to_string()[..6])
        });
        format!("{}{}\n", hex::encode(&instruction.data), accounts.collect::<String>())
    };
    let today: String = instructions.iter().map(line).collect();
    assert_eq!(today, include_str!("dumps/instructions.txt"));
}

#[test]
fn a_version_1_deposit_opens() {
    let data = bytes(DEPOSIT_V1);
    let d = Deposit::try_deserialize(&mut &data[..]).unwrap();
    assert_eq!((d.version, d.user, d.uploader), (1, key("user"), key("stranger")));
    assert_eq!((d.cid.as_str(), d.size, d.cancelled), (CID, GIB, true));
    assert_eq!((d.started_at, d.term), (1_800_000_000, Term { period_days: 5, periods: 7 }));
    let money = [d.paid_in, d.paid_out, d.refunded, d.forfeited, d.escrow];
    assert_eq!(money, [11, 1, 4, 1, 5].map(|shares| shares * SHARE));
    assert_eq!((d.fixed_periods, d.fixed_shares), (2, [SHARE; 2]));
    assert_eq!((d.periods_proven, d.periods_missed, d.history.bits), (1, 1, [0b10, 0, 0, 0]));
    let challenge = d.challenge_of(2).unwrap();
    assert_eq!((challenge.state, challenge.answered), (ChallengeState::Seeded, 1));

    let mut written = Vec::new();
    d.try_serialize(&mut written).unwrap();
    assert_eq!((written.len(), &written), (Deposit::space(CID.len()), &data));
    assert!(data.ends_with(&[0; 64]));
}

#[test]
fn filter_offsets_point_at_their_fields() {
    let (deposit, provider) = (bytes(DEPOSIT_V1), bytes(PROVIDER_V1));
    let d = Deposit::try_deserialize(&mut &deposit[..]).unwrap();
    let (authority, operator) = (key("authority"), key("operator"));
    let fields: [(&[u8], usize, &[u8]); 9] = [
        (&deposit, 0, Deposit::DISCRIMINATOR),
        (&deposit, Deposit::USER_OFFSET, d.user.as_ref()),
        (&deposit, Deposit::PROVIDER_OFFSET, d.provider.as_ref()),
        (&deposit, Deposit::STATE_OFFSET, &[d.state as u8]),
        (&deposit, Deposit::CID_HASH_OFFSET, &d.cid_hash),
        (&deposit, Deposit::PIECE_ROOT_OFFSET, &d.piece_root),
        (&provider, 0, Provider::DISCRIMINATOR),
        (&provider, Provider::AUTHORITY_OFFSET, authority.as_ref()),
        (&provider, Provider::OPERATOR_OFFSET, operator.as_ref()),
    ];
    for (data, offset, field) in fields {
        assert!(data[offset..].starts_with(field), "at {offset}");
    }
}

#[test]
fn todays_program_finishes_the_proof_of_version_1_accounts_and_closes_them() {
    let mut w = story();
    w.chain.edit(w.deposit_address(), |account| account.data = bytes(DEPOSIT_V1));
    w.chain.edit(w.provider_address(), |account| account.data = bytes(PROVIDER_V1));
    assert_eq!((w.provider().settings, w.provider().open_deposits), (w.settings(TERMS), 1));
    assert_eq!(w.finish_proof(), SHARE);
    w.go_to(8 * PERIOD);
    assert_eq!(w.refund_of(w.close(w.user)), 5 * SHARE + w.deposit_rent());
    w.send(w.close_provider()).succeeds();
}
