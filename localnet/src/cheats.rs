//! Money from nowhere, accounts written by hand, and a clock that jumps.

use std::time::Duration;

use anchor_lang::prelude::Pubkey;
use serde_json::{Value, json};
use solana_keypair::Keypair;
use solana_rpc_client::nonblocking::rpc_client::RpcClient;
use solana_rpc_client_api::{client_error::ErrorKind, request::RpcRequest};
use solana_signer::Signer;

use crate::Error;

/// Controls an embedded chain through its RPC, from this process or another.
pub struct Cheats {
    pub(crate) rpc: RpcClient,
}

impl Cheats {
    /// Connects to the embedded chain at `url`.
    pub fn new(url: &str) -> Self {
        Self { rpc: RpcClient::new(url.to_owned()) }
    }

    /// A new wallet that holds `lamports`.
    pub async fn wallet(&self, lamports: u64) -> Result<Keypair, Error> {
        let wallet = Keypair::new();
        self.set_balance(&wallet.pubkey(), lamports).await?;
        Ok(wallet)
    }

    /// Sets what an address holds.
    pub async fn set_balance(&self, address: &Pubkey, lamports: u64) -> Result<(), Error> {
        self.update(address, json!({ "lamports": lamports })).await
    }

    /// Writes a whole account.
    pub async fn set_account(
        &self,
        address: &Pubkey,
        owner: &Pubkey,
        lamports: u64,
        data: &[u8],
    ) -> Result<(), Error> {
        let owner = owner.to_string();
        self.update(
            address,
            json!({ "lamports": lamports, "owner": owner, "data": hex::encode(data) }),
        )
        .await
    }

    /// Sets the clock to a later Unix time at once. Windows that it passes over are missed.
    pub async fn jump_to(&self, time: i64) -> Result<(), Error> {
        let params = json!([{ "absoluteTimestamp": time.saturating_mul(1000) }]);
        let Err(error) = self.call("surfnet_timeTravel", params).await else { return Ok(()) };
        // A busy chain answers with an error after two seconds, and still makes the jump.
        for _ in 0..100 {
            if self.now().await? >= time {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        Err(error)
    }

    pub(crate) async fn write_program(&self, id: &Pubkey, program: &[u8]) -> Result<(), Error> {
        self.call("surfnet_writeProgram", json!([id.to_string(), hex::encode(program), 0])).await
    }

    async fn update(&self, address: &Pubkey, fields: Value) -> Result<(), Error> {
        self.call("surfnet_setAccount", json!([address.to_string(), fields])).await
    }

    pub(crate) async fn call(&self, method: &'static str, params: Value) -> Result<(), Error> {
        let answer = self.rpc.send::<Value>(RpcRequest::Custom { method }, params).await;
        answer.map(drop).map_err(|error| failure(method, error.kind()))
    }
}

pub(crate) fn failure(method: &'static str, kind: &ErrorKind) -> Error {
    let reason = match kind {
        // Its own text has the URL, and someone may have left a keyed one set.
        ErrorKind::Reqwest(_) | ErrorKind::Middleware(_) => "the RPC is unreachable".into(),
        other => other.to_string(),
    };
    Error::Cheat { method, reason }
}
