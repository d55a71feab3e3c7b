//! An RPC that behaves as public ones do on a bad day.

use std::{env, time::Duration};

use futures::{StreamExt, stream};
use holdfast_client::{
    Chain, DepositFilter, program,
    solana::{Pubkey, Signer},
};
use rand::{Rng, SeedableRng};
use serde_json::json;

use super::{
    FEE, FUNDS, cid, number, price,
    proxy::{Fault, Proxy, transaction},
};
use crate::harness::{Stack, random_bytes};

/// `HOLDFAST_FAULTY_PUTS=200` makes this the full-size run.
#[tokio::test(flavor = "multi_thread")]
async fn with_a_tenth_of_rpc_calls_faulty_nothing_is_paid_twice_stranded_or_dropped() {
    let count: u64 = env::var("HOLDFAST_FAULTY_PUTS").map_or(12, |count| count.parse().unwrap());
    let mut stack = Stack::without_node().await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    let mut dice = rand_chacha::ChaCha8Rng::seed_from_u64(8);
    rpc.set(move |_| match dice.random_range(0..70) {
        0 => Fault::Status(429),
        1 => Fault::Status(503),
        2 => Fault::RpcError(-32005),
        3 => Fault::LoseReply,
        4 => Fault::Delay(Duration::from_millis(dice.random_range(100..1500))),
        5 | 6 => Fault::Stale,
        _ => Fault::None,
    });
    stack.provider.node.set(&format!("rpc_url = '{}'", rpc.url));
    stack.provider.node.start().await;
    let cli = stack.clone().env("HOLDFAST_URL", &rpc.url);

    let jobs = stream::iter(0..count).map(async |number| {
        let name = format!("file-{number}");
        cli.write(&name, random_bytes(number, 2000));
        let stored = cli.put(&name, 5).await;
        cli.json(&["renew", cid(&stored), "--days", "10", "--yes"]).await;
        (number, stored)
    });
    let stored: Vec<_> = jobs.buffer_unordered(6).collect().await;

    let cost = |status| price(status, 1) + price(status, 2) + number(status, "rent") + 2 * FEE;
    assert_eq!(
        stack.balance().await,
        FUNDS - stored.iter().map(|(_, status)| cost(status)).sum::<u64>()
    );
    assert_eq!(stack.warp(7).await.unproven, 0);
    for status in stack.json(&["ls"]).await.as_array().unwrap() {
        assert_eq!(
            (&status["state"], &status["periods"], &status["periods_proven"]),
            (&json!("active"), &json!(3), &json!(1))
        );
    }
    for (seed, status) in &stored {
        let served =
            reqwest::get(format!("{}/ipfs/{}", stack.node_url(), cid(status))).await.unwrap();
        assert!(served.bytes().await.unwrap() == random_bytes(*seed, 2000));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_listing_needs_an_rpc_that_searches_accounts() {
    let mut stack = Stack::without_node().await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    rpc.on("getProgramAccounts", || Fault::RpcError(-32601));
    stack.provider.node.set(&format!("rpc_url = '{}'", rpc.url));
    stack.provider.node.start().await;
    let cli = stack.clone().env("HOLDFAST_URL", &rpc.url);
    cli.write("file", "content");
    let stored = cli.put("file", 5).await;
    cli.ok(&["renew", cid(&stored), "--days", "5", "--yes"]).await;
    assert_eq!(stack.warp(5).await.proven, 1);
    cli.ok(&["get", cid(&stored), "-o", "copy"]).await;
    cli.ok(&["cancel", cid(&stored), "--yes"]).await;
    cli.fails(&["ls"], "refused getProgramAccounts").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_compute_limit_comes_from_simulation_and_the_priority_fee_stops_at_the_cap() {
    let stack = Stack::start().await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    let (sent, transactions) = std::sync::mpsc::channel();
    rpc.set(move |call| match call.name.as_str() {
        "getRecentPrioritizationFees" => Fault::Edit(|reply| {
            reply["result"] = json!([{ "slot": 1, "prioritizationFee": 900_000_000 }])
        }),
        "sendTransaction" => {
            sent.send(transaction(call)).unwrap();
            Fault::None
        }
        _ => Fault::None,
    });
    stack.write("file", "content");
    let cli =
        stack.clone().env("HOLDFAST_URL", &rpc.url).env("HOLDFAST_MAX_PRIORITY_FEE", "0.000002");
    let stored = cli.put("file", 5).await;

    let transaction = transactions.recv().unwrap();
    assert_eq!(transaction.message.account_keys[0], stack.user.pubkey());
    let limit =
        u32::from_le_bytes(transaction.message.instructions[0].data[1..].try_into().unwrap());
    assert!((5000..60_000).contains(&limit), "{limit}");
    assert_eq!(
        stack.balance().await,
        FUNDS - price(&stored, 1) - number(&stored, "rent") - FEE - 2000
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_throttled_node_carries_on_and_no_log_level_shows_its_rpc_key() {
    let mut stack = Stack::without_node().await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    let mut calls = 0;
    rpc.set(move |_| {
        calls += 1;
        match calls {
            // Longer than a server that has never answered is given.
            1 => Fault::Throttle(3),
            _ if calls % 4 == 0 => Fault::Throttle(0),
            _ => Fault::None,
        }
    });
    let node = &mut stack.provider.node;
    node.set(&format!("rpc_url = '{}/?api-key=hunter2'", rpc.url));
    node.cli = node.cli.clone().env("RUST_LOG", "trace");
    node.start().await;
    stack.write("file", "content");
    stack.put("file", 5).await;
    let log = stack.provider.node.log();
    assert!(log.contains("TRACE") && !log.contains("hunter2"));
}

#[tokio::test(flavor = "multi_thread")]
async fn reads_stay_within_what_a_validator_takes_and_outlast_a_dropped_search() {
    let stack = Stack::start().await;
    stack.write("file", "content");
    let stored = stack.put("file", 5).await;
    let address: Pubkey = stored["deposit"].as_str().unwrap().parse().unwrap();
    let rpc = Proxy::new(stack.localnet.url()).await;
    let mut has_searched = false;
    let count = |list: &serde_json::Value| list.as_array().unwrap().len();
    rpc.set(move |call| match call.name.as_str() {
        "getMultipleAccounts" if count(&call.params[0]) > 100 => Fault::RpcError(-32602),
        "getProgramAccounts" if count(&call.params[1]["filters"]) > 4 => Fault::RpcError(-32602),
        "getProgramAccounts" if !std::mem::replace(&mut has_searched, true) => {
            Fault::RpcError(-32012)
        }
        _ => Fault::None,
    });
    let chain = Chain::new(&rpc.url, program::ID).unwrap();

    let deposits = chain.deposits(&[address; 250]).await.unwrap();
    assert_eq!(deposits.iter().filter(|read| read.value.is_some()).count(), 250);
    for (root, matches) in [(deposits[0].value.as_ref().unwrap().piece_root, 1), ([0; 32], 0)] {
        let filters = [
            DepositFilter::User(stack.user.pubkey()),
            DepositFilter::Provider(stack.provider.address),
            DepositFilter::Cid(cid(&stored).parse().unwrap()),
            DepositFilter::PieceRoot(root),
        ];
        assert_eq!(chain.find_deposits(&filters).await.unwrap().len(), matches);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_search_that_is_cut_short_prunes_no_payload() {
    let mut stack = Stack::without_node().await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    stack.provider.node.set(&format!("rpc_url = '{}'", rpc.url));
    stack.provider.node.start().await;
    stack.write("file", "content");
    stack.put("file", 5).await;
    let node = &mut stack.provider.node;
    node.terminate().await;
    for name in ["index.db", "index.db-wal", "index.db-shm"] {
        let _ = std::fs::remove_file(node.path(name));
    }

    let prune = ["node", "reindex", "--prune"];
    rpc.on("getProgramAccounts", || Fault::Edit(|reply| reply["result"]["value"] = json!([])));
    node.cli.fails(&prune, "only 0 of this provider's 1 deposits").await;
    rpc.heal();
    let report = node.cli.json(&prune).await;
    assert_eq!((&report["deposits"], &report["unclaimed"]), (&json!(1), &json!([])));
}
