use std::process::Stdio;

use anchor_lang::{prelude::Pubkey, solana_program::bpf_loader_upgradeable as loader};
use holdfast_client::solana::Signer;
use holdfast_deploy::{Build, Deployment, Plan};

use super::{Deployer, code, deploy};
use crate::harness::{SOL, eventually};

/// More than a hundred transactions' fees, and less than the rent of the smallest account.
const FEES: u64 = 800_000;

impl Deployer {
    async fn bytes_to_write(&self, build: &Build) -> u64 {
        Plan::new(&self.chain, build.clone(), self.wallet.pubkey()).await.unwrap().bytes_to_write
    }

    /// The loader takes the writes of this build, and refuses the build at the last step.
    async fn leave_a_full_buffer(&self, instructions: usize) {
        let mut invalid = code(instructions, 0);
        invalid[0] = 0xff;
        self.write_small("invalid.so", &invalid);
        self.cli.fails(&deploy("invalid.so"), "holdfast deploy abandon").await;
    }

    /// What the wallet has lost, besides what the program's accounts hold.
    async fn fees(&self) -> u64 {
        let program = self.chain.program_id();
        let mut left = self.balance().await;
        for account in [program, loader::get_program_data_address(&program)] {
            left += self.chain.balance(&account).await.unwrap().0;
        }
        10 * SOL - left
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_killed_deployment_goes_on_where_it_stopped() {
    let deployer = Deployer::start().await;
    let build = deployer.write_small("long.so", &code(12_000, 1));
    let size = build.bytes().len() as u64;
    let mut killed =
        deployer.cli.command(&deploy("long.so")).stderr(Stdio::null()).spawn().unwrap();
    eventually("some is written", async || deployer.bytes_to_write(&build).await < size).await;
    killed.kill().await.unwrap();

    let resumed = deployer.cli.run(&deploy("long.so")).await;
    assert_eq!(resumed.code, Some(0), "{}", resumed.stderr);
    assert!(!resumed.stderr.contains(&format!("{size} of {size} bytes")), "{}", resumed.stderr);
    assert!(Deployment::read(&deployer.chain).await.unwrap().unwrap().is(&build));
    assert!(deployer.fees().await < FEES);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_what_differs_from_the_buffer_is_sent() {
    let deployer = Deployer::start().await;
    deployer.leave_a_full_buffer(500).await;
    let build = deployer.write_small("mended.so", &code(500, 0));
    assert_eq!(deployer.bytes_to_write(&build).await, 960);
    deployer.cli.ok(&deploy("mended.so")).await;
    assert!(deployer.fees().await < FEES);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_buffer_of_another_size_is_replaced_and_its_rent_comes_back() {
    let deployer = Deployer::start().await;
    deployer.leave_a_full_buffer(500).await;
    deployer.write_small("other.so", &code(1, 0));
    deployer.cli.ok(&deploy("other.so")).await;
    assert!(deployer.fees().await < FEES);
}

#[tokio::test(flavor = "multi_thread")]
async fn abandoning_takes_back_the_buffers_rent_once() {
    let deployer = Deployer::start().await;
    deployer.leave_a_full_buffer(1).await;
    let before = deployer.balance().await;
    let refund = deployer.cli.json(&["deploy", "abandon"]).await["refund"].as_u64().unwrap();
    assert_eq!(deployer.balance().await, before + refund - 5000);
    assert!(deployer.fees().await < FEES);
    assert_eq!(deployer.cli.json(&["deploy", "abandon"]).await["refund"], 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn funding_the_buffers_address_does_not_block_a_deployment() {
    let deployer = Deployer::start().await;
    let seed = hex::encode(&deployer.chain.program_id().as_ref()[..16]);
    let buffer = Pubkey::create_with_seed(&deployer.wallet.pubkey(), &seed, &loader::ID).unwrap();
    deployer.localnet.cheats().set_balance(&buffer, SOL).await.unwrap();
    deployer.write_small("small.so", &code(1, 0));
    deployer.cli.ok(&deploy("small.so")).await;
    assert!(deployer.balance().await > 10 * SOL, "the gift ends with the deployer");
}

#[tokio::test(flavor = "multi_thread")]
async fn upgrades_to_a_larger_and_then_a_smaller_build_cost_only_fees_and_new_rent() {
    let deployer = Deployer::start().await;
    for instructions in [1, 2000, 2] {
        deployer.write_small("next.so", &code(instructions, 7));
        deployer.cli.ok(&deploy("next.so")).await;
        deployer.cli.ok(&["deploy", "verify", "--so", "next.so"]).await;
    }
    assert!(deployer.fees().await < FEES);
}
