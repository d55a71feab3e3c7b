//! One JSON-RPC connection that behaves as a well-run single server would.
//!
//! Public RPC services drop requests, throttle, and sit behind balancers whose servers lag one
//! another. So every call is retried, and no answer older than one already seen is believed.
//! Their URLs hold API keys, so no error made here holds more of the URL than its origin.

use std::{
    sync::atomic::{AtomicBool, AtomicU64, Ordering},
    time::Duration,
};

use futures::future::BoxFuture;
use reqwest::{StatusCode, header::RETRY_AFTER};
use reqwest_middleware::{ClientBuilder, Next};
use serde::de::DeserializeOwned;
use serde_json::Value;
use solana_rpc_client::{http_sender::HttpSender, rpc_sender::RpcSender};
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
/// The most of a `Retry-After` that is honoured. Solana's public servers ask for this much.
const MAX_THROTTLE: Duration = Duration::from_secs(10);
const INTERNAL_ERROR: i64 = -32603;
/// JSON-RPC errors after which the same call can succeed.
const PASSING_ERRORS: [i64; 6] = [
    code::JSON_RPC_SERVER_ERROR_NODE_UNHEALTHY,
    code::JSON_RPC_SERVER_ERROR_BLOCK_NOT_AVAILABLE,
    code::JSON_RPC_SERVER_ERROR_MIN_CONTEXT_SLOT_NOT_REACHED,
    // The fork that a search of accounts ran on was dropped.
    code::JSON_RPC_SCAN_ERROR,
    INTERNAL_ERROR,
    // Some services put HTTP's status here.
    429,
];

pub(super) struct Rpc {
    sender: HttpSender,
    url: Url,
    /// The newest slot seen, by commitment.
    newest_slot: [AtomicU64; 2],
    has_answered: AtomicBool,
}

impl Rpc {
    pub fn new(url: &str) -> Result<Self, ChainError> {
        let url = Url::parse(url.trim())
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or(ChainError::BadUrl)?;
        let http = reqwest::Client::builder()
            .default_headers(HttpSender::default_headers())
            .timeout(REQUEST_TIMEOUT)
            .pool_idle_timeout(REQUEST_TIMEOUT);
        let http = ClientBuilder::new(http.build().expect("TLS roots are compiled in"));
        let sender = HttpSender::new_with_client_with_middleware(&url, http.with(throttle).build());
        Ok(Self { sender, url, newest_slot: Default::default(), has_answered: false.into() })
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
        let floor = self.newest(commitment);
        if let Some(config) = params.as_array_mut().and_then(|params| params.last_mut()) {
            config["commitment"] = commitment.name().into();
            config["minContextSlot"] = floor.into();
        }
        let response: Response<T> = self.call_since(request, params, floor).await?;
        self.saw(response.context.slot, commitment);
        Ok(response)
    }

    /// Takes no answer from before the slot `floor`. Not every method has `minContextSlot`, and
    /// not every server honours it.
    pub async fn call_since<T: DeserializeOwned>(
        &self,
        request: RpcRequest,
        params: Value,
        floor: u64,
    ) -> Result<Response<T>, ChainError> {
        self.retry(|| async {
            let response: Response<T> = self.call_once(request, params.clone()).await?;
            match response.context.slot {
                slot if slot < floor => Err(self.unavailable(format!(
                    "it is at slot {slot}, behind slot {floor} that it has already reported"
                ))),
                _ => Ok(response),
            }
        })
        .await
    }

    pub fn newest(&self, commitment: Commitment) -> u64 {
        self.newest_slot[commitment as usize].load(Ordering::Relaxed)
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
        let answer = self.sender.send(request, params).await;
        if answer.as_ref().err().is_none_or(is_from_a_busy_server) {
            self.has_answered.store(true, Ordering::Relaxed);
        }
        let answer = answer.map_err(|error| self.classify(request, error))?;
        serde_json::from_value(answer).map_err(|error| self.unavailable(error.to_string()))
    }

    async fn retry<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, ChainError>
    where
        F: Future<Output = Result<T, ChainError>>,
    {
        let started = Instant::now();
        let patience = || match self.has_answered.load(Ordering::Relaxed) {
            true => PATIENCE,
            false => FIRST_PATIENCE,
        };
        let mut pause = Duration::from_millis(40);
        loop {
            match attempt().await {
                Err(ChainError::Unavailable { .. }) if started.elapsed() + pause < patience() => {}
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
            ErrorKind::RpcError(RpcError::RpcResponseError { code, message, .. }) => {
                match PASSING_ERRORS.contains(code) {
                    true => self.unavailable(message.clone()),
                    false => refused(message.clone()),
                }
            }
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

fn is_from_a_busy_server(error: &ClientError) -> bool {
    match error.kind() {
        ErrorKind::Reqwest(error) => error.status() == Some(StatusCode::TOO_MANY_REQUESTS),
        ErrorKind::RpcError(RpcError::RpcResponseError { .. }) => true,
        _ => false,
    }
}

/// Waits out a 429 and turns it into an error. Left to itself, Solana's sender would wait for up to
/// ten minutes, and write the whole URL to the debug log.
fn throttle<'a>(
    request: reqwest::Request,
    extensions: &'a mut http::Extensions,
    next: Next<'a>,
) -> BoxFuture<'a, reqwest_middleware::Result<reqwest::Response>> {
    Box::pin(async move {
        let response = next.run(request, extensions).await?;
        if response.status() == StatusCode::TOO_MANY_REQUESTS {
            let asked = response.headers().get(RETRY_AFTER);
            let seconds = asked.and_then(|value| value.to_str().ok()?.parse().ok());
            sleep(Duration::from_secs(seconds.unwrap_or(0)).min(MAX_THROTTLE)).await;
        }
        Ok(response.error_for_status()?)
    })
}
