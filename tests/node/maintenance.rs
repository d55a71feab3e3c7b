use std::{fs, process::Stdio};

use holdfast_client::{
    keys, program,
    solana::{Keypair, Pubkey, Signer},
};
use holdfast_content::{Cid, codec};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

use super::{
    delete_database, files, flip_a_bit, get, object,
    parcel::{MIB, Parcel, assert_refused, http},
};
use crate::harness::{NodeProcess, SOL, Stack, eventually};

/// The JSON report of a command that must fail.
async fn failing_report(node: &NodeProcess, command: &str) -> Value {
    let outcome = node.cli.run(&["node", command, "--json"]).await;
    assert_eq!(outcome.code, Some(1), "{outcome:?}");
    serde_json::from_str(&outcome.stdout).expect(&outcome.stderr)
}

#[tokio::test]
async fn init_then_run_serves_and_invites_uploads_once_the_provider_names_the_operator() {
    let stack = Stack::without_node().await;
    stack.fails(&["node", "run", "--dir", "new"], "holdfast node init").await;
    let init = ["node", "init", "--dir", "new", "--listen", "127.0.0.1:0"];
    let operator: Pubkey = stack.ok(&init).await.parse().unwrap();
    stack.fails(&init, "it exists").await;

    let mut run = stack.command(&["node", "run", "--dir", "new", "--json"]);
    let mut child = run.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut results = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut logs = BufReader::new(child.stderr.take().unwrap()).lines();
    let parse = |line: Option<String>| serde_json::from_str::<Value>(&line.unwrap()).unwrap();
    let url = parse(results.next_line().await.unwrap())["url"].as_str().unwrap().to_owned();
    let warning = parse(logs.next_line().await.unwrap());
    assert!(
        warning["level"] == "ERROR" && warning["operator"] == operator.to_string(),
        "{warning}"
    );
    let info = async || {
        http().get(format!("{url}/v1/info")).send().await.unwrap().json::<Value>().await.unwrap()
    };
    assert_eq!(info().await["free_space"], 0);
    stack.fails(&["node", "run", "--dir", "new"], "another node is running").await;

    stack.localnet.cheats().set_balance(&operator, SOL).await.unwrap();
    let name_it = |settings: &mut holdfast_client::program::ProviderSettings| {
        (settings.operator, settings.endpoint) = (operator, url.clone());
    };
    stack.provider.update(&stack.chain, name_it).await;
    assert_eq!(info().await["terms"]["accepting"], true);
    assert_eq!(stack.put(stack.write("file", "text"), 5).await["state"], "active");
}

#[tokio::test]
async fn init_takes_the_provider_from_its_flag_then_from_a_typed_key_then_from_the_environment() {
    let stack = Stack::without_node().await;
    let (authority, named) = (Keypair::new(), Pubkey::new_unique().to_string());
    keys::write_new(&stack.path("key.json"), &authority).unwrap();
    let own = program::address::provider(&program::ID, &authority.pubkey());
    for (folder, flags, expected) in [
        ("a", &["--keypair", "key.json", "--provider", &named][..], named.clone()),
        ("b", &["--keypair", "key.json"], own.to_string()),
        ("c", &[], stack.provider.address.to_string()),
    ] {
        let result = stack.json(&[&["node", "init", "--dir", folder], flags].concat()).await;
        assert_eq!(result["provider"], expected);
    }
}

