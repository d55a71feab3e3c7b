use std::{env, fs, time::Instant};

use futures::{StreamExt, stream};
use holdfast_client::{
    Client,
    program::ChallengeState,
    solana::{Pubkey, Signer},
};

use super::{
    FEE, FUNDS, cid, hashed, number, price,
    proxy::{Fault, Proxy},
    store,
};
use crate::harness::{Stack, eventually, random_bytes};

async fn earnings(stack: &Stack) -> u64 {
    number(&stack.json(&["provider", "show"]).await, "earnings")
}

#[tokio::test(flavor = "multi_thread")]
async fn an_honest_node_is_paid_the_exact_price_over_a_whole_term() {
    let stack = Stack::start().await;
    // Large enough to have stored layers, and answers in several transactions.
    stack.write("file", random_bytes(1, 5_000_001));
    let stored = stack.put("file", 15).await;

    let warped = stack.json(&["dev", "warp", "16"]).await;
    assert_eq!((number(&warped, "proven"), number(&warped, "unproven")), (3, 0));
    let ended = stack.json(&["status", cid(&stored)]).await;
    assert_eq!((number(&ended, "periods_proven"), number(&ended, "escrow")), (3, 0));
    assert_eq!(
        (number(&ended, "paid"), earnings(&stack).await),
        (price(&stored, 3), price(&stored, 3))
    );

    let authority = stack.clone().wallet(&stack.provider.authority);
    let before = stack.chain.balance(&stack.provider.authority.pubkey()).await.unwrap().0;
    authority.ok(&["provider", "withdraw", "--yes"]).await;
    let after = stack.chain.balance(&stack.provider.authority.pubkey()).await.unwrap().0;
    assert_eq!(after + FEE - before, price(&stored, 3));

    authority.fails(&["provider", "close", "--yes"], "still open").await;
    assert_eq!(stack.json(&["cancel", cid(&stored), "--yes"]).await["refund"], stored["rent"]);
    assert_eq!(stack.balance().await, FUNDS - price(&stored, 3) - 2 * FEE);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_loses_the_payload_earns_nothing_more_and_the_user_gets_the_rest() {
    let stack = Stack::start().await;
    stack.write("file", random_bytes(1, 300_000));
    let stored = stack.put("file", 20).await;
    assert_eq!(stack.warp(5).await.proven, 1);
    let share = price(&stored, 4) / 4;
    assert_eq!(earnings(&stack).await, share);

    for payload in fs::read_dir(stack.provider.node.path("store/payloads")).unwrap() {
        fs::remove_file(payload.unwrap().path()).unwrap();
    }
    stack.jump(5).await;
    eventually("the node notices", async || stack.provider.node.log().contains("cannot prove yet"))
        .await;
    let address = stored["deposit"].as_str().unwrap().parse().unwrap();
    let deposit = stack.chain.deposit(&address).await.unwrap().value.unwrap();
    assert_eq!(
        deposit.challenge.state,
        ChallengeState::Idle,
        "the one challenge is kept for a repair"
    );

    assert_eq!(stack.warp(12).await.proven, 0);
    let ended = stack.json(&["status", cid(&stored)]).await;
    assert_eq!((number(&ended, "periods_proven"), number(&ended, "periods_missed")), (1, 3));
    assert_eq!(number(&ended, "refundable"), price(&stored, 4) - share);
    assert!(stack.ok(&["ls"]).await.contains("3 missed proofs"));
    stack.ok(&["cancel", cid(&stored), "--yes"]).await;
    assert_eq!((stack.balance().await, earnings(&stack).await), (FUNDS - share - 2 * FEE, share));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_killed_after_its_challenge_or_between_parts_finishes_the_proof() {
    let mut stack = Stack::without_node().await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    stack.provider.node.set(&format!("rpc_url = '{}'", rpc.url));
    stack.provider.node.start().await;
    stack.write("file", random_bytes(1, 2 << 20));
    let address: Pubkey = stack.put("file", 10).await["deposit"].as_str().unwrap().parse().unwrap();
    let chain = stack.chain.clone();
    let deposit = async || chain.deposit(&address).await.unwrap().value.unwrap();

    for (transactions, state) in [(1, ChallengeState::Open), (2, ChallengeState::Seeded)] {
        let mut sent = std::collections::HashSet::new();
        rpc.set(move |call| {
            let is_new = call.name == "sendTransaction" && sent.insert(call.params[0].to_string());
            if is_new && sent.len() == transactions { Fault::Freeze } else { Fault::None }
        });
        stack.jump(5).await;
        rpc.froze().await;
        stack.provider.node.kill().await;
        eventually("the last transaction lands", async || deposit().await.challenge.state == state)
            .await;
        rpc.heal();
        stack.provider.node.start().await;
        eventually("the period is proven", async || {
            deposit().await.periods_proven == transactions as u32
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_operator_low_on_sol_is_warned_and_proves_once_funded() {
    let stack = Stack::start().await;
    stack.write("file", "content");
    let stored = stack.put("file", 5).await;
    let (cheats, operator) = (stack.localnet.cheats(), stack.provider.operator.pubkey());
    cheats.set_balance(&operator, 900_000).await.unwrap();
    eventually("the node warns", async || stack.provider.node.log().contains("low on SOL")).await;
    stack.jump(5).await;
    stack
        .fails(&["renew", cid(&stored), "--days", "5", "--yes"], "can be proven for 24 more hours")
        .await;
    cheats.set_balance(&operator, 2_000_000).await.unwrap();
    eventually("it is paid", async || earnings(&stack).await == price(&stored, 1)).await;
}

/// `HOLDFAST_DEPOSITS=1000` makes this the full-size run.
#[tokio::test(flavor = "multi_thread")]
async fn deposits_that_fall_due_together_are_all_proven() {
    let count: usize = env::var("HOLDFAST_DEPOSITS").map_or(50, |count| count.parse().unwrap());
    let stack = Stack::start().await;
    let client = Client::new(stack.chain.clone());
    let puts = stream::iter(0..count).map(async |number| {
        let payload = hashed(&stack, &number.to_string(), random_bytes(number as u64, 1000));
        store(&stack, &client, &payload, 5).await.unwrap().escrow.0
    });
    let paid_in: u64 = puts.buffer_unordered(16).collect::<Vec<_>>().await.iter().sum();

    let started = Instant::now();
    let warped = stack.warp(7).await;
    println!("{count} deposits were proven in {:.0?}", started.elapsed());
    assert_eq!(warped.unproven, 0);
    assert_eq!(earnings(&stack).await, paid_in);
}
