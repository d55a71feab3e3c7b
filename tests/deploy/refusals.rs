use holdfast_client::solana::Signer;

use super::{Deployer, deploy};
use crate::harness::SOL;

#[tokio::test(flavor = "multi_thread")]
async fn each_mistake_is_named_before_anything_is_sent_or_written() {
    let deployer = Deployer::start().await;
    let cli = &deployer.cli;
    let no_id = cli.clone().without_env("HOLDFAST_PROGRAM_ID");
    let new_key = ["deploy", "--program-key", "new.json", "--yes"];

    cli.fails(&["deploy", "--yes"], "pass --program-key FILE").await;
    cli.fails(&["deploy", "verify"], "nothing is deployed").await;
    cli.fails(&new_key, "is not the key of the program ID that is set").await;
    no_id.fails(&new_key[..3], "add --yes").await;
    no_id.fails(&["deploy", "verify", "--program-key", "new.json"], "new.json").await;
    let own_wallet = format!("{}.json", deployer.wallet.pubkey());
    no_id.fails(&["deploy", "--program-key", &own_wallet, "--yes"], "is in use").await;

    cli.fails(&deploy("missing.so"), "cannot read missing.so").await;
    cli.ok(&["deploy", "export", "-o", "whole.so"]).await;
    cli.write("cut.so", &std::fs::read(cli.path("whole.so")).unwrap()[..100_000]);
    for file in ["cut.so", "program-key.json"] {
        cli.fails(&deploy(file), "not a whole compiled Solana program").await;
    }
    assert_eq!(deployer.balance().await, 10 * SOL);

    deployer.localnet.cheats().set_balance(&deployer.wallet.pubkey(), SOL).await.unwrap();
    no_id.fails(&new_key, "holds 1 SOL").await;
    assert_eq!(deployer.balance().await, SOL);
    assert!(!cli.path("new.json").exists());
}
