//! A node's folder as each release wrote it. They must open for good, so they are never rewritten.

use std::{fs, path::Path};

use holdfast_client::solana::{Keypair, Pubkey};
use holdfast_content::{Cid, codec};
use sqlx::Connection;

use super::get;
use crate::harness::NodeProcess;

const SITE: &str = "bafybeiejlpgeyyq7lcz2cfkiax5kjkhq2dy2ej5swmckpdusw4cvvsmmwu";
const BLOG: &str = "bafybeigdcg7pksx2zk5336vrfsktjodlr4rbfz37qr3koc5xboxe5ekv24";
const BARE_PIECE: &str = "bafkzcibcoibc4j2mh2nnrd5avvago5gbjdgnctcqmhmsetqxnm5cj3livqruojq";
const BLOCKED: &str = "bafkreifoxmlltdp57lgvc54gwnxjylzhximmyc262rfvrecy2x7aeoqsee";

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        match entry.path() {
            folder if folder.is_dir() => copy_folder(&folder, &target),
            file => drop(fs::copy(file, target).unwrap()),
        }
    }
}

/// Its chain is long gone, and a node starts without one.
fn use_saved_config(node: &mut NodeProcess) {
    let listen = node.config["listen"].clone();
    node.config = fs::read_to_string(node.path("node.toml")).unwrap().parse().unwrap();
    node.config["listen"] = listen;
}

/// What the index says is stored, for which deposit and until when, and what is blocked.
async fn records(node: &NodeProcess) -> Vec<String> {
    let url = format!("sqlite://{}", node.path("index.db").display());
    let mut index = sqlx::SqliteConnection::connect(&url).await.unwrap();
    let query = "
        SELECT printf('%s %s', name, value) FROM identity
        UNION SELECT printf('%d %s %s %d %s', id, cid, hex(piece_root), size, state) FROM payloads
        UNION SELECT printf('%s %d %d %d', hex(multihash), payload, start, length) FROM blocks
        UNION SELECT printf('%s %d %s %d %d', address, created_slot, owner, payload, ends_at) FROM holds
        UNION SELECT printf('%s %s', hex(target), cid) FROM takedowns
        UNION SELECT printf('%d', stored_bytes) FROM totals";
    let records = sqlx::query_scalar(query).fetch_all(&mut index).await.unwrap();
    index.close().await.unwrap();
    records
}

#[tokio::test]
async fn a_config_database_and_store_of_format_1_are_served_and_verified() {
    let mut node = NodeProcess::configure("", &Pubkey::default(), &Keypair::new());
    copy_folder(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/node/format-1"),
        &node.path(""),
    );
    use_saved_config(&mut node);
    let released = records(&node).await;
    assert_eq!(released.len(), 15);
    assert_eq!(node.cli.ok(&["node", "check"]).await, "3 sound, 0 repaired, 0 failed");

    node.start().await;
    let text = async |path: String| get(&node, &path).await.text().await.unwrap();
    assert_eq!(text(format!("/ipfs/{SITE}/hello.txt")).await, "hello\n");
    assert_eq!(text(format!("/ipfs/{SITE}/lines.txt")).await, "line\n".repeat(27_000));
    assert_eq!(text(format!("/p/{BARE_PIECE}")).await, "a bare piece\n");
    assert_eq!(get(&node, &format!("/ipfs/{BLOCKED}")).await.status(), 410);
    let takedown = fs::read_dir(node.path("store/takedowns")).unwrap().next().unwrap().unwrap();
    assert_eq!(fs::read_to_string(takedown.path()).unwrap().parse::<Cid>(), BLOCKED.parse());

    assert_kept(&released, node).await;
}

#[tokio::test]
async fn a_bundle_and_a_named_folder_of_format_2_are_served_and_verified() {
    let mut node = NodeProcess::configure("", &Pubkey::default(), &Keypair::new());
    // An archive, since a segment's path is too long for some checkouts.
    node.cli.write("saved.tar.gz", include_bytes!("format-2.tar.gz"));
    assert_eq!(node.cli.shell("tar -xzf saved.tar.gz").await.code, Some(0));
    use_saved_config(&mut node);
    let released = records(&node).await;
    assert_eq!(node.cli.ok(&["node", "check"]).await, "2 sound, 0 repaired, 0 failed");

    node.start().await;
    let read = async |path: String| get(&node, &format!("/ipfs/{path}")).await;
    let [one, two, blocked] =
        ["one\n", "two\n", "gone\n"].map(|text| Cid::of(codec::RAW, text.as_bytes()).to_string());
    for (path, text) in [(one, "one\n"), (two, "two\n"), (format!("{BLOG}/hello.txt"), "hello\n")] {
        assert_eq!(read(path).await.text().await.unwrap(), text);
    }
    assert_eq!(read(blocked).await.status(), 410);
    assert_kept(&released, node).await;
}

async fn assert_kept(released: &[String], mut node: NodeProcess) {
    node.terminate().await;
    let migrated = records(&node).await;
    let lost = Vec::from_iter(released.iter().filter(|record| !migrated.contains(record)));
    assert!(lost.is_empty(), "the migrations lost {lost:#?}");
}
