//! A node knows its own state, says it, and mends it.

use std::fs;

use holdfast_client::{
    api::PayloadProblem,
    program::{self, Deposit},
    solana::Signer,
};
use serde_json::json;

use super::{
    delete_database,
    end_of_life::pass,
    files, flip_a_bit, get, get_json, metric, object,
    parcel::{MIB, Parcel, Upload, assert_refused},
    run_sql, wait_for_poll,
};
use crate::harness::{NodeProcess, SOL, Stack, eventually};

/// Waits until `check` fails, and gives why the node then refuses deposits, if it does.
async fn once_failing(node: &NodeProcess, check: &str) -> Option<String> {
    eventually(check, async || get_json(node, "/healthz").await[check] == false).await;
    let (health, info) = (get_json(node, "/healthz").await, get_json(node, "/v1/info").await);
    assert!(health["status"] == "degraded" && health["problems"] != json!([]), "{health}");
    assert_eq!(info["free_space"] == 0, info["refusing"].is_string(), "{info}");
    info["refusing"].as_str().map(str::to_owned)
}

async fn wait_until_well(node: &NodeProcess) {
    eventually("it is well", async || get_json(node, "/healthz").await["status"] == "ok").await;
    assert!(get_json(node, "/v1/info").await["refusing"].is_null());
}

async fn wait_for_proofs(uploads: &[Upload], periods: u32) {
    for upload in uploads {
        eventually("it is proven", async || upload.account().await.periods_proven == periods).await;
    }
}

#[tokio::test]
async fn an_empty_operator_key_or_a_full_disk_turns_users_away_before_they_pay() {
    let mut stack = Stack::start().await;
    let (cheats, operator) = (stack.localnet.cheats(), stack.provider.operator.pubkey());
    cheats.set_balance(&operator, 900_000).await.unwrap();
    assert!(once_failing(&stack.provider.node, "funds").await.unwrap().contains("too little SOL"));
    let before = stack.balance().await;
    stack.write("file", "text");
    assert_eq!(stack.run(&["put", "file", "--days", "5", "--yes"]).await.code, Some(1));
    assert_eq!(stack.balance().await, before);
    cheats.set_balance(&operator, SOL).await.unwrap();
    wait_until_well(&stack.provider.node).await;

    let node = &mut stack.provider.node;
    node.kill().await;
    node.set("limits.keep_free = '1000 PiB'");
    node.start().await;
    assert_eq!(once_failing(node, "disk").await.unwrap(), "its disk is full");
}

#[tokio::test]
async fn small_deposits_from_a_client_that_ignores_the_warning_cannot_spend_the_sol_for_proofs() {
    let stack = Stack::start().await;
    let (node, operator) = (&stack.provider.node, stack.provider.operator.pubkey());
    let parcels = [1, 2, 3, 4].map(|seed| Parcel::new(seed, 100));
    let uploads = futures::future::join_all(parcels.iter().map(|it| it.pay(&stack, 5))).await;
    // That is the reserve for two deposits, and not for three.
    stack.localnet.cheats().set_balance(&operator, 3_900_000).await.unwrap();
    uploads[2].send_part(0..1).await;
    for upload in &uploads[..2] {
        assert_eq!(upload.send(0).await.status(), 204);
    }
    once_failing(node, "funds").await.unwrap();
    let left = stack.chain.balance(&operator).await.unwrap();
    assert_refused(uploads[2].send(1).await, 503, "chain_unavailable", "SOL").await;
    assert_refused(uploads[3].send(0).await, 403, "refusing", "too little SOL").await;
    node.cli.ok(&["node", "block", &parcels[2].cid.to_string()]).await;
    wait_for_poll(node, stack.chain.now().await.unwrap() + 3).await;
    assert_eq!(stack.chain.balance(&operator).await.unwrap(), left, "it does not pay to decline");
}

#[tokio::test]
async fn a_node_that_cannot_write_its_index_says_so_and_still_proves_every_deposit() {
    let stack = Stack::start().await;
    let (node, parcels) = (&stack.provider.node, [1, 2, 3].map(|seed| Parcel::new(seed, 100)));
    let uploads = futures::future::join_all(parcels.iter().map(|it| it.store(&stack, 30))).await;
    // This pays for one proof at a time, so a deposit that stayed due would hold up the others.
    stack
        .localnet
        .cheats()
        .set_balance(&stack.provider.operator.pubkey(), 2_000_000)
        .await
        .unwrap();
    const FULL: &str =
        "CREATE TRIGGER full BEFORE UPDATE ON holds BEGIN SELECT RAISE(FAIL, 'no room'); END";
    run_sql(node, FULL).await;
    stack.jump(5).await;
    wait_for_proofs(&uploads, 1).await;
    stack.localnet.cheats().set_balance(&stack.provider.operator.pubkey(), SOL).await.unwrap();
    assert_eq!(once_failing(node, "jobs").await.unwrap(), "its follow job keeps failing");

    run_sql(node, "DROP TRIGGER full").await;
    wait_until_well(node).await;
    stack.jump(5).await;
    wait_for_proofs(&uploads, 2).await;
}

