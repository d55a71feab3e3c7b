//! A backend that takes an upload only if a deposit with its provider pays for those very bytes.

use std::{env, error::Error, time::UNIX_EPOCH};

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode as Code};
use axum::{Router, body::Bytes, routing::put};
use holdfast_client::content::{PayloadCheck, piece::Piece};
use holdfast_client::{Chain, Expected, api::UploadToken, program, solana::Pubkey};

async fn upload(
    State((chain, provider)): State<(Chain, Pubkey)>,
    Path(deposit): Path<String>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<String, Code> {
    let deposit = deposit.parse().or(Err(Code::BAD_REQUEST))?;
    let verdict = chain.verify_deposit(&deposit, &Expected::provider(provider)).await;
    let paid = verdict.or(Err(Code::SERVICE_UNAVAILABLE))?.or(Err(Code::PAYMENT_REQUIRED))?;
    // Deposits are public, so the sender must also prove that this one is theirs.
    let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as i64;
    let token = headers.get("authorization").and_then(|text| text.to_str().ok()?.parse().ok());
    let signer = token.and_then(|token: UploadToken| token.verify(&provider, &deposit, now).ok());
    signer.filter(|key| paid.may_upload(key)).ok_or(Code::UNAUTHORIZED)?;

    let mut check = PayloadCheck::new(paid.cid, paid.piece.size);
    check.update(&body).and_then(|()| check.finish()).or(Err(Code::UNPROCESSABLE_ENTITY))?;
    (Piece::of(&body) == paid.piece).then(|| paid.cid.to_string()).ok_or(Code::UNPROCESSABLE_ENTITY)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let chain = Chain::new(&env::var("HOLDFAST_URL")?, program::ID)?;
    let state = (chain, env::var("HOLDFAST_PROVIDER")?.parse()?);
    let routes = Router::new().route("/{deposit}", put(upload)).with_state(state);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, routes).await?)
}
