//! Stores a file or folder for 30 days, and prints its CID.
//!
//! With `holdfast dev` running and its `env` sourced: `cargo run --example store -- PATH`

use std::{env, error::Error, path::PathBuf};

use holdfast_client::{
    Chain, Client, HashedPayload, PutPlan,
    content::{Options, Payload},
    keys, program,
    solana::Signer,
    term,
};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let path = PathBuf::from(env::args_os().nth(1).ok_or("name a file or folder")?);
    let wallet = keys::read(env::var("HOLDFAST_KEYPAIR")?.as_ref())?;
    let provider = env::var("HOLDFAST_PROVIDER")?.parse()?;
    let client = Client::new(Chain::new(&env::var("HOLDFAST_URL")?, program::ID)?);

    let payload = Payload::from_paths(&[path], &Options::default(), &|_, _| {})?;
    let payload = HashedPayload::new(payload, &|_, _| {})?;
    let plan =
        client.plan_put(&payload, &wallet.pubkey(), Some(&provider), term(30, None)?).await?;
    if let PutPlan::Pay(order) = &plan {
        eprintln!("paying {}, and {} of rent", order.quote.price, order.quote.rent);
    }
    let stored = client.put(&payload, plan, &wallet, &|_| {}).await?;
    println!("{}", stored.cid);
    Ok(())
}
