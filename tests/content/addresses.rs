//! `hash`, `verify` and `cid`.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::Value;
use sha2::{Digest, Sha256};

use super::piped;
use crate::harness::{Cli, random_bytes};

const HELLO: &str = "bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e";
const HELLO_V0: &str = "Qmf412jQZiuVUtdgnB36FXFX7xg5V6KEbSJ4dpQuhkLyfD";

fn unixfs_vector(name: &str) -> Value {
    let file = include_str!("../../content/tests/vectors/unixfs.json");
    let vectors: Vec<Value> = serde_json::from_str(file).unwrap();
    vectors.into_iter().find(|vector| vector["name"] == name).unwrap()
}

#[tokio::test]
async fn hash_prints_the_cid_of_each_profile_for_a_file_and_for_standard_input() {
    let (cli, vector) = (Cli::new(), unixfs_vector("file-hello-world"));
    cli.write("input", "hello world");
    assert_eq!(cli.ok(&["hash", "input"]).await, HELLO);
    for (key, flags) in [("expected", &[][..]), ("wrapped", &["--wrap", "--stdin-name", "input"])] {
        for (profile, cid) in vector[key].as_object().unwrap() {
            let args = |path| [&["hash", path, "--profile", profile], flags].concat();
            assert_eq!(*cid, cli.ok(&args("input")).await);
            let from_stdin = piped(&cli, &args("-"), b"hello world").await;
            assert_eq!(from_stdin, format!("{}\n", cid.as_str().unwrap()).as_bytes());
        }
    }
}

#[tokio::test]
async fn hash_counts_the_dot_files_that_it_leaves_out_and_hidden_takes_them() {
    let (cli, vector) = (Cli::new(), unixfs_vector("dot-names-only"));
    cli.write("input/.a", "entry 0\n");
    cli.write("input/.b", "entry 1\n");
    let plain = cli.run(&["hash", "input"]).await;
    assert_eq!(vector["expected"]["unixfs-v1-2025"], plain.stdout.trim());
    assert!(plain.stderr.contains("Left out 2 dot files"), "{plain:?}");
    let hidden = cli.run(&["hash", "input", "--hidden"]).await;
    assert_eq!(vector["withHidden"]["unixfs-v1-2025"], hidden.stdout.trim());
    assert_eq!(hidden.stderr, "");
}

#[tokio::test]
async fn hash_names_a_file_that_it_may_not_read_even_an_empty_one() {
    for content in ["secret", ""] {
        let cli = Cli::new();
        let locked = cli.write("input/locked", content);
        fs::set_permissions(&locked, fs::Permissions::from_mode(0o000)).unwrap();
        let mut command = cli.command(&["hash", "input"]);
        if fs::read(&locked).is_ok() {
            // Root reads anything, until it gives up that capability.
            command = tokio::process::Command::new("setpriv");
            command.args([
                "--bounding-set=-all",
                "--inh-caps=-all",
                env!("CARGO_BIN_EXE_holdfast"),
                "hash",
            ]);
            command.arg(cli.path("input"));
        }
        let output = command.output().await.unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && stderr.contains("input/locked\": Permission denied"),
            "{stderr}"
        );
    }
}

#[tokio::test]
async fn a_piece_is_hashed_and_verified_in_each_spelling() {
    let cli = Cli::new();
    let vectors: Vec<Value> =
        serde_json::from_str(include_str!("../../content/tests/vectors/piece.json")).unwrap();
    let vector = vectors.iter().find(|vector| vector["tree"]["zeros"] == 128).unwrap();
    cli.write("zeros", [0; 128]);
    cli.write("more-zeros", [0; 129]);
    cli.write("ones", [1; 128]);
    let v1 = cli.ok(&["hash", "zeros", "--piece"]).await;
    let v2 = cli.ok(&["hash", "zeros", "--piece-v2"]).await;
    let prova = cli.ok(&["hash", "zeros", "--piece", "--prova"]).await;
    assert_eq!([&vector["expected"]["piece-v1"], &vector["expected"]["piece-v2"]], [&v1, &v2]);
    assert_eq!(prova, v1.replace("baga6ea4seaq", "baga6ea4reaq"));
    for cid in [&v1, &v2, &prova] {
        cli.ok(&["verify", cid, "zeros"]).await;
        cli.fails(&["verify", cid, "ones"], "mismatch").await;
        assert_eq!(cli.json(&["cid", cid]).await["piece"], v1);
        assert!(!cli.ok(&["cid", cid]).await.contains(&prova));
        assert!(cli.ok(&["cid", cid, "--prova"]).await.contains(&prova));
    }
    cli.fails(&["verify", &v2, "more-zeros"], "mismatch").await;
    cli.fails(&["hash", ".", "--piece"], "is a directory").await;
}