#[tokio::test]
async fn a_lost_database_is_rebuilt_unasked_and_what_cannot_be_is_named() {
    let mut stack = Stack::start().await;
    let [kept, blocked, rotten] = [1, 2, 3].map(|seed| Parcel::new(seed, MIB));
    let stored = [&kept, &blocked, &rotten].map(|parcel| parcel.store(&stack, 30));
    let uploads = futures::future::join_all(stored).await;
    let node = &mut stack.provider.node;
    node.cli.ok(&["node", "block", &blocked.cid.to_string()]).await;
    node.kill().await;
    delete_database(node);
    flip_a_bit(&object(node, "payloads", &rotten));
    node.start().await;
    assert_eq!(get_json(node, "/healthz").await["status"], "degraded");

    eventually("it knows them", async || get_json(node, "/healthz").await["deposits"] == true)
        .await;
    assert_eq!(once_failing(node, "payloads").await, None);
    assert_eq!((kept.served(node).await, blocked.served(node).await), (200, 410));
    assert_eq!(uploads[2].report().await.problem, Some(PayloadProblem::Lost));
    assert_eq!(files(node, "payloads").len(), 3, "it deletes nothing that it does not know");
    stack.jump(5).await;
    wait_for_proofs(&uploads[..2], 1).await;
    pass(&stack, 5).await;
    let node = &stack.provider.node;
    eventually("the loss is counted", async || metric(node, "periods_lost_total").await == 1).await;
}

#[tokio::test]
async fn damage_is_marked_by_a_failed_read_or_the_scrub_and_cleared_when_the_bytes_are_back() {
    let mut stack = Stack::start().await;
    let parcel = Parcel::new(1, MIB / 2);
    let upload = parcel.store(&stack, 30).await;
    let node = &mut stack.provider.node;
    let (file, away) = (object(node, "payloads", &parcel), node.path("away"));
    fs::rename(&file, &away).unwrap();
    assert_eq!(get(node, &format!("/ipfs/{}", parcel.cid)).await.status(), 503);
    assert_eq!(metric(node, "damaged_payloads").await, 1);
    assert_eq!(parcel.served(node).await, 404);
    fs::rename(&away, &file).unwrap();
    wait_until_well(node).await;
    assert_eq!(parcel.served(node).await, 200);

    node.kill().await;
    flip_a_bit(&file);
    node.set("scrub.interval = '1s'");
    node.start().await;
    assert_eq!(once_failing(node, "payloads").await, None);
    assert_eq!(upload.report().await.problem, Some(PayloadProblem::Damaged));
    assert!(metric(node, "scrubbed_bytes_total").await >= parcel.bytes.len() as i64);
    flip_a_bit(&file);
    wait_until_well(node).await;
    assert_eq!(parcel.served(node).await, 200);
}

#[tokio::test]
async fn a_deposit_of_an_unknown_version_keeps_its_payload_and_holds_up_no_other() {
    let mut stack = Stack::start().await;
    let (newer, plain) = (Parcel::new(1, 100), Parcel::new(2, 100));
    let (unknown, _) = tokio::join!(newer.store(&stack, 1), plain.store(&stack, 1));
    let mut account = stack.chain.account(&unknown.address).await.unwrap().value.unwrap();
    account.data[Deposit::USER_OFFSET - 1] = 99;
    let cheats = stack.localnet.cheats();
    cheats
        .set_account(&unknown.address, &program::ID, account.lamports, &account.data)
        .await
        .unwrap();

    pass(&stack, 3).await;
    let node = &mut stack.provider.node;
    eventually("the other is deleted", async || files(node, "payloads").len() == 1).await;
    assert_eq!(newer.served(node).await, 200);
    node.kill().await;
    node.start().await;
    assert_eq!(once_failing(node, "deposits").await, None);
    node.cli.fails(&["node", "reindex", "--prune"], "nothing was deleted").await;
}

#[tokio::test]
async fn a_running_deposit_in_a_database_of_format_1_goes_on_being_proven() {
    let mut stack = Stack::start().await;
    let upload = Parcel::new(1, 100).store(&stack, 30).await;
    stack.provider.node.terminate().await;
    const BACK_TO_FORMAT_1: &str = "
        ALTER TABLE totals DROP takedown_revision;
        DROP INDEX holds_by_site; ALTER TABLE holds DROP site; ALTER TABLE holds DROP first_slot;
        DROP TABLE tenures; DROP TABLE fees;
        DROP TABLE entries; DROP TABLE entry_blocks; DROP INDEX payloads_to_merge;
        ALTER TABLE payloads DROP is_bundle; ALTER TABLE payloads DROP extends;
        ALTER TABLE payloads DROP base_root; ALTER TABLE payloads DROP base_size;
        ALTER TABLE payloads DROP merged_size;
        DROP INDEX holds_with_bonds; DROP INDEX payloads_by_check;
        ALTER TABLE holds DROP is_standby; ALTER TABLE holds DROP periods_missed;
        ALTER TABLE holds DROP disputed_leaf; ALTER TABLE holds DROP bond;
        ALTER TABLE payloads DROP repairs; DELETE FROM _sqlx_migrations WHERE version > 1";
    run_sql(&stack.provider.node, BACK_TO_FORMAT_1).await;
    stack.jump(10).await;
    stack.provider.node.start().await;
    wait_for_proofs(std::slice::from_ref(&upload), 1).await;
    let node = &stack.provider.node;
    assert_eq!((upload.parcel.served(node).await, metric(node, "periods_missed").await), (200, 1));
    wait_until_well(node).await;
}
