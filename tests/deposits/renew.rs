use std::process::Stdio;

use holdfast_client::{Lamports, solana::Signer};

use super::{
    FEE, FUNDS, cid, number, price,
    proxy::{Fault, Proxy},
};
use crate::harness::Stack;

const DAY: u64 = 86_400;

#[tokio::test(flavor = "multi_thread")]
async fn a_renewal_that_is_killed_and_run_again_lands_once() {
    let stack = Stack::start().await;
    stack.write("file", "content");
    let stored = stack.put("file", 10).await;
    let (before, end) = (stack.balance().await, number(&stored, "expires_at"));
    let renew = ["renew", cid(&stored), "--days", "30", "--yes"];

    let rpc = Proxy::new(stack.localnet.url()).await;
    rpc.on("sendTransaction", || Fault::Freeze);
    let mut first =
        stack.command(&renew).env("HOLDFAST_URL", &rpc.url).stderr(Stdio::null()).spawn().unwrap();
    rpc.froze().await;
    first.kill().await.unwrap();

    assert_eq!(number(&stack.json(&renew).await, "expires_at"), end + 30 * DAY);
    assert_eq!(stack.balance().await, before - price(&stored, 6) - FEE);
    // That one was reported, so the same words now ask for another.
    assert_eq!(number(&stack.json(&renew).await, "expires_at"), end + 60 * DAY);
    assert_eq!(stack.balance().await, before - 2 * (price(&stored, 6) + FEE));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stranger_can_fund_a_deposit_until_its_user_cancels() {
    let stack = Stack::start().await;
    stack.write("file", "content");
    let stored = stack.put("file", 10).await;
    let (key, stranger) = stack.add_user().await;
    let owner = stack.user.pubkey().to_string();
    let renew = ["renew", cid(&stored), "--days", "5", "--owner", &owner, "--yes"];

    let renewed = stranger.json(&renew).await;
    assert_eq!(
        stack.chain.balance(&key.pubkey()).await.unwrap().0,
        FUNDS - price(&stored, 1) - FEE
    );

    let before = stack.balance().await;
    let cancelled = stack.json(&["cancel", cid(&stored), "--yes"]).await;
    assert_eq!(cancelled["refund"], renewed["refundable"]);
    assert_eq!(number(&cancelled, "refund"), price(&stored, 2).div_ceil(2) + price(&stored, 1));
    assert_eq!(stack.balance().await, before + number(&cancelled, "refund") - FEE);
    assert_eq!(number(&cancelled, "expires_at"), number(&stored, "expires_at") - 5 * DAY);

    stranger.fails(&renew, "only its user").await;
    stack.ok(&renew).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn renewing_what_expires_soon_is_safe_twice_and_fails_over_the_limit() {
    let stack = Stack::start().await;
    let mut stored = Vec::new();
    for (name, days) in [("soonest", 5), ("shortly", 10), ("faraway", 90), ("dropped", 10)] {
        stack.write(name, name);
        stored.push(stack.put(name, days).await);
    }
    stack.ok(&["cancel", cid(&stored[3]), "--yes"]).await;
    let listing = stack.ok(&["ls"]).await;
    assert!(listing.lines().nth(1).unwrap().ends_with("expires soon"), "{listing}");
    let before = stack.balance().await;
    let sweep = |limit| {
        ["renew", "--expiring-within", "14", "--days", "30", "--max-spend", limit, "--json"]
    };
    stack.fails(&sweep("1")[..5], "--max-spend").await;

    let enough_for_one = Lamports(price(&stored[0], 6) * 3 / 2).to_string();
    let partly = stack.run(&sweep(&enough_for_one)).await;
    let report: serde_json::Value = serde_json::from_str(&partly.stdout).unwrap();
    assert_eq!(partly.code, Some(1));
    assert_eq!(
        (cid(&report["renewed"][0]), cid(&report["failed"][0])),
        (cid(&stored[0]), cid(&stored[1]))
    );

    assert!(stack.ok(&sweep("1")).await.contains(cid(&stored[1])));
    assert_eq!(stack.ok(&sweep("1")).await.matches("cid").count(), 0);
    assert_eq!(stack.balance().await, before - 2 * (price(&stored[0], 6) + FEE));

    // Five days would leave both inside this horizon, and a second run would pay again.
    let short = ["renew", "--expiring-within", "60", "--days", "5", "--max-spend", "1"];
    assert_eq!(stack.json(&short).await["renewed"].as_array().unwrap().len(), 2);
    assert_eq!(stack.json(&short).await["renewed"].as_array().unwrap().len(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_ended_deposit_is_renewed_without_an_upload_while_the_node_holds_it() {
    let stack = Stack::start().await;
    stack.write("file", "content");
    let stored = stack.put("file", 5).await;
    std::fs::remove_file(stack.path("file")).unwrap();
    assert_eq!(stack.warp(6).await.proven, 1);
    assert_eq!(stack.json(&["status", cid(&stored)]).await["state"], "ended");

    let renew = ["renew", cid(&stored), "--days", "5", "--yes"];
    let before = stack.balance().await;
    assert_eq!(stack.json(&renew).await["state"], "active");
    assert_eq!(stack.balance().await, before - price(&stored, 1) - FEE);
    stack.ok(&["get", cid(&stored), "-o", "file"]).await;

    stack.warp(20).await;
    let node = reqwest::Client::new();
    let report =
        format!("{}/v1/deposits/{}", stack.node_url(), stored["deposit"].as_str().unwrap());
    crate::harness::eventually("the node lets go", async || {
        !node.get(&report).send().await.unwrap().text().await.unwrap().contains("baga")
    })
    .await;
    stack.fails(&renew, "no longer holds").await;
    assert_eq!(stack.put("file", 5).await["state"], "active");
    assert_eq!(stack.balance().await, before - 2 * (price(&stored, 1) + FEE));
}
