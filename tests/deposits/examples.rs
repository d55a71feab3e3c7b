//! Runs the client's examples, which `cargo test` builds beside the binary.

use std::{fs, path::Path, process::Stdio, time::UNIX_EPOCH};

use holdfast_client::{
    api::UploadToken,
    solana::{Keypair, Pubkey, Signer},
};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Command,
};

use crate::harness::Stack;

fn example(stack: &Stack, name: &str) -> Command {
    let path = Path::new(env!("CARGO_BIN_EXE_holdfast")).with_file_name("examples").join(name);
    assert!(path.exists(), "build the examples first: cargo build --examples");
    let settings = stack.command(&[]);
    let variables = settings.as_std().get_envs().filter_map(|(name, value)| Some((name, value?)));
    let mut command = Command::new(path);
    command.env_clear().envs(variables).current_dir(stack.path("")).kill_on_drop(true);
    command
}

#[tokio::test(flavor = "multi_thread")]
async fn the_storing_examples_leave_an_active_deposit() {
    let stack = Stack::start().await;
    for name in ["store", "outside_wallet"] {
        stack.write(format!("{name}/file"), name);
        let output = example(&stack, name).arg(name).output().await.unwrap();
        assert!(output.status.success(), "{output:?}");
        let cid = stack.ok(&["hash", name]).await;
        assert_eq!(String::from_utf8(output.stdout).unwrap().trim(), cid);
        assert_eq!(stack.json(&["status", &cid]).await["state"], "active");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_backend_example_takes_only_the_paid_bytes_from_their_owner() {
    let stack = Stack::start().await;
    stack.write("file", "content");
    let deposit: Pubkey = stack.put("file", 5).await["deposit"].as_str().unwrap().parse().unwrap();
    stack.ok(&["pack", "file", "-o", "file.car"]).await;
    let car = fs::read(stack.path("file.car")).unwrap();

    let mut backend = example(&stack, "backend").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(backend.stdout.take().unwrap()).lines();
    let url = lines.next_line().await.unwrap().unwrap();
    let upload = async |deposit: Pubkey, signer: &Keypair, body: &[u8]| {
        let expiry = UNIX_EPOCH.elapsed().unwrap().as_secs() as i64 + 600;
        let token = UploadToken::sign(signer, &stack.provider.address, &deposit, expiry).unwrap();
        let request = reqwest::Client::new().put(format!("{url}/{deposit}")).body(body.to_vec());
        request.header("authorization", token.to_string()).send().await.unwrap().status().as_u16()
    };
    assert_eq!(upload(deposit, &stack.user, &car).await, 200);
    assert_eq!(upload(stack.user.pubkey(), &stack.user, &car).await, 402);
    assert_eq!(upload(deposit, &Keypair::new(), &car).await, 401);
    assert_eq!(upload(deposit, &stack.user, &car[1..]).await, 422);
}
