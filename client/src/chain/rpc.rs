//! One JSON-RPC connection that behaves as a well-run single server would.
//!
//! Public RPC services drop requests, throttle, and sit behind balancers whose servers lag one
//! another. So every call is retried, and no answer older than one already seen is believed.
//! Their URLs hold API keys, so no error made here holds more of the URL than its origin.

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use serde::de::DeserializeOwned;
use serde_json::Value;
use solana_rpc_client::nonblocking::rpc_client::RpcClient;
use solana_rpc_client_api::{
    client_error::{Error as ClientError, ErrorKind},
    custom_error as code,
    request::{RpcError, RpcRequest},
    response::Response,
};
use tokio::time::{Instant, sleep};
use url::Url;

use super::{ChainError, Commitment};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a failing call is retried.
const PATIENCE: Duration = Duration::from_secs(15);
/// Less for a server that has never answered, since that is most often a wrong URL.
const FIRST_PATIENCE: Duration = Duration::from_secs(2);
const INTERNAL_ERROR: i64 = -32603;

pub(super) struct Rpc {
    client: RpcClient,
    url: Url,
    /// The newest slot seen, by commitment.
    newest_slot: [AtomicU64; 2],
    answers: AtomicU64,
}

impl Rpc {
    pub fn new(url: &str) -> Result<Self, ChainError> {
        let url = Url::parse(url.trim())
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or(ChainError::BadUrl)?;
        let client = RpcClient::new_with_timeout(url.to_string(), REQUEST_TIMEOUT);
        Ok(Self { client, url, newest_slot: Default::default(), answers: AtomicU64::new(0) })
    }

    pub fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    pub async fn call<T: DeserializeOwned>(
        &self,
        request: RpcRequest,
        params: Value,
    ) -> Result<T, ChainError> {
        self.retry(|| self.call_once(request, params.clone())).await
    }

    /// A call whose answer names its slot. The last of `params` is its configuration object.
    pub async fn read<T: DeserializeOwned>(
        &self,
        request: RpcRequest,
        mut params: Value,
        commitment: Commitment,
    ) -> Result<Response<T>, ChainError> {
        let floor = self.newest_slot[commitment as usize].load(Ordering::Relaxed);
        if let Some(config) = params.as_array_mut().and_then(|params| params.last_mut()) {
            config["commitment"] = commitment.name().into();
            config["minContextSlot"] = floor.into();
        }
        let attempt = || async {
            let response: Response<T> = self.call_once(request, params.clone()).await?;
            // Checked here too, because not every server honours `minContextSlot`.
            match response.context.slot {
                slot if slot < floor => Err(self.unavailable(format!(
                    "it is at slot {slot}, behind slot {floor} that it has already reported"
                ))),
                _ => Ok(response),
            }
        };
        let response = self.retry(attempt).await?;
        self.saw(response.context.slot, commitment);
        Ok(response)
    }

    /// From now on, answers from before `slot` are stale.
    pub fn saw(&self, slot: u64, commitment: Commitment) {
        self.newest_slot[commitment as usize].fetch_max(slot, Ordering::Relaxed);
    }

    pub async fn call_once<T: DeserializeOwned>(
        &self,
        request: RpcRequest,
        params: Value,
    ) -> Result<T, ChainError> {
        let answer =
            self.client.send(request, params).await.map_err(|e| self.classify(request, e))?;
        self.answers.fetch_add(1, Ordering::Relaxed);
        Ok(answer)
    }

    async fn retry<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, ChainError>
    where
        F: Future<Output = Result<T, ChainError>>,
    {
        let known_good = self.answers.load(Ordering::Relaxed) > 0;
        let deadline = Instant::now() + if known_good { PATIENCE } else { FIRST_PATIENCE };
        let mut pause = Duration::from_millis(40);
        loop {
            match attempt().await {
                Err(ChainError::Unavailable { .. }) if Instant::now() + pause < deadline => {}
                outcome => return outcome,
            }
            sleep(pause.mul_f32(rand::random_range(0.5..1.0))).await;
            pause = (pause * 2).min(Duration::from_secs(2));
        }
    }

    fn classify(&self, request: RpcRequest, error: ClientError) -> ChainError {
        let refused = |reason: String| ChainError::Refused {
            rpc: self.origin(),
            method: request.to_string(),
            reason: self.redact(reason),
        };
        match error.kind() {
            ErrorKind::Reqwest(error) => match error.status() {
                Some(status)
                    if status.is_client_error() && !matches!(status.as_u16(), 408 | 429) =>
                {
                    refused(format!("HTTP {status}"))
                }
                Some(status) => self.unavailable(format!("HTTP {status}")),
                None => self.unavailable(crate::error::root_cause(error)),
            },
            ErrorKind::RpcError(RpcError::RpcResponseError { code, message, .. }) => match *code {
                code::JSON_RPC_SERVER_ERROR_NODE_UNHEALTHY
                | code::JSON_RPC_SERVER_ERROR_BLOCK_NOT_AVAILABLE
                | code::JSON_RPC_SERVER_ERROR_MIN_CONTEXT_SLOT_NOT_REACHED
                | INTERNAL_ERROR
                | 429 => self.unavailable(message.clone()),
                _ => refused(message.clone()),
            },
            other => self.unavailable(crate::error::root_cause(other)),
        }
    }

    pub fn unavailable(&self, reason: String) -> ChainError {
        ChainError::Unavailable { rpc: self.origin(), reason: self.redact(reason) }
    }

    /// Servers and HTTP libraries may echo the parts of the URL where keys are put.
    fn redact(&self, mut text: String) -> String {
        let url = &self.url;
        let query = url.query().unwrap_or_default().split(['&', '=']);
        let parts = url.path().split('/').chain(query).chain(url.password());
        for secret in parts.chain([url.username()]).filter(|part| part.len() >= 6) {
            text = text.replace(secret, "***");
        }
        text
    }
}