#[tokio::test]
async fn a_config_that_cannot_work_is_refused_by_name_and_without_its_secrets() {
    let mut stack = Stack::start().await;
    let authority = stack.provider.authority.pubkey();
    let node = &mut stack.provider.node;
    node.kill().await;
    for (change, words) in [
        (format!("provider = '{authority}'"), "belongs to the provider"),
        (format!("provider = '{authority}'\ndatabase = 'new.db'"), "set `provider` to its account"),
        ("database = 'new.db'\nrpc_url = 'http://127.0.0.1:1/hunter2'".into(), "unreachable"),
        ("database = 'mysql://me:hunter2@127.0.0.1:1/db'".into(), "postgres://"),
        ("database = 'postgres://me:hunter2@127.0.0.1:x/db'".into(), "invalid port"),
        ("database = 'postgres://me:hunter2@127.0.0.1:1/db'".into(), "refused"),
        ("database = 'operator.json'".into(), "not a database"),
        ("store = 's3://bucket'\ns3.endpoint = 'http://127.0.0.1:1'".into(), "no key for S3"),
        (format!("operator_key = '{}hunter2'", "word ".repeat(11)), "not the key itself"),
        ("operator_key = 'lost.json'".into(), "no key file"),
        (
            "[[pin]]\nname = 'p'\nkind = 'pinata'\nurl = 'http://127.0.0.1:1'".into(),
            "`authorization`",
        ),
    ] {
        let mut config = node.config.clone();
        config.extend(change.parse::<toml::Table>().unwrap());
        node.cli.write("other.toml", config.to_string());
        let error = node.cli.fails(&["node", "run", "--config", "other.toml"], words).await;
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[tokio::test]
async fn check_finds_each_kind_of_damage_and_repairs_it_from_another_provider() {
    let stack = Stack::start().await;
    let node = &stack.provider.node;
    let [flipped, deleted, layered, only] = [1, 2, 3, 4].map(|seed| Parcel::new(seed, 2 * MIB));
    let bare = Parcel::bare(vec![5; 1000]);
    let all = [&flipped, &deleted, &layered, &only, &bare];
    futures::future::join_all(all.map(|parcel| parcel.store(&stack, 30))).await;
    assert_eq!(node.cli.ok(&["node", "check"]).await, "5 sound, 0 repaired, 0 failed");

    let (mut other, (user, _)) = (stack.add_provider().await, stack.add_user().await);
    other.node.start().await;
    for parcel in [&flipped, &deleted, &bare] {
        let upload = parcel.pay_with(&stack, &user, other.address, parcel.args(30)).await;
        upload.to(&other.node).finish().await;
    }
    for parcel in [&flipped, &only, &bare] {
        flip_a_bit(&object(node, "payloads", parcel));
    }
    fs::remove_file(object(node, "payloads", &deleted)).unwrap();
    let layers = fs::read(object(node, "layers", &layered)).unwrap();
    flip_a_bit(&object(node, "layers", &layered));

    let report = failing_report(node, "check").await;
    assert_eq!(report["repaired"].as_array().unwrap().len(), 4, "{report}");
    assert_eq!(report["failed"][0]["cid"], only.cid.to_string());
    assert_eq!(fs::read(object(node, "layers", &layered)).unwrap(), layers);
    for parcel in all {
        assert_eq!(parcel.served(node).await, if parcel.cid == only.cid { 404 } else { 200 });
    }

    // The operator restores the last one from a backup.
    fs::write(object(node, "payloads", &only), &only.bytes).unwrap();
    assert_eq!(node.cli.ok(&["node", "check"]).await, "5 sound, 0 repaired, 0 failed");
    assert_eq!((only.served(node).await, files(node, "payloads").len()), (200, 5));
}

#[tokio::test]
async fn reindex_rebuilds_a_lost_database_and_the_node_goes_on_proving() {
    let mut stack = Stack::start().await;
    let [kept, blocked, rotten, closed] = [1, 2, 3, 4].map(|seed| Parcel::new(seed, 2 * MIB));
    let bare = Parcel::bare(vec![5; 1000]);
    let stored = [&kept, &blocked, &rotten, &bare].map(|parcel| parcel.store(&stack, 30));
    let uploads = futures::future::join_all(stored).await;
    let ended = closed.store(&stack, 2).await;
    stack.jump(3).await;
    ended.close().await;
    let node = &mut stack.provider.node;
    node.cli.ok(&["node", "block", &blocked.cid.to_string()]).await;
    node.kill().await;
    delete_database(node);
    fs::remove_dir_all(node.path("store/layers")).unwrap();
    flip_a_bit(&object(node, "payloads", &rotten));

    let report = failing_report(node, "reindex").await;
    assert_eq!((&report["indexed"], &report["deposits"]), (&json!(4), &json!(3)), "{report}");
    assert_eq!(report["unreadable"][0]["cid"], rotten.cid.to_string());
    assert_eq!(report["missing"], json!([rotten.cid]));
    assert_eq!(report["unclaimed"], json!([closed.cid]));
    node.start().await;
    let node = &stack.provider.node;
    for (parcel, status) in [(&kept, 200), (&bare, 200), (&blocked, 410), (&closed, 404)] {
        assert_eq!(parcel.served(node).await, status);
    }
    assert_eq!(
        get(node, &format!("/ipfs/{}", kept.cid)).await.bytes().await.unwrap().len(),
        2 * MIB
    );

    fs::write(object(node, "payloads", &rotten), &rotten.bytes).unwrap();
    assert_eq!(node.cli.json(&["node", "reindex", "--prune"]).await["indexed"], 1);
    assert_eq!((rotten.served(node).await, files(node, "payloads").len()), (200, 4));
    stack.jump(2).await;
    let proven = async || uploads[0].deposit().await.unwrap().periods_proven == 1;
    eventually("a period is proven", proven).await;
}

#[tokio::test]
async fn reindex_brings_a_database_from_the_middle_of_an_upload_up_to_date() {
    let mut stack = Stack::start().await;
    let parcel = Parcel::new(1, 3 * MIB);
    let upload = parcel.pay(&stack, 5).await;
    let node = &mut stack.provider.node;
    upload.send_part(0..MIB).await;
    node.terminate().await;
    let backup = fs::read(node.path("index.db")).unwrap();
    node.start().await;
    upload.finish().await;
    node.terminate().await;

    fs::write(node.path("index.db"), backup).unwrap();
    assert_eq!(node.cli.ok(&["node", "reindex"]).await, "Payloads indexed: 1. Deposits held: 1.");
    node.start().await;
    eventually("it is served", async || parcel.served(node).await == 200).await;
    let file = get(node, &format!("/ipfs/{}", parcel.cid)).await.bytes().await.unwrap();
    assert_eq!(file.len(), 3 * MIB);
}

#[tokio::test]
async fn a_block_in_demand_is_gone_once_it_is_taken_down_and_the_rest_of_its_payload_is_not() {
    let stack = Stack::start().await;
    let node = &stack.provider.node;
    let [kept, gone] = ["kept", "gone"].map(|name| {
        stack.write(format!("folder/{name}"), name);
        Cid::of(codec::RAW, name.as_bytes()).to_string()
    });
    stack.put("folder", 5).await;
    let status = async |cid: &str| get(node, &format!("/ipfs/{cid}?format=raw")).await.status();
    assert_eq!(status(&gone).await, 200);
    let demand = async {
        loop {
            assert_eq!(status(&kept).await, 200);
            status(&gone).await;
        }
    };
    let take_down = async {
        node.cli.ok(&["node", "block", &gone]).await;
        for _ in 0..50 {
            assert_eq!(status(&gone).await, 410);
        }
    };
    tokio::select! { () = demand => {}, () = take_down => {} }
}

#[tokio::test]
async fn blocked_content_is_gone_in_every_spelling_and_is_not_taken_again() {
    let stack = Stack::start().await;
    let (node, parcel) = (&stack.provider.node, Parcel::new(1, 2 * MIB));
    parcel.store(&stack, 5).await;
    let status = async || get(node, &format!("/ipfs/{}", parcel.cid)).await.status().as_u16();
    let v0 = parcel.cid.to_v0().unwrap();
    assert_eq!(node.cli.json(&["node", "block", &v0]).await["payloads"], 1);
    assert_eq!((status().await, parcel.served(node).await), (410, 410));

    let (user, _) = stack.add_user().await;
    let again = parcel.pay_with(&stack, &user, stack.provider.address, parcel.args(5)).await;
    assert_refused(again.send(0).await, 410, "blocked", "taken this content down").await;
    node.cli.ok(&["node", "unblock", &parcel.cid.to_string()]).await;
    assert_eq!((status().await, parcel.served(node).await), (200, 200));
}
