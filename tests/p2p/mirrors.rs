//! Nodes that copy each other's payloads.

use std::fs;

use holdfast_client::solana::Pubkey;
use holdfast_content::{Cid, codec};
use holdfast_p2p::{
    Identity, Network, NetworkConfig,
    sync::{Config, SyncSet},
};
use serde_json::Value;

use super::peers::{SyncPeer, http_get, identify, metric, tcp};
use crate::harness::{Cli, NodeProcess, Stack, eventually, free_port, random_bytes};

/// Starts the node once, as an operator does to learn its peer ID. Gives that and its address.
async fn introduce(node: &mut NodeProcess) -> (String, String) {
    node.set(&format!("p2p = {{ listen = ['{}'] }}", tcp(free_port())));
    node.start().await;
    let identity = identify(node).await;
    node.terminate().await;
    identity
}

async fn start_with(node: &mut NodeProcess, p2p: &str) {
    node.config["p2p"].as_table_mut().unwrap().extend(p2p.parse::<toml::Table>().unwrap());
    node.start().await;
}

async fn serves(node: &NodeProcess, cid: &str) -> bool {
    http_get(format!("{}/ipfs/{cid}?format=raw", node.url())).await.status().is_success()
}

fn payloads(node: &NodeProcess) -> usize {
    fs::read_dir(node.path("store/payloads")).map_or(0, Iterator::count)
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mirror_serves_while_the_provider_is_down_refills_it_and_lets_go_at_the_end() {
    let (mut stack, hub) = (Stack::without_node().await, SyncPeer::start(&[]).await);
    let mut mirror = stack.add_provider().await.node;
    let ((a, _), (b, _)) =
        (introduce(&mut stack.provider.node).await, introduce(&mut mirror).await);
    let shared = format!("set = 'pins-1'\nbootstrap = ['{}']", hub.address);
    start_with(&mut stack.provider.node, &format!("{shared}\ntrusted = ['{b}']")).await;
    mirror.set("grace = '0s'");
    start_with(&mut mirror, &format!("{shared}\ntrusted = ['{a}']\nmirror = true")).await;

    let large = random_bytes(1, 5 << 20);
    stack.write("site/large", &large);
    stack.write("site/index.html", "hello");
    let put = stack.json(&["put", "site", "--days", "3", "--period", "1", "--yes"]).await;
    let (cid, deposit) = (text(&put["cid"]), text(&put["deposit"]).parse::<Pubkey>().unwrap());
    eventually("the mirror serves it", async || serves(&mirror, &cid).await).await;
    eventually("it is announced", async || metric(&mirror, "dht_announced_total").await >= 3).await;
    let chain = stack.chain.clone();
    let read = async || chain.deposit(&deposit).await.unwrap().value.unwrap();
    stack.jump(1).await;
    eventually("the first period is proven", async || read().await.periods_proven == 1).await;

    stack.provider.node.kill().await;
    let reader = Cli::new();
    reader.ok(&["get", &cid, "--bootstrap", &hub.address, "-o", "site"]).await;
    assert!(fs::read(reader.path("site/large")).unwrap() == large);

    // Only the config and the operator key are left.
    for entry in fs::read_dir(stack.provider.node.path("")).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_dir() {
            fs::remove_dir_all(entry.path()).unwrap();
        } else if entry.file_name() != "operator.json" {
            fs::remove_file(entry.path()).unwrap();
        }
    }
    stack.provider.node.start().await;
    let node = &stack.provider.node;
    eventually("it refills", async || metric(node, "copies_total{reason=\"refilled\"}").await == 1)
        .await;
    let before = read().await;
    stack.jump(1).await;
    eventually("the second is proven", async || read().await.periods_proven == 2).await;
    let after = read().await;
    assert_eq!((after.periods_proven, after.periods_missed), (2, 0));
    assert!(after.paid_out > before.paid_out);
    assert_eq!(metric(node, "sync_documents").await, 1, "its record is the same as before");

    stack.jump(3).await;
    eventually("the mirror lets go", async || payloads(&mirror) == 0).await;
    assert!(!serves(&mirror, &cid).await);
}

/// A pin record, written from the format in docs/p2p.md.
fn pin_record(
    author: &Identity,
    deposit: &Pubkey,
    slot: u64,
    cid: Cid,
    root: [u8; 32],
    size: u64,
) -> Vec<u8> {
    let mut record = minicbor::Encoder::new(Vec::new());
    record.array(8).unwrap().u8(1).unwrap().bytes(&author.key().0).unwrap();
    record.bytes(deposit.as_ref()).unwrap().u64(slot).unwrap().bytes(&cid.to_bytes()).unwrap();
    record.bytes(&root).unwrap().u64(size).unwrap();
    let signature = author.sign(&[b"holdfast pin record\0", &record.writer()[..]].concat());
    record.bytes(&signature).unwrap();
    record.into_writer()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mirror_acts_only_on_a_trusted_authors_record_that_the_chain_bears_out() {
    let stack = Stack::start().await;
    let mut mirror = stack.add_provider().await.node;
    let ((_, address), friend) = (introduce(&mut mirror).await, Identity::generate());
    start_with(
        &mut mirror,
        &format!("set = 'pins'\ntrusted = ['{}']\nmirror = true", friend.key()),
    )
    .await;
    let mut config = NetworkConfig::default();
    config.bootstrap.push(address.parse().unwrap());
    let network = Network::start(friend.clone(), config).await.unwrap();
    let set = SyncSet::open(&network, &stack.path("set"), Config::new("pins")).await.unwrap();

    // A bare piece has no blocks, so the mirror has to find its provider's URL on chain.
    let piece = random_bytes(2, 5000);
    stack.write("file", &piece);
    let put = stack.json(&["put", "file", "--piece", "--days", "1", "--yes"]).await;
    let address: Pubkey = text(&put["deposit"]).parse().unwrap();
    let deposit = stack.chain.deposit(&address).await.unwrap().value.unwrap();
    let (cid, slot) = (deposit.cid.parse().unwrap(), deposit.created_slot);
    let record = |author, address, cid| {
        pin_record(author, address, slot, cid, deposit.piece_root, deposit.size)
    };
    let (stranger, unpaid) = (Identity::generate(), Pubkey::new_unique());
    let mut forged = record(&friend, &address, cid);
    *forged.last_mut().unwrap() ^= 1;
    let refused = [
        record(&friend, &unpaid, cid),
        record(&stranger, &address, cid),
        record(&friend, &address, Cid::of(codec::RAW, b"other")),
        forged,
    ];
    set.add(codec::DAG_CBOR, refused.map(Into::into).to_vec()).await.unwrap();
    for cause in ["untrusted", "mismatch", "malformed"] {
        let series = format!("pin_records_refused_total{{cause=\"{cause}\"}}");
        eventually(cause, async || metric(&mirror, &series).await == 1).await;
    }
    assert_eq!(payloads(&mirror), 0);

    set.add(codec::DAG_CBOR, vec![record(&friend, &address, cid).into()]).await.unwrap();
    let copy = async || http_get(format!("{}/p/{cid}", mirror.url())).await.bytes().await.unwrap();
    eventually("the mirror serves it", async || copy().await == piece).await;
}
