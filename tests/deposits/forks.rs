//! Forks, and servers that are on another slot than their neighbours. The embedded chain has
//! neither, so a proxy gives the answers that Agave's RPC would.

use holdfast_client::{
    Chain, Client, PutPlan,
    program::{self, DepositState},
    solana::{Signer, Transaction},
    term,
};
use serde_json::{Value, json};

use super::{
    FEE, FUNDS, hashed, number, price,
    proxy::{Fault, Proxy, transaction},
};
use crate::harness::{Stack, eventually};

async fn signed_deposit(stack: &Stack) -> Transaction {
    let (client, user) = (Client::new(stack.chain.clone()), stack.user.pubkey());
    let (payload, term) = (hashed(stack, "file", "content"), term(5, None).unwrap());
    let plan = client.plan_put(&payload, &user, Some(&stack.provider.address), term).await;
    let Ok(PutPlan::Pay(order)) = plan else { panic!("{plan:?}") };
    let mut transaction = client.deposit_transaction(&order).await.unwrap();
    transaction.sign(&[&stack.user], transaction.message.recent_blockhash);
    transaction
}

fn no_such_blockhash(reply: &mut Value) {
    reply["result"]["value"] = false.into();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_payment_that_ran_only_on_a_dropped_fork_is_made_again_with_a_higher_bid() {
    let stack = Stack::start().await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    let (sent, transactions) = std::sync::mpsc::channel();
    let (mut doomed, mut is_replaced) = (None, false);
    rpc.set(move |call| match call.name.as_str() {
        "sendTransaction" if *doomed.get_or_insert(transaction(call)) == transaction(call) => {
            Fault::Status(502)
        }
        "sendTransaction" => {
            is_replaced = true;
            sent.send(transaction(call)).unwrap();
            Fault::None
        }
        "getSignatureStatuses" if !is_replaced => Fault::Edit(|reply| {
            let slot = reply["result"]["context"]["slot"].clone();
            reply["result"]["value"] =
                json!([{ "slot": slot, "err": null, "confirmationStatus": "processed" }]);
        }),
        _ => Fault::None,
    });
    stack.write("file", "content");
    let stored = stack.clone().env("HOLDFAST_URL", &rpc.url).put("file", 5).await;

    let budget = transactions.try_iter().last().unwrap().message.instructions;
    let limit = u32::from_le_bytes(budget[0].data[1..].try_into().unwrap());
    let bid = u64::from_le_bytes(budget[1].data[1..].try_into().unwrap());
    assert!(bid >= 10_000, "{bid}");
    let fees = FEE + (u64::from(limit) * bid).div_ceil(1_000_000);
    assert_eq!(stack.balance().await, FUNDS - price(&stored, 1) - number(&stored, "rent") - fees);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_blockhash_that_the_server_has_not_reached_is_not_taken_for_an_expired_one() {
    let stack = Stack::start().await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    let mut has_caught_up = false;
    rpc.set(move |call| match call.name.as_str() {
        "isBlockhashValid" if !std::mem::replace(&mut has_caught_up, true) => {
            Fault::Edit(no_such_blockhash)
        }
        "sendTransaction" if !has_caught_up => Fault::Status(502),
        _ => Fault::None,
    });
    let lagging = Chain::new(&rpc.url, program::ID).unwrap();
    lagging.submit(&signed_deposit(&stack).await).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_is_behind_or_keeps_no_history_cannot_call_a_payment_lost() {
    let stack = Stack::start().await;
    let rpc = Proxy::new(stack.localnet.url()).await;
    let (mut checks, mut stale_answers_left) = (0, 2);
    rpc.set(move |call| match call.name.as_str() {
        "isBlockhashValid" => {
            checks += 1;
            if checks > 1 { Fault::Edit(no_such_blockhash) } else { Fault::None }
        }
        "getSignatureStatuses" if call.params[1]["searchTransactionHistory"] == true => {
            Fault::RpcError(-32011)
        }
        "getSignatureStatuses" if stale_answers_left > 0 => {
            stale_answers_left -= i32::from(checks > 1);
            Fault::Edit(|reply| {
                reply["result"] = json!({ "context": { "slot": 0 }, "value": [null] })
            })
        }
        _ => Fault::None,
    });
    let balanced = Chain::new(&rpc.url, program::ID).unwrap();
    balanced.submit(&signed_deposit(&stack).await).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_accept_that_the_cluster_rolls_back_is_sent_again_and_the_payload_stays() {
    let stack = Stack::start().await;
    stack.chain.submit(&signed_deposit(&stack).await).await.unwrap();
    let (client, payload) = (Client::new(stack.chain.clone()), hashed(&stack, "file", "content"));
    let address = client.deposit_address(&stack.user.pubkey(), &payload.cid());
    let pending = stack.chain.account(&address).await.unwrap().value.unwrap();
    client.upload(&payload, &address, &stack.user, &|_| {}).await.unwrap();

    let cheats = stack.localnet.cheats();
    cheats.set_account(&address, &program::ID, pending.lamports, &pending.data).await.unwrap();
    stack.jump(5).await;
    let deposit = async || stack.chain.deposit(&address).await.unwrap().value.unwrap();
    eventually("it is accepted again", async || deposit().await.state == DepositState::Active)
        .await;
    stack.warp(6).await;
    assert_eq!(deposit().await.periods_proven, 1);
}