#[tokio::test]
async fn a_whole_object_has_the_sha256_of_its_exact_bytes() {
    let cli = Cli::new();
    let json = format!("{{ \"b\": 1.0,\r\n\"a\": \"{}\" }}", "x".repeat(3 << 20));
    cli.write("a.json", &json);
    cli.write("b.json", format!("{json}\n"));
    for codec in ["raw", "json"] {
        let cid = cli.ok(&["hash", "a.json", "--codec", codec]).await;
        let facts = cli.json(&["cid", &cid]).await;
        assert_eq!(
            [&facts["codec"], &facts["digest"]],
            [codec, &hex::encode(Sha256::digest(&json))]
        );
        cli.ok(&["verify", &cid, "a.json", "--strict", "--codec", codec]).await;
        cli.fails(&["verify", &cid, "b.json"], "mismatch").await;
        cli.fails(&["verify", &cid.to_uppercase(), "a.json", "--strict"], "not strict").await;
    }
    cli.write("broken.json", "{");
    cli.fails(&["hash", "broken.json", "--codec", "json"], "not JSON").await;
}

#[tokio::test]
async fn verify_finds_the_profile_and_notices_one_changed_byte() {
    let cli = Cli::new();
    let mut bytes = random_bytes(1, 1_500_000);
    cli.write("input/large", &bytes);
    cli.write("input/.dot", "x");
    fs::create_dir(cli.path("input/empty")).unwrap();
    let mut cids = Vec::new();
    for profile in ["unixfs-v1-2025", "storacha", "unixfs-v0-2015"] {
        for hidden in [&[][..], &["--hidden"]] {
            let cid = cli.ok(&[&["hash", "input", "--profile", profile], hidden].concat()).await;
            assert_eq!(
                cli.json(&["verify", &format!(" ipfs://{cid} "), "input"]).await["as"],
                profile
            );
            cids.push(cid);
        }
    }
    bytes[1_400_000] ^= 1;
    cli.write("input/large", &bytes);
    for cid in cids {
        cli.fails(&["verify", &cid, "input"], "mismatch").await;
    }
}

#[tokio::test]
async fn cid_explains_any_spelling_and_builds_one_from_a_digest() {
    let cli = Cli::new();
    let facts = cli.json(&["cid", &format!("https://example.org/ipfs/{HELLO_V0}")]).await;
    let [v1, digest] = ["cid", "digest"].map(|key| facts[key].as_str().unwrap());
    assert_eq!(facts["version"], 0);
    assert_eq!([&facts["codec"], &facts["hash"], &facts["v0"]], ["dag-pb", "sha2-256", HELLO_V0]);
    assert_eq!(facts["deposit_seed"], hex::encode(Sha256::digest(v1)));
    assert_eq!(cli.json(&["cid", facts["base36"].as_str().unwrap()]).await["cid"], v1);
    assert_eq!(
        cli.ok(&["cid", "--from-digest", digest, "--codec", "dag-pb", "--hash", "sha2-256"]).await,
        v1
    );
    cli.fails(
        &["cid", "--from-digest", digest, "--codec", "git-raw", "--hash", "sha1"],
        "20 bytes",
    )
    .await;
    cli.fails(&["cid", "hello"], "is not a CID").await;

    cli.write("file", "");
    let sha1 = cli
        .ok(&["cid", "--from-digest", &digest[..40], "--codec", "git-raw", "--hash", "sha1"])
        .await;
    cli.fails(&["verify", &sha1, "file"], "uses the hash sha1").await;
}
