//! An embedded Solana with the Holdfast program and funded wallets.
//!
//! It is [Surfpool](https://github.com/solana-foundation/surfpool): the real runtime behind the
//! real JSON RPC, offline, on loopback, and gone when dropped. Its slot hashes are predictable.
#![warn(missing_docs)]

mod cheats;
mod warp;

use std::thread;

pub use cheats::Cheats;
use surfpool_sdk::Surfnet;
use surfpool_types::BlockProductionMode;
pub use warp::Warped;

/// The compiled program.
const PROGRAM: &[u8] = include_bytes!("../../programs/holdfast/artifacts/holdfast.so");

/// A quarter of a public cluster's slot: quick to confirm, while a blockhash and a challenge's
/// seed still outlast a pause on a busy machine.
const SLOT_MILLISECONDS: u64 = 100;

/// Why the embedded chain failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Error {
    #[error("the embedded chain did not start: {0}")]
    Start(String),
    #[error("{method} failed ({reason}); only an embedded chain, as `holdfast dev` runs, takes it")]
    Cheat { method: &'static str, reason: String },
}

/// A running chain.
pub struct Localnet {
    surfnet: Surfnet,
    cheats: Cheats,
}

impl Localnet {
    /// Starts a chain with the program at [`holdfast_program::ID`].
    pub async fn start() -> Result<Self, Error> {
        let localnet = Self::without_program().await?;
        localnet.cheats.write_program(&holdfast_program::ID, PROGRAM).await?;
        Ok(localnet)
    }

    /// Starts a chain to deploy the program on.
    pub async fn without_program() -> Result<Self, Error> {
        let builder = Surfnet::builder()
            .offline(true)
            .block_production_mode(BlockProductionMode::Clock)
            .slot_time_ms(SLOT_MILLISECONDS);
        // `start` is async in name only: it blocks until the chain answers.
        let started = tokio::task::spawn_blocking(|| futures::executor::block_on(builder.start()));
        let failed = |error: &dyn std::error::Error| Error::Start(error.to_string());
        let surfnet = started.await.map_err(|e| failed(&e))?.map_err(|e| failed(&e))?;
        // The chain stalls once its queue of events is full.
        let events = surfnet.events().clone();
        thread::spawn(move || events.iter().for_each(drop));
        Ok(Self { cheats: Cheats::new(surfnet.rpc_url()), surfnet })
    }

    /// The URL of its JSON RPC.
    pub fn url(&self) -> &str {
        self.surfnet.rpc_url()
    }

    /// What only an embedded chain allows.
    pub fn cheats(&self) -> &Cheats {
        &self.cheats
    }
}
