//! Public CARs of other tools, in the folder that `HOLDFAST_FIXTURES` names, as its `index.json`
//! describes them.

use std::{collections::HashMap, fs, path::PathBuf};

use holdfast_content::{Cid, car::Decoder};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::download;
use crate::harness::{Cli, Stack};

/// Each fixture's path and description.
fn fixtures() -> Vec<(String, Value)> {
    let folder = std::env::var_os("HOLDFAST_FIXTURES").expect("HOLDFAST_FIXTURES is not set");
    let folder = PathBuf::from(folder).canonicalize().unwrap();
    let index: Vec<Value> =
        serde_json::from_slice(&fs::read(folder.join("index.json")).unwrap()).unwrap();
    assert!(index.len() > 20);
    let path = |fixture: &Value| folder.join(text(&fixture["file"])).to_str().unwrap().to_owned();
    index.into_iter().map(|fixture| (path(&fixture), fixture)).collect()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn blocks(mut car: &[u8]) -> HashMap<Cid, bytes::Bytes> {
    let mut decoder = Decoder::new();
    std::iter::from_fn(|| decoder.next_block(&mut car).unwrap()).collect()
}

fn count_entries(path: PathBuf) -> usize {
    let inside =
        (!path.is_symlink()).then(|| fs::read_dir(path).ok()).flatten().into_iter().flatten();
    1 + inside.map(|entry| count_entries(entry.unwrap().path())).sum::<usize>()
}

#[tokio::test]
#[ignore = "needs HOLDFAST_FIXTURES"]
async fn every_unixfs_fixture_unpacks_to_its_listed_files_or_names_its_missing_block() {
    for (car, fixture) in fixtures() {
        let Some(listed) = fixture["unixfs"].as_array() else { continue };
        let cli = Cli::new();
        if fixture["complete"] == false {
            let missing: Cid = text(&fixture["missing"][0]).parse().unwrap();
            cli.fails(&["unpack", &car, "-o", "out"], &missing.to_string()).await;
            assert_eq!(count_entries(cli.path("")), 1);
            continue;
        }
        cli.ok(&["unpack", &car, "-o", "out"]).await;
        assert_eq!(count_entries(cli.path("out")), listed.len(), "{car}");
        for entry in listed {
            let path: PathBuf = cli.path("out").join(text(&entry["path"])).components().collect();
            match text(&entry["type"]) {
                "directory" => assert!(path.is_dir()),
                "symlink" => {
                    assert_eq!(fs::read_link(path).unwrap().as_os_str(), text(&entry["target"]))
                }
                "file" => assert_eq!(
                    entry["sha256"],
                    hex::encode(Sha256::digest(fs::read(path).unwrap()))
                ),
                _ => text(&entry["cid"])
                    .parse::<Cid>()
                    .unwrap()
                    .verify(&fs::read(path).unwrap())
                    .unwrap(),
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs HOLDFAST_FIXTURES"]
async fn every_complete_fixture_is_stored_under_its_root() {
    let stack = Stack::start().await;
    for (car, fixture) in fixtures().into_iter().filter(|(_, fixture)| fixture["complete"] == true)
    {
        // Several fixtures hold one DAG, which one user could pay for only once.
        let (_, user) = stack.add_user().await;
        let put = ["put", &car, "--car", "--days", "5", "--yes"];
        let roots = fixture["roots"].as_array().unwrap();
        if roots.len() > 1 {
            user.fails(&put, "--root").await;
        }
        let mut served = HashMap::new();
        for root in roots.iter().map(text) {
            let choice = if roots.len() > 1 { &["--root", root][..] } else { &[] };
            let stored = user.json(&[&put, choice].concat()).await;
            assert_eq!(stored["cid"], root.parse::<Cid>().unwrap().to_string(), "{car}");
            assert!(text(&stored["state"]).eq_ignore_ascii_case("active"), "{car}");
            served.extend(blocks(
                &download(format!("{}/p/{}", stack.node_url(), text(&stored["piece"]))).await,
            ));
        }
        let mut held = blocks(&fs::read(&car).unwrap());
        held.retain(|cid, _| cid.inline_block().is_none());
        assert!(served == held, "{car}: {} of {} blocks", served.len(), held.len());
    }
}
