//! Requests to a provider's node. Anyone can register an endpoint, so answers are bounded and
//! redirects are not followed.

use std::time::Duration;

use reqwest::{Body, RequestBuilder, Response, header, redirect};
use serde::de::DeserializeOwned;

use crate::{
    Error,
    api::{self, ApiError, DepositReport, NodeInfo, UploadToken},
    error::root_cause,
    solana::Pubkey,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_ANSWER_BYTES: usize = 64 * 1024;

pub(crate) struct Endpoint {
    http: reqwest::Client,
    pub url: String,
}

impl Endpoint {
    pub fn http_client() -> reqwest::Client {
        let builder = reqwest::Client::builder().redirect(redirect::Policy::none());
        builder.connect_timeout(CONNECT_TIMEOUT).build().expect("TLS roots are compiled in")
    }

    pub fn new(http: reqwest::Client, url: &str) -> Self {
        Self { http, url: url.trim_end_matches('/').to_owned() }
    }

    pub async fn info(&self) -> Result<NodeInfo, Error> {
        self.get("/v1/info").await
    }

    pub async fn report(&self, deposit: &Pubkey) -> Result<DepositReport, Error> {
        self.get(&format!("/v1/deposits/{deposit}")).await
    }

    /// Whether the node has the whole payload of `deposit`.
    pub async fn holds(&self, deposit: &Pubkey) -> Result<bool, Error> {
        match self.report(deposit).await {
            Err(Error::NodeRefused { status: 402 | 404 | 410, .. }) => Ok(false),
            report => Ok(report?.piece.is_some()),
        }
    }

    /// How many bytes of the payload the node has. A refusal of `HEAD` carries no reason.
    pub async fn offset(&self, deposit: &Pubkey, token: &UploadToken) -> Result<u64, Error> {
        let request = self.http.head(self.payload_url(deposit)).timeout(ANSWER_TIMEOUT);
        self.upload_request(request, token).await
    }

    /// Sends `length` bytes that belong at `offset`, and returns how many the node then has.
    pub async fn append(
        &self,
        deposit: &Pubkey,
        token: &UploadToken,
        offset: u64,
        length: u64,
        body: Body,
    ) -> Result<u64, Error> {
        let request = (self.http.patch(self.payload_url(deposit)).body(body))
            .header(api::UPLOAD_OFFSET, offset)
            .header(header::CONTENT_LENGTH, length)
            .header(header::CONTENT_TYPE, api::UPLOAD_CONTENT_TYPE);
        self.upload_request(request, token).await
    }

    pub fn unreachable(&self, reason: impl Into<String>) -> Error {
        Error::NodeUnreachable { endpoint: self.url.clone(), reason: reason.into() }
    }

    fn payload_url(&self, deposit: &Pubkey) -> String {
        format!("{}/v1/deposits/{deposit}/payload", self.url)
    }

    async fn upload_request(
        &self,
        request: RequestBuilder,
        token: &UploadToken,
    ) -> Result<u64, Error> {
        let request = request
            .header(api::TUS_RESUMABLE, api::TUS_VERSION)
            .header(header::AUTHORIZATION, token.to_string());
        let response = self.send(request).await?;
        let offset = response.headers().get(api::UPLOAD_OFFSET);
        let offset = offset.and_then(|value| value.to_str().ok()?.parse().ok());
        offset.ok_or_else(|| self.unreachable("its answer has no Upload-Offset"))
    }

    async fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T, Error> {
        let request = self.http.get(format!("{}{route}", self.url)).timeout(ANSWER_TIMEOUT);
        self.json(self.send(request).await?).await
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response, Error> {
        let response =
            request.send().await.map_err(|error| self.unreachable(root_cause(&error)))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        // Without our JSON, the answer is a proxy's or a bodiless one.
        let refusal: ApiError =
            self.json(response).await.map_err(|_| self.unreachable(format!("HTTP {status}")))?;
        Err(Error::NodeRefused { endpoint: self.url.clone(), status: status.as_u16(), refusal })
    }

    async fn json<T: DeserializeOwned>(&self, mut response: Response) -> Result<T, Error> {
        let mut body = Vec::new();
        while body.len() <= MAX_ANSWER_BYTES {
            match response.chunk().await.map_err(|error| self.unreachable(root_cause(&error)))? {
                Some(chunk) => body.extend_from_slice(&chunk),
                None => break,
            }
        }
        serde_json::from_slice(&body)
            .map_err(|_| self.unreachable("it does not answer as a Holdfast node"))
    }
}
