use holdfast_client::solana::Signer;
use serde_json::Value;

use super::{Deployer, code, deploy};
use crate::harness::SOL;

#[tokio::test(flavor = "multi_thread")]
async fn the_authority_is_handed_over_and_then_given_up_for_ever() {
    let deployer = Deployer::start().await;
    let heir = deployer.localnet.cheats().wallet(SOL).await.unwrap();
    let (old, new) = (&deployer.cli, deployer.cli.clone().wallet(&heir));
    let heir = heir.pubkey().to_string();
    for (name, value) in [("first.so", 1), ("second.so", 2), ("third.so", 3)] {
        deployer.write_small(name, &code(1, value));
    }
    old.ok(&deploy("first.so")).await;

    let hand_over = ["deploy", "authority", "--to", &heir, "--yes"];
    new.fails(&hand_over, "the upgrade authority is").await;
    old.fails(&hand_over[..4], "add --yes").await;
    old.fails(&["deploy", "authority", "--yes"], "--give-up").await;
    for _retried in 0..2 {
        assert_eq!(old.json(&hand_over).await["authority"], heir);
    }
    let before = deployer.balance().await;
    old.fails(&deploy("second.so"), &format!("the upgrade authority is {heir}")).await;
    assert_eq!(deployer.balance().await, before);
    new.ok(&["deploy", "--so", "second.so", "--yes"]).await;

    new.ok(&["deploy", "authority", "--give-up", "--yes"]).await;
    new.fails(&deploy("third.so"), "can never change").await;
    new.fails(&hand_over, "can never change").await;
    let anyone = new.without_env("HOLDFAST_KEYPAIR");
    let seen = anyone.json(&["deploy", "verify", "--so", "second.so"]).await;
    assert_eq!((&seen["authority"], &seen["matches"]), (&Value::Null, &Value::Bool(true)));
}
