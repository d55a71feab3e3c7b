//! Nodes that lie, and clients and nodes that are killed.

use std::{
    process::Stdio,
    sync::{Arc, Mutex},
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use holdfast_client::solana::Signer;
use serde_json::{Value, json};

use super::{
    FEE, NAME, add, assert_level, bundle, file, names, put, segments, status_of, with_copies,
};
use crate::{
    deposits::proxy::{Fault, Proxy},
    harness::{Stack, eventually},
};

async fn before_node(stack: &Stack) -> Proxy {
    let proxy = Proxy::new(&stack.node_url()).await;
    stack.provider.update(&stack.chain, |settings| settings.endpoint = proxy.url.clone()).await;
    proxy
}

fn answering(proxy: &Proxy, route: &'static str, fault: fn() -> Fault) {
    proxy.set(move |call| if call.name.contains(route) { fault() } else { Fault::None });
}

fn flip_a_bit(answer: &mut Value) {
    let mut proof = BASE64_STANDARD.decode(answer["proof"].as_str().unwrap()).unwrap();
    proof[0] ^= 1;
    answer["proof"] = json!(BASE64_STANDARD.encode(proof));
}

/// What the user has parted with and the bundle does not hold.
async fn fees(stack: &Stack, funds: u64) -> u64 {
    let held: u64 = bundle(stack).await.iter().map(|it| it.escrow.0 + it.rent.0).sum();
    funds - stack.balance().await - held
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_lies_gets_nothing_signed_and_nothing_believed() {
    let stack = with_copies(1, 1).await;
    add(&stack, 1, 1000).await;
    let (proxy, funds, name) =
        (before_node(&stack).await, stack.balance().await, file(&stack, 2, 10));
    answering(&proxy, "/excerpt", || Fault::Edit(flip_a_bit));
    stack.fails(&put(&name), "does not lie under").await;
    stack.fails(&["ls", "--bundle", NAME], "does not lie under").await;
    assert_eq!(stack.balance().await, funds);

    // The proof is a true one, of a page that leaves the first entry out.
    let (copy, node) = (bundle(&stack).await[0].clone(), stack.node_url());
    let page = format!("{node}/v1/bundles/{}/excerpt?size={}&from=500", copy.cid, copy.size);
    let page = reqwest::get(page).await.unwrap().text().await.unwrap();
    assert!(page.contains("[["), "{page}");
    proxy.set(
        move |call| {
            if call.name.contains("/excerpt") { Fault::Text(page.clone()) } else { Fault::None }
        },
    );
    stack.fails(&["ls", "--bundle", NAME], "does not lie under").await;

    let claim = json!([stack.ok(&["hash", &name]).await]).to_string();
    proxy.set(
        move |call| {
            if call.name.contains("/lookup") { Fault::Text(claim.clone()) } else { Fault::None }
        },
    );
    assert_eq!(stack.json(&put(&name)).await["plan"], "pay");
    assert_eq!(names(&stack).await, ["file-0", "file-1", "file-2"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_addition_that_its_node_refuses_is_refunded() {
    let stack = with_copies(1, 1).await;
    let (proxy, funds) = (before_node(&stack).await, stack.balance().await);
    answering(&proxy, "/payload", || Fault::Status(500));
    stack.fails(&put(&file(&stack, 1, 10)), "its price is refunded").await;
    assert_eq!(funds - stack.balance().await, 2 * FEE);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_provider_that_drops_an_addition_is_not_paid_again() {
    let stack = with_copies(1, 1).await;
    let (node, rpc) = (before_node(&stack).await, Proxy::new(stack.localnet.url()).await);
    let cli = stack.clone().env("HOLDFAST_URL", &rpc.url);
    // It drops during the upload, and then before the client has seen its own payment.
    for (round, slow, route) in [(1, &node, "/payload"), (2, &rpc, "getSignatureStatuses")] {
        node.heal();
        answering(slow, route, || Fault::Delay(Duration::from_secs(5)));
        let drop = async {
            let waits = || async { bundle(&stack).await[0].deposit_account().waiting().is_some() };
            eventually("the addition is paid", waits).await;
            let (key, copies) = (&stack.provider.operator, bundle(&stack).await);
            let drop =
                stack.chain.instructions().drop_addition(key.pubkey(), copies[0].deposit_account());
            stack.chain.send(&[drop], key).await.unwrap();
        };
        let name = file(&stack, round, 10);
        let command = put(&name);
        tokio::join!(cli.fails(&command, "its price waits in the bundle"), drop);
        let revision = bundle(&stack).await[0].deposit_account().mark().revision;
        assert_eq!(u64::from(revision), 2 * round);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_segment_that_was_never_accepted_is_deleted_once_it_no_longer_waits() {
    let mut stack = with_copies(1, 1).await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    rpc.set(
        |call| if call.name == "sendTransaction" { Fault::RpcError(-32602) } else { Fault::None },
    );
    stack.provider.node.kill().await;
    stack.provider.node.set(&format!("rpc_url = '{}'\nlimits.abandoned_after = '5s'", rpc.url));
    stack.provider.node.start().await;
    stack.fails(&put(&file(&stack, 1, 10)), "its price is refunded").await;
    let count = || segments(&stack.provider.node, &stack.user.pubkey()).len();
    assert_eq!(count(), 2);
    eventually("the segment is deleted", || async { count() == 1 }).await;
    assert_level(&stack).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_is_killed_at_any_step_pays_nothing_twice_and_forks_no_copy() {
    let stack = Stack::with_nodes(2).await;
    let (funds, node, rpc) =
        (stack.balance().await, before_node(&stack).await, Proxy::new(stack.localnet.url()).await);
    let cli = stack.clone().env("HOLDFAST_URL", &rpc.url);
    let steps =
        [(&rpc, "sendTransaction"), (&rpc, "sendTransaction"), (&node, "HEAD"), (&node, "PATCH")];
    for (seed, (proxy, step)) in (0..).zip(steps) {
        let name = file(&stack, seed, 1_200_000);
        let command = [&put(&name)[..], &["--copies", "2"]].concat();
        proxy
            .set(move |call| if call.name.starts_with(step) { Fault::Freeze } else { Fault::None });
        let mut child =
            cli.command(&command).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        proxy.froze().await;
        child.kill().await.unwrap();
        proxy.heal();
        stack.ok(&command).await;
    }
    assert_eq!(names(&stack).await, ["file-0", "file-1", "file-2", "file-3"]);
    assert_level(&stack).await;
    assert!(bundle(&stack).await.iter().all(|it| it.account.refunded == 0 && it.size < 4_810_000));
    assert!(fees(&stack, funds).await <= 8 * FEE);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_addition_that_was_left_waiting_is_replaced_and_refunded_by_the_next() {
    let stack = Stack::with_nodes(1).await;
    let (funds, node) = (stack.balance().await, before_node(&stack).await);
    add(&stack, 0, 10).await;
    node.set(|call| if call.name.starts_with("HEAD") { Fault::Freeze } else { Fault::None });
    let mut child =
        stack.command(&put(&file(&stack, 1, 10))).stderr(Stdio::null()).spawn().unwrap();
    node.froze().await;
    child.kill().await.unwrap();
    node.heal();
    add(&stack, 2, 10).await;
    assert_eq!(names(&stack).await, ["file-0", "file-2"]);
    assert_eq!(fees(&stack, funds).await, 3 * FEE);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_is_killed_before_or_after_its_accept_loses_nothing() {
    let mut stack = with_copies(1, 1).await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    stack.provider.node.kill().await;
    stack.provider.node.set(&format!("rpc_url = '{}'", rpc.url));
    stack.provider.node.start().await;
    for (seed, lands) in [(1, false), (2, true)] {
        let (size, has_sent) = (bundle(&stack).await[0].size, Arc::new(Mutex::new(false)));
        let sent = has_sent.clone();
        rpc.set(move |call| match call.name.as_str() {
            "sendTransaction" => {
                *sent.lock().unwrap() = true;
                if lands { Fault::Freeze } else { Fault::Status(503) }
            }
            // So that it cannot learn that its transaction has landed.
            _ if *sent.lock().unwrap() => Fault::Status(503),
            _ => Fault::None,
        });
        let (cli, name) = (stack.clone(), file(&stack, seed, 200_000));
        let client = tokio::spawn(async move { cli.ok(&put(&name)).await });
        eventually("the node sends its accept", async || *has_sent.lock().unwrap()).await;
        eventually("it lands if it can", async || (bundle(&stack).await[0].size > size) == lands)
            .await;
        stack.provider.node.kill().await;
        rpc.heal();
        stack.provider.node.start().await;
        let cid = client.await.unwrap();
        assert_eq!(status_of(&stack.provider.node, &cid).await, 200);
    }
    assert_eq!(bundle(&stack).await[0].account.refunded, 0);
    assert_level(&stack).await;
}
