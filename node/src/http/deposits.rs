//! `/v1/deposits/{address}`, and its payload as a tus 1.0 upload.

use std::{
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use axum::{
    Json,
    body::{Body, BodyDataStream, HttpBody},
    extract::{self, Path},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures::{Stream, StreamExt};
use holdfast_client::{
    ChainError, Expected, Snapshot, Unpaid,
    api::{self, DepositReport, TokenError, UploadToken},
    solana::Pubkey,
};

use super::{Refusal, patience::Patience};
use crate::{
    Error, State, clock, follow,
    health::Standing,
    index::PayloadState,
    intake::{self, Paid, Patch, Progress, Turn},
};

/// How long a body may be silent before what has come of it is staged.
const PAUSE: Duration = Duration::from_secs(1);

type Shared = extract::State<Arc<State>>;

pub(super) async fn report(
    extract::State(state): Shared,
    Path(address): Path<String>,
) -> Result<Json<DepositReport>, Refusal> {
    let address = parse_address(&address)?;
    standing(&state).await?;
    let no_deposit = || {
        let message = "there is no deposit with this provider at this address";
        Refusal::new(StatusCode::NOT_FOUND, "not_found", message)
    };
    let read = state.chain.deposit(&address).await.map_err(|error| match error {
        ChainError::Unreadable(_) => no_deposit(),
        error => Error::from(error).into(),
    })?;
    follow::record(&state, &address, &read).await?;
    let deposit = read.value.filter(|deposit| deposit.provider == state.config.provider);
    let deposit = deposit.ok_or_else(no_deposit)?;
    let hold = state.index.hold(&address, deposit.created_slot).await?;
    let copy = match hold.and_then(|hold| hold.payload) {
        Some(id) => state.index.payload(id).await?,
        None => None,
    };
    let copy = copy.filter(|(_, state)| *state == PayloadState::Stored).map(|(copy, _)| copy);
    let name = match deposit.ends_at() {
        None => "pending",
        Some(_) if deposit.has_ended(read.now) => "ended",
        Some(_) => "active",
    };
    let mut report = DepositReport::default();
    report.deposit = address;
    report.state = name.into();
    report.cid = copy.map(|copy| copy.cid.to_string());
    report.piece = copy.map(|copy| copy.piece.v1().to_string());
    report.size = copy.map_or(deposit.size, |copy| copy.size());
    Ok(Json(report))
}

/// Answers both a tus client and a browser's preflight.
pub(super) async fn options() -> impl IntoResponse {
    let headers = [
        ("tus-version", api::TUS_VERSION),
        ("access-control-allow-methods", "HEAD, PATCH, OPTIONS"),
        (
            "access-control-allow-headers",
            "authorization, content-type, tus-resumable, upload-offset",
        ),
        ("access-control-max-age", "86400"),
    ];
    (StatusCode::NO_CONTENT, headers)
}

pub(super) async fn offset(
    extract::State(state): Shared,
    Path(address): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    let paid = authorize(&state, &address, &headers).await?;
    let offset = intake::offset(&state, &paid).await?;
    let headers = [(api::UPLOAD_OFFSET, offset), (api::UPLOAD_LENGTH, paid.piece.size)];
    Ok((StatusCode::OK, headers).into_response())
}

pub(super) async fn upload(
    extract::State(state): Shared,
    Path(address): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    // A task of its own, so that a client that goes away interrupts nothing but the reading.
    let task = state.clone().spawn(async move {
        let length = body.size_hint().exact();
        let mut body = body.into_data_stream();
        let outcome = take_upload(&state, &address, &headers, length, &mut body).await;
        if let Err(refusal) = &outcome {
            tracing::info!(deposit = ?address, ?refusal, "refused an upload");
        }
        tokio::spawn(discard_rest(body));
        outcome
    });
    task.await.ok().flatten().unwrap_or_else(|| Err(Error::Busy.into()))
}

async fn take_upload(
    state: &State,
    address: &str,
    headers: &HeaderMap,
    length: Option<u64>,
    body: &mut BodyDataStream,
) -> Result<Response, Refusal> {
    let paid = authorize(state, address, headers).await?;
    let content_type = text(headers, header::CONTENT_TYPE.as_str()).unwrap_or_default();
    if !content_type.eq_ignore_ascii_case(api::UPLOAD_CONTENT_TYPE) && length != Some(0) {
        let message = format!("send the bytes with Content-Type: {}", api::UPLOAD_CONTENT_TYPE);
        return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "bad_request", message));
    }
    let offset = text(headers, api::UPLOAD_OFFSET).and_then(|offset| offset.parse().ok());
    let offset = offset.ok_or_else(|| bad_request("Upload-Offset should be a number of bytes"))?;
    let turn = state.uploads.turn(&paid.address).await?;
    let patch = Patch { offset, length, bytes: paced(state, &turn, body) };
    match intake::patch(state, &paid, &turn, patch).await? {
        Progress::At(offset) => {
            Ok((StatusCode::NO_CONTENT, [(api::UPLOAD_OFFSET, offset)]).into_response())
        }
        Progress::WrongOffset(offset) => {
            let message = format!("the node has {offset} bytes; go on from there");
            let refusal = Refusal::new(StatusCode::CONFLICT, "wrong_offset", message);
            Ok(([(api::UPLOAD_OFFSET, offset)], refusal).into_response())
        }
        Progress::Closed => Err(not_paid("the deposit was closed during the upload")),
        Progress::Lost => {
            let message = "the node has lost this payload; unless it is repaired its periods go \
                           unpaid, and cancelling the deposit refunds them";
            Err(Refusal::new(StatusCode::GONE, "payload_lost", message))
        }
    }
}

