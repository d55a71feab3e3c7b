//! Sends a payload to a node by the tus protocol, straight from the source files.

use std::{
    io,
    sync::Arc,
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use holdfast_content::Payload;
use reqwest::Body;
use tokio::{
    sync::mpsc,
    task::spawn_blocking,
    time::{Instant, sleep, timeout},
};

use crate::{Error, HashedPayload, Status, api::UploadToken, endpoint::Endpoint, solana::Signer};

/// Under the request limit of common proxies.
const REQUEST_BYTES: u64 = 64 << 20;
const CHUNK_BYTES: u64 = 1 << 20;
/// Long enough that a hardware wallet is seldom asked twice.
const TOKEN_LIFETIME: i64 = 86_400;
/// How long a failing node is retried, counted from its first failure since any progress.
const PATIENCE: Duration = Duration::from_secs(20);
const SEND_TIMEOUT: Duration = Duration::from_secs(120);
/// After the last byte the node makes the payload durable and waits for its own transaction.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(600);

pub(crate) struct Transfer<'a> {
    pub endpoint: &'a Endpoint,
    pub paid: &'a Status,
    pub payload: Option<&'a HashedPayload>,
    pub signer: &'a (dyn Signer + Sync),
    pub progress: &'a (dyn Fn(u64) + Sync),
}

impl Transfer<'_> {
    /// Returns once the node says that it has verified, stored and accepted the payload.
    pub async fn run(&self) -> Result<(), Error> {
        let mut signed_at = unix_time();
        let mut token = self.sign(signed_at)?;
        let (mut known_offset, mut furthest) = (None, 0);
        let mut retry = Retry::default();
        loop {
            if unix_time() > signed_at + TOKEN_LIFETIME / 2 {
                signed_at = unix_time();
                token = self.sign(signed_at)?;
            }
            match self.step(known_offset.take(), &token).await {
                Ok(offset) if offset == self.paid.size => return Ok(()),
                Ok(offset) if offset > furthest => {
                    (known_offset, furthest, retry) = (Some(offset), offset, Retry::default());
                }
                Ok(_) => {
                    retry
                        .pause(self.endpoint.unreachable("it does not keep what it is sent"))
                        .await?
                }
                Err(error) => retry.pause(error).await?,
            }
        }
    }

    fn sign(&self, now: i64) -> Result<UploadToken, Error> {
        let Status { provider, deposit, .. } = self.paid;
        Ok(UploadToken::sign(self.signer, provider, deposit, now + TOKEN_LIFETIME)?)
    }

    /// Sends one request's worth, and returns how many bytes the node then has.
    async fn step(&self, known_offset: Option<u64>, token: &UploadToken) -> Result<u64, Error> {
        let Status { deposit, size, .. } = self.paid;
        let offset = match known_offset {
            Some(offset) => offset,
            None => match self.endpoint.offset(deposit, token).await {
                Ok(offset) => offset,
                // The answer to HEAD has no body, so ask again in a way that gets the reason.
                Err(_) => self.endpoint.append(deposit, token, 0, 0, Body::from("")).await?,
            },
        };
        let left = size.checked_sub(offset);
        let left =
            left.ok_or_else(|| self.endpoint.unreachable("it claims more than the payload"))?;
        let length = left.min(REQUEST_BYTES);
        (self.progress)(offset);

        let (chunks, mut queue) = mpsc::channel::<io::Result<Bytes>>(2);
        let body = Body::wrap_stream(futures::stream::poll_fn(move |task| queue.poll_recv(task)));
        let feed = async {
            for start in (offset..offset + length).step_by(CHUNK_BYTES as usize) {
                let end = (start + CHUNK_BYTES).min(offset + length);
                let payload = self.payload.ok_or(Error::PayloadGone)?;
                let chunk = read(payload.payload.clone(), start, end).await?;
                match timeout(SEND_TIMEOUT, chunks.send(Ok(chunk))).await {
                    Ok(Ok(())) => (self.progress)(end),
                    // The request is over, and its answer says why.
                    Ok(Err(_)) => break,
                    Err(_) => return Err(self.endpoint.unreachable("it has stopped reading")),
                }
            }
            drop(chunks);
            sleep(ANSWER_TIMEOUT).await;
            Err(self.endpoint.unreachable("it does not answer"))
        };
        tokio::select! {
            biased;
            failure = feed => failure,
            answer = self.endpoint.append(deposit, token, offset, length, body) => answer,
        }
    }
}

async fn read(payload: Arc<Payload>, start: u64, end: u64) -> Result<Bytes, Error> {
    let task = spawn_blocking(move || {
        let mut chunk = vec![0; (end - start) as usize];
        payload.read_at(start, &mut chunk).map(|()| Bytes::from(chunk))
    });
    Ok(task.await.unwrap_or_else(|failed| std::panic::resume_unwind(failed.into_panic()))?)
}

/// Whether uploading the same payload again could never succeed.
pub(crate) fn is_final(error: &Error) -> bool {
    match error {
        Error::NodeRefused { status, .. } => matches!(status, 403 | 410 | 413 | 422 | 451 | 507),
        Error::Payload(_) | Error::PayloadGone => true,
        _ => false,
    }
}

/// Repeats a request while the node is unreachable or busy.
pub(crate) async fn with_retries<T, F>(request: impl Fn() -> F) -> Result<T, Error>
where
    F: Future<Output = Result<T, Error>>,
{
    let mut retry = Retry::default();
    loop {
        match request().await {
            Err(error) => retry.pause(error).await?,
            answer => return answer,
        }
    }
}

#[derive(Default)]
struct Retry {
    failing_since: Option<Instant>,
}

impl Retry {
    /// Waits before the next try, or gives `error` back if there should be none.
    async fn pause(&mut self, error: Error) -> Result<(), Error> {
        let passing = match &error {
            Error::NodeUnreachable { .. } => true,
            // 402 passes when the node's RPC catches up with the one that confirmed the payment.
            Error::NodeRefused { status, .. } => {
                matches!(status, 402 | 408 | 409 | 423 | 429 | 500..=504)
            }
            _ => false,
        };
        let waited = self.failing_since.get_or_insert_with(Instant::now).elapsed();
        if !passing || waited > PATIENCE {
            return Err(error);
        }
        sleep((waited / 2).clamp(Duration::from_millis(50), Duration::from_secs(2))).await;
        Ok(())
    }
}

fn unix_time() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as i64)
}
