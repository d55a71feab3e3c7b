//! Stores a file for a user whose wallet is elsewhere, and signs once.
//!
//! With `holdfast dev` running and its `env` sourced: `cargo run --example outside_wallet -- PATH`

use std::{env, error::Error, path::PathBuf};

use holdfast_client::{
    Chain, Client, HashedPayload, PutPlan,
    content::{Options, Payload},
    keys, program,
    solana::{Keypair, Pubkey, Signature, Signer},
    term,
};

/// Stands for a browser or hardware wallet: it gives its address, and signs bytes.
struct Wallet(Keypair);

impl Wallet {
    fn address(&self) -> Pubkey {
        self.0.pubkey()
    }

    fn approve(&self, message: &[u8]) -> Signature {
        self.0.sign_message(message)
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let path = PathBuf::from(env::args_os().nth(1).ok_or("name a file or folder")?);
    let wallet = Wallet(keys::read(env::var("HOLDFAST_KEYPAIR")?.as_ref())?);
    let provider = env::var("HOLDFAST_PROVIDER")?.parse()?;
    let client = Client::new(Chain::new(&env::var("HOLDFAST_URL")?, program::ID)?);

    let payload = Payload::from_paths(&[path], &Options::default(), &|_, _| {})?;
    let payload = HashedPayload::new(payload, &|_, _| {})?;
    let plan =
        client.plan_put(&payload, &wallet.address(), Some(&provider), term(30, None)?).await?;
    let PutPlan::Pay(mut order) = plan else { return Err("this is already paid for".into()) };

    // A throwaway key signs the upload, so the wallet is asked only once.
    let uploader = Keypair::new();
    order.uploader = Some(uploader.pubkey());
    let mut transaction = client.deposit_transaction(&order).await?;
    transaction.signatures[0] = wallet.approve(&transaction.message_data());
    client.chain().submit(&transaction).await?;

    let stored = client.upload(&payload, &order.deposit, &uploader, &|_| {}).await?;
    println!("{}", stored.cid);
    Ok(())
}