/// Finds the deposit on chain, and checks that its user or uploader signed the request.
async fn authorize(state: &State, address: &str, headers: &HeaderMap) -> Result<Paid, Refusal> {
    if text(headers, api::TUS_RESUMABLE).is_some_and(|version| version != api::TUS_VERSION) {
        let message = format!("this node speaks tus {}", api::TUS_VERSION);
        return Err(Refusal::new(StatusCode::PRECONDITION_FAILED, "bad_request", message));
    }
    let address = parse_address(address)?;
    let token = text(headers, header::AUTHORIZATION.as_str()).ok_or(TokenError::Malformed);
    let token: UploadToken = token.and_then(str::parse).map_err(bad_signature)?;
    if standing(state).await?.terms.is_none() {
        return Err(Error::Setting("the provider does not name this node's operator".into()).into());
    }
    let expected = Expected::provider(state.config.provider);
    let verify =
        async || state.chain.verify_deposit(&address, &expected).await.map_err(Error::from);
    let mut verdict = verify().await?;
    for _ in 0..3 {
        // The user's RPC may be a slot or two ahead of ours.
        if matches!(verdict, Err(Unpaid::NoDeposit | Unpaid::Ended)) {
            tokio::time::sleep(Duration::from_millis(300)).await;
            verdict = verify().await?;
        }
    }
    let verified = verdict.map_err(not_paid)?;
    let signer = token.verify(&state.config.provider, &address, clock::wall_seconds());
    if !verified.may_upload(&signer.map_err(bad_signature)?) {
        return Err(bad_signature("the signer is neither the deposit's user nor its uploader"));
    }
    let read = Snapshot { value: verified.deposit, slot: verified.slot, now: verified.now };
    Ok(Paid::new(state, address, read)?)
}

/// Refuses at once while the RPC is known to be down, since each call would retry for a while.
async fn standing(state: &State) -> Result<Standing, Refusal> {
    if state.health.chain_fails.load(Ordering::Relaxed) {
        let message = "the node cannot use the chain; nothing is lost, so try again shortly";
        return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "chain_unavailable", message));
    }
    Ok(state.standing().await?)
}

/// The body, with an empty item for each pause in it. It ends in an error if the client is too
/// slow, or if it pauses while a newer request waits: that is a client whose connection broke.
fn paced<'a>(
    state: &State,
    turn: &'a Turn,
    body: &'a mut BodyDataStream,
) -> impl Stream<Item = Result<Bytes, Error>> + Send + use<'a> {
    let start = (body, Patience::new(&state.config.limits));
    futures::stream::try_unfold(start, move |(body, mut patience)| async move {
        let broke_off = |reason: &str| Error::Interrupted(format!("{reason}; resume with HEAD"));
        let asked = Instant::now();
        let bytes = match tokio::time::timeout(PAUSE, body.next()).await {
            Ok(None) => return Ok(None),
            Ok(Some(bytes)) => bytes.map_err(|_| broke_off("the connection was lost"))?,
            Err(_) if turn.is_wanted() => return Err(broke_off("a newer request took over")),
            Err(_) => Bytes::new(),
        };
        if !patience.after(asked.elapsed(), bytes.len()) {
            return Err(broke_off("the bytes came too slowly"));
        }
        Ok(Some((bytes, (body, patience))))
    })
}

/// Reads on for a moment after a refusal. Closing on a client that is still sending would reset the
/// connection, and it would never learn why.
async fn discard_rest(body: BodyDataStream) {
    let rest = body.take_while(|bytes| std::future::ready(bytes.is_ok())).count();
    let _ = tokio::time::timeout(Duration::from_secs(5), rest).await;
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).and_then(|value| value.to_str().ok()).map(str::trim)
}

fn parse_address(text: &str) -> Result<Pubkey, Refusal> {
    text.parse().map_err(|_| bad_request("a deposit's address is 32 bytes in base58"))
}

fn bad_request(message: &str) -> Refusal {
    Refusal::new(StatusCode::BAD_REQUEST, "bad_request", message)
}

fn bad_signature(message: impl ToString) -> Refusal {
    Refusal::new(StatusCode::UNAUTHORIZED, "bad_signature", message)
}

fn not_paid(message: impl ToString) -> Refusal {
    Refusal::new(StatusCode::PAYMENT_REQUIRED, "not_paid", message)
}
