//! `kill -9` at random moments of intake, proving and clean-up.

use std::{collections::BTreeSet, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sqlx::Connection;

use super::{
    end_of_life::pass,
    files,
    parcel::{MIB, Parcel, Upload},
    wait_for_empty_store, wait_for_poll,
};
use crate::harness::{Stack, eventually};

#[tokio::test]
async fn kills_at_random_moments_lose_no_accepted_payload_and_leave_no_orphan() {
    let kills: u64 = std::env::var("HOLDFAST_TEST_KILLS").map_or(6, |kills| kills.parse().unwrap());
    let mut random = ChaCha8Rng::seed_from_u64(kills);
    let mut stack = Stack::without_node().await;
    stack.provider.node.set("poll_interval = '20ms'");
    let mut uploads: Vec<Upload> = Vec::new();
    let mut cut_short = 0;
    for round in 0..kills {
        let sizes = [random.random_range(1..5000), random.random_range(MIB..6 * MIB)];
        let [small, large] = [0, 1].map(|n| Parcel::new(2 * round + n as u64, sizes[n]));
        let (small, large) = tokio::join!(small.pay(&stack, 1), large.pay(&stack, 2));
        uploads.extend([small, large]);
        stack.provider.node.start().await;
        uploads = assert_running_are_served(&stack, uploads).await;

        // A day brings proofs, ends and deletions, all while uploads are under way.
        let tomorrow = stack.chain.now().await.unwrap() + 86_400;
        // A chain that is busy with the last round's transactions jumps, but may not say so.
        let _ = stack.localnet.cheats().jump_to(tomorrow).await;
        eventually("a day passes", async || stack.chain.now().await.unwrap() >= tomorrow).await;
        let mut clients = FuturesUnordered::new();
        for upload in &uploads {
            if !upload.is_active().await {
                clients.push(upload.finish());
            }
        }
        // Spread evenly over each order of magnitude, from 5 ms to 1.5 s.
        let moment = 0.005 * 300f64.powf(random.random());
        let sending = clients.by_ref().chain(futures::stream::pending()).count();
        tokio::time::timeout(Duration::from_secs_f64(moment), sending).await.unwrap_err();
        stack.provider.node.kill().await;
        cut_short += clients.len();
    }

    stack.provider.node.start().await;
    let node = &stack.provider.node;
    for upload in &uploads {
        if !upload.is_active().await {
            upload.finish().await;
        }
    }
    let uploads = assert_running_are_served(&stack, uploads).await;
    wait_for_poll(node, stack.chain.now().await.unwrap()).await;
    let index = format!("sqlite://{}", node.path("index.db").display());
    let mut index = sqlx::SqliteConnection::connect(&index).await.unwrap();
    eventually("the store and the index agree", async || {
        let query = "SELECT printf('%s.%016x', cid, id) FROM payloads p
                     WHERE EXISTS (SELECT 1 FROM holds WHERE payload = p.id)";
        let held: Vec<String> = sqlx::query_scalar(query).fetch_all(&mut index).await.unwrap();
        let (held, stored) = (BTreeSet::from_iter(held), files(node, "payloads"));
        held == BTreeSet::from_iter(stored) && files(node, "uploads").is_empty()
    })
    .await;
    let report = node.cli.json(&["node", "check"]).await;
    assert!(report["sound"].as_u64().unwrap() >= uploads.len() as u64);
    assert_eq!(report["repaired"], serde_json::json!([]));

    pass(&stack, 5).await;
    wait_for_empty_store(node).await;
    eventually("the index is empty", async || {
        let query = "SELECT (SELECT COUNT(*) FROM payloads) + (SELECT COUNT(*) FROM blocks)
                     + stored_bytes FROM totals";
        sqlx::query_scalar::<_, i64>(query).fetch_one(&mut index).await.unwrap() == 0
    })
    .await;
    let log = node.log();
    let [proofs, ends] = ["proven deposit", "now ended"].map(|words| log.matches(words).count());
    println!("{kills} kills cut {cut_short} uploads short, among {proofs} proofs and {ends} ends");
}

/// Checks every deposit that the chain says is running, and returns those that have not ended.
async fn assert_running_are_served(stack: &Stack, uploads: Vec<Upload>) -> Vec<Upload> {
    let (node, now) = (&stack.provider.node, stack.chain.now().await.unwrap());
    let mut going_on = Vec::new();
    for upload in uploads {
        match upload.deposit().await.unwrap().ends_at() {
            // One that ends within the hour may end while it is being checked.
            Some(end) if end < now + 3600 => continue,
            Some(_) => {
                let is_served = async || upload.parcel.served(node).await == 200;
                eventually("an accepted payload is served", is_served).await;
            }
            None => {}
        }
        going_on.push(upload);
    }
    going_on
}
