//! Snapshots of what scripts rely on. After a change that only adds, run these tests with
//! `HOLDFAST_BLESS=1` and commit the new files.

use std::{collections::BTreeSet, env, fs, path::Path};

use serde_json::Value;

use crate::harness::{Cli, Stack};

fn compare(name: &str, actual: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/interface").join(name);
    if env::var_os("HOLDFAST_BLESS").is_some() {
        fs::write(&path, actual).unwrap();
    }
    let saved = fs::read_to_string(&path).unwrap();
    let difference = saved.lines().zip(actual.lines()).find(|(saved, actual)| saved != actual);
    assert!(saved == actual, "{name} has changed, first at {difference:#?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn every_command_keeps_its_arguments_and_flags() {
    let (cli, mut snapshot) = (Cli::new(), String::new());
    let mut commands = vec![Vec::<String>::new()];
    while let Some(command) = commands.pop() {
        let args: Vec<&str> = command.iter().map(String::as_str).chain(["-h"]).collect();
        let help = cli.ok(&args).await;
        // The settings are the same everywhere, so they stand once.
        let sections =
            help.split("\n\n").filter(|part| command.is_empty() || !part.starts_with("Settings:"));
        snapshot += &format!(
            "$ holdfast {}\n{}\n\n",
            args.join(" "),
            sections.collect::<Vec<_>>().join("\n")
        );
        let listed =
            help.split("\n\n").find_map(|part| part.strip_prefix("Commands:\n")).unwrap_or("");
        let names = listed.lines().filter_map(|line| line[2..].split(' ').next());
        let names = names.filter(|name| !["", "help"].contains(name));
        commands.extend(names.rev().map(|name| [&command[..], &[name.to_owned()]].concat()));
    }
    compare("help.txt", &snapshot);
}

/// Each field's path and type.
fn shape(value: &Value, path: &str, lines: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(fields) => {
            return fields
                .iter()
                .for_each(|(name, field)| shape(field, &format!("{path}.{name}"), lines));
        }
        Value::Array(items) if !items.is_empty() => {
            return items.iter().for_each(|item| shape(item, &format!("{path}[]"), lines));
        }
        Value::Array(_) => "list",
        Value::String(_) => "string",
        Value::Number(_) => "number",
        Value::Bool(_) => "boolean",
        Value::Null => "null",
    };
    lines.insert(format!("  {path}: {kind}\n"));
}

#[tokio::test(flavor = "multi_thread")]
async fn every_result_keeps_its_json_fields() {
    let stack = Stack::start().await;
    let cli = stack.clone().wallet(&stack.provider.authority);
    cli.write("folder/file", "content");
    let cid = cli.ok(&["hash", "folder"]).await;
    let mut snapshot = String::new();
    for command in [
        "hash folder",
        "pack folder -o folder.car",
        "unpack folder.car -o unpacked",
        "verify CID folder",
        "cid CID",
        "quote folder --days 5",
        "put folder --days 5 --dry-run",
        "put folder --days 5 --yes",
        "get CID -o fetched",
        "status CID",
        "ls",
        "renew CID --days 5 --yes",
        "renew --expiring-within 20 --days 30 --max-spend 1",
        "dev warp 1",
        "cancel CID --yes",
        "provider show",
        "provider ls",
        "provider withdraw --yes",
    ] {
        let args: Vec<&str> =
            command.split(' ').map(|word| if word == "CID" { &cid } else { word }).collect();
        let mut lines = BTreeSet::new();
        shape(&cli.json(&args).await, "", &mut lines);
        snapshot += &format!("{command}\n{}", lines.into_iter().collect::<String>());
    }
    compare("json.txt", &snapshot);
}

#[tokio::test(flavor = "multi_thread")]
async fn completions_and_man_pages_cover_the_subcommands() {
    let cli = Cli::new();
    let script = cli.write("holdfast.bash", cli.ok(&["completions", "bash"]).await);
    let complete = r#". "$0"; COMP_WORDS=(holdfast renew --exp); COMP_CWORD=2; _holdfast holdfast --exp renew; echo "${COMPREPLY[@]}""#;
    let output =
        std::process::Command::new("bash").args(["-c", complete]).arg(script).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), "--expiring-within");
    cli.ok(&["man", "-o", "man1"]).await;
    assert!(
        fs::read_to_string(cli.path("man1/holdfast-provider-register.1"))
            .unwrap()
            .contains("endpoint")
    );
}
