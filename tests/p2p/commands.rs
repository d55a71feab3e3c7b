//! `holdfast sync`, command by command.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use holdfast_content::{Cid, codec};
use serde_json::{Value, json};

use super::peers::{SyncPeer, converged, tcp};
use crate::harness::{Cli, eventually};

fn vectors() -> Value {
    serde_json::from_str(include_str!("../../p2p/tests/data/sync-vectors.json")).unwrap()
}

fn vector_root(size: usize) -> Value {
    let roots = vectors()["roots"].take();
    roots.as_array().unwrap().iter().find(|case| case["n"] == size).unwrap()["root"].clone()
}

fn vector_cids(size: usize) -> Vec<String> {
    (0..size).map(|i| Cid::of(codec::RAW, format!("doc-{i}").as_bytes()).to_string()).collect()
}

#[tokio::test]
async fn root_prints_the_vectors_roots_however_the_list_was_saved() {
    let cli = Cli::new();
    for size in [0, 1, 65, 1000] {
        cli.write("list.txt", vector_cids(size).join("\n"));
        assert_eq!(vector_root(size), cli.ok(&["sync", "root", "list.txt"]).await);
    }
    let [a, b, c] = vector_cids(3).try_into().unwrap();
    let text =
        format!("\u{feff}# mine\r\n {} \r\n\r\n\"{b}\",\r\nipfs://{a}\r\n{b}", c.to_uppercase());
    cli.write("list.txt", Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)));
    let result = cli.json(&["sync", "root", "list.txt"]).await;
    assert_eq!(result, json!({ "root": vector_root(3), "count": 3 }));
}

#[tokio::test]
async fn root_names_the_line_that_no_set_can_hold() {
    let cli = Cli::new();
    for (line, cause) in [("hello", "is not a CID"), ("bafkqaaa", "32-byte sha2-256")] {
        cli.write("list.txt", format!("{}\n\n{line}\n", vector_cids(1)[0]));
        assert!(cli.fails(&["sync", "root", "list.txt"], cause).await.contains("list.txt, line 3"));
    }
}

#[tokio::test]
async fn a_folder_of_the_first_format_still_opens_and_grows() {
    let cli = Cli::new();
    let saved = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/p2p/state-v1");
    for name in ["peer.json", "journal", "blocks"] {
        cli.write(Path::new("holdfast-sync").join(name), fs::read(saved.join(name)).unwrap());
    }
    let status = cli.json(&["sync", "status"]).await;
    assert_eq!((&status["set"], &status["root"]), (&json!("saved"), &vector_root(2)));
    assert_eq!(status["peer"], "12D3KooWA4Xop1JaT3MHxwYMkCepYsv4iPVopMXwCz5iHYdBfeSB");
    assert_eq!(cli.ok(&["sync", "cat", &vector_cids(2)[1]]).await, "doc-1");

    cli.write("next", "doc-2");
    cli.ok(&["sync", "add", "--codec", "raw", "next"]).await;
    assert_eq!(cli.json(&["sync", "ls"]).await, json!(vector_cids(3)));
    assert_eq!(cli.json(&["sync", "status"]).await["root"], vector_root(3));
}

#[tokio::test]
async fn add_checks_every_file_before_it_adds_any() {
    let cli = Cli::new();
    cli.fails(&["sync", "ls"], "there is no set in holdfast-sync").await;
    cli.write("good", b"\x65hello");
    let cid = cli.ok(&["sync", "add", "good"]).await;
    assert_eq!(cid, Cid::of(codec::CBOR, b"\x65hello").to_string());
    let mode = fs::metadata(cli.path("holdfast-sync/peer.json")).unwrap().permissions().mode();
    assert_eq!(mode & 0o077, 0, "the key is private");

    cli.write("new", [1]);
    let link = [&[0xd8, 42, 0x58, 37, 0][..], &Cid::of(codec::RAW, b"absent").to_bytes()].concat();
    for (bytes, codec, cause) in [
        (b"{\"json\": true}".to_vec(), "cbor", "not CBOR from byte 0"),
        (vec![], "cbor", "it is empty"),
        (vec![1, 2], "cbor", "--sequence takes several"),
        (vec![0; (2 << 20) + 1], "raw", "over the limit of 2"),
        (link, "dag-cbor", "no peer in reach has the block"),
    ] {
        cli.write("bad", bytes);
        cli.fails(&["sync", "add", "--codec", codec, "new", "bad"], cause).await;
    }
    cli.fails(&["sync", "add", "new", "missing"], "cannot read missing").await;
    cli.fails(&["sync", "prove", &cid], "start `holdfast sync run`").await;
    assert_eq!(cli.ok(&["sync", "ls"]).await, cid);
}

#[tokio::test]
async fn run_refuses_what_would_mix_sets_or_share_a_folder_or_a_port() {
    let peer = SyncPeer::start(&[]).await;
    peer.cli.fails(&["sync", "run"], "is in use by another process").await;
    peer.cli.fails(&["sync", "run", "--set", "other"], "holds the set \"test\"").await;
    let cli = Cli::new();
    cli.fails(&["sync", "run", "--set", "x", "--listen", &tcp(peer.port)], "in use").await;
    cli.fails(&["sync", "run", "--set", &"x".repeat(120)], "1 to 119 characters").await;
    let nowhere = "/ip4/127.0.0.1";
    cli.fails(&["sync", "run", "--set", "x", "--announce", nowhere], "cannot announce").await;
    cli.fails(&["sync", "run", "--bootstrap", &tcp(peer.port)], "does not end in /p2p/").await;
}

#[tokio::test]
async fn a_trusting_peer_drops_a_stranger_and_proves_what_it_has_and_lacks() {
    let friend = SyncPeer::start(&[]).await;
    let wary = SyncPeer::start(&["--bootstrap", &friend.address, "--trust", &friend.id]).await;
    let shared = friend.add(0..3).await;
    let mut peers = [friend, wary];
    let root = converged(&peers, 3).await;

    // With the friend's help the stranger's document would arrive, as the friend's own.
    peers[0].kill().await;
    let stranger = SyncPeer::start(&["--bootstrap", &peers[1].address]).await;
    let unwanted = stranger.add(9..10).await;
    let dropped = async || peers[1].status().await["counters"]["dropped"]["untrusted"].as_u64();
    eventually("the stranger is dropped", async || dropped().await > Some(1)).await;
    assert_eq!(peers[1].status().await["root"], root);
    drop(stranger);
    // Only a CID in the DHT can be asked about, and the stranger may not have got that far.
    let (provider, cids) = (peers[1].neighbour().await, [unwanted[0].parse().unwrap()]);
    eventually("the DHT has it", async || provider.announce(&cids).await == [true]).await;

    peers[0].restart().await;
    let [friend, wary] = &peers;
    let proofs = wary.cli.json(&["sync", "prove", &shared[1], "--timeout", "120"]).await;
    assert_eq!(proofs, json!([{ "peer": friend.id, "present": true, "root": root, "count": 3 }]));
    let ask = ["sync", "prove", &unwanted[0], "--from", &wary.id, "--timeout", "120"];
    let table = friend.cli.ok(&ask).await;
    assert!(table.contains(&wary.id) && table.contains("absent"), "{table}");
}
