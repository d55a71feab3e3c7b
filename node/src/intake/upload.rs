//! The upload of a Pending deposit's payload, one request at a time, up to its acceptance.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use futures::Stream;
use holdfast_client::Snapshot;

use super::{
    Paid, Turn, adopt_held, attach, held_copy,
    receive::{self, Receiver},
    space,
};
use crate::{
    Error, State, follow,
    index::{Hold, HoldState, Payload, PayloadState},
};

/// A whole payload that nobody has touched for this long was left by a node that died.
const ORPHANED_SECONDS: u64 = 5;

/// One request's bytes, and where they claim to belong.
pub(crate) struct Patch<S> {
    pub offset: u64,
    /// `None` if the sender did not say.
    pub length: Option<u64>,
    pub bytes: S,
}

/// How a request ended, if nothing failed.
pub(crate) enum Progress {
    /// The node has this many bytes. If they are all, the deposit is Active.
    At(u64),
    /// The node has this many bytes, which is not where the request began.
    WrongOffset(u64),
    /// The deposit was closed while its bytes were coming.
    Closed,
    /// The deposit is Active, and the node has no good copy of its payload.
    Lost,
}

/// How many bytes of the deposit's payload need not be sent.
pub(crate) async fn offset(state: &State, paid: &Paid) -> Result<u64, Error> {
    if held_copy(state, paid).await?.is_some() || !paid.is_pending() {
        return Ok(paid.piece.size);
    }
    match unfinished(state, paid).await?.1 {
        Some(payload) => state.store.staged_length(&state.index, &payload).await,
        None => Ok(0),
    }
}

/// Takes one request of an upload, and accepts the deposit if that completes it.
pub(crate) async fn patch(
    state: &State,
    paid: &Paid,
    _turn: &Turn,
    patch: Patch<impl Stream<Item = Result<Bytes, Error>> + Send>,
) -> Result<Progress, Error> {
    let size = paid.piece.size;
    let end = patch.offset.saturating_add(patch.length.unwrap_or(0));
    if end > size && patch.offset <= size {
        return Err(Error::TooManyBytes(size));
    }
    let (hold, unfinished) = unfinished(state, paid).await?;
    if let Some(copy) = held_copy(state, paid).await? {
        // The last request of an upload may come twice, if its answer was lost.
        let is_repeat = end == size && hold.is_some_and(|hold| hold.payload == Some(copy.id));
        if patch.offset != size && !is_repeat {
            return Ok(Progress::WrongOffset(size));
        }
        attach(state, paid, &copy).await?;
        return accept(state, paid).await;
    }
    if !paid.is_pending() {
        return Ok(Progress::Lost);
    }

    let slot = state.uploads.slot().await?;
    let payload = match unfinished {
        Some(payload) => state.index.touch(&payload).await.map(|()| payload)?,
        None if patch.offset != 0 => return Ok(Progress::WrongOffset(0)),
        None => {
            let payload = Payload::new(paid.cid, paid.piece);
            let hold = Hold { payload: hold.and_then(|hold| hold.payload), ..paid.hold() };
            let admit = |usage| space::admit(state, usage, &payload);
            state.index.begin_receiving(&payload, Some(&hold), admit).await?;
            payload
        }
    };
    let progress = tokio::select! {
        progress = receive::touching(state, &payload, store(state, paid, payload, patch)) => progress,
        () = closed(state, paid) => Ok(Progress::Closed),
    };
    if progress.as_ref().map_or_else(Error::is_bad_content, |p| matches!(p, Progress::Closed)) {
        receive::discard(state, &payload).await;
    }
    drop(slot);
    match progress? {
        Progress::At(offset) if offset == size => accept(state, paid).await,
        progress => Ok(progress),
    }
}

/// Does for a Pending deposit what its client may never come back to ask for: finishes and accepts
/// a whole payload, or gives up an abandoned one and refunds its user.
pub(crate) async fn resume(state: Arc<State>, paid: Paid) {
    let Some(turn) = state.uploads.try_turn(&paid.address) else { return };
    if let Err(error) = try_resume(&state, &paid, &turn).await {
        tracing::warn!(deposit = %paid.address, %error, "cannot go on with a pending deposit");
    }
}

async fn try_resume(state: &State, paid: &Paid, turn: &Turn) -> Result<(), Error> {
    let size = paid.piece.size;
    let is_whole = match unfinished(state, paid).await? {
        (_, Some(payload)) => {
            let idle = state.index.idle_seconds(&payload).await?;
            let is_whole = state.store.staged_length(&state.index, &payload).await? == size;
            if !is_whole && idle > state.config.limits.abandoned_after.as_secs() {
                tracing::info!(deposit = %paid.address, "declining an abandoned upload");
                receive::discard(state, &payload).await;
                return Ok(state.chain.close(&paid.read.value, &state.operator).await?);
            }
            is_whole && idle >= ORPHANED_SECONDS
        }
        (hold, None) => hold.is_some_and(|hold| hold.state == HoldState::Pending),
    };
    if !is_whole {
        return Ok(());
    }
    let nothing = Patch { offset: size, length: Some(0), bytes: futures::stream::empty() };
    match patch(state, paid, turn, nothing).await {
        Err(Error::Blocked) => Ok(state.chain.close(&paid.read.value, &state.operator).await?),
        outcome => outcome.map(drop),
    }
}

/// The deposit's hold, and the copy that is being received for it.
async fn unfinished(state: &State, paid: &Paid) -> Result<(Option<Hold>, Option<Payload>), Error> {
    let hold = state.index.hold(&paid.address, paid.read.value.created_slot).await?;
    let payload = match hold.as_ref().and_then(|hold| hold.payload) {
        Some(id) => state.index.payload(id).await?,
        None => None,
    };
    // A deposit can be closed and made again within one slot, for another piece.
    let payload = payload.filter(|(payload, state)| {
        *state == PayloadState::Receiving && payload.piece == paid.piece
    });
    Ok((hold, payload.map(|(payload, _)| payload)))
}

async fn store(
    state: &State,
    paid: &Paid,
    payload: Payload,
    patch: Patch<impl Stream<Item = Result<Bytes, Error>> + Send>,
) -> Result<Progress, Error> {
    let receiver = Receiver::open(state, payload).await?;
    if receiver.offset() != patch.offset {
        return Ok(Progress::WrongOffset(receiver.offset()));
    }
    let receiver = receiver.receive(patch.bytes).await?;
    let offset = receiver.offset();
    if receiver.is_whole() {
        receiver.finish(Some(&paid.hold())).await?;
    }
    Ok(Progress::At(offset))
}

/// Returns when the deposit is seen to be closed. A failed or stale reading is not that.
async fn closed(state: &State, paid: &Paid) {
    let created_slot = paid.read.value.created_slot;
    loop {
        tokio::time::sleep(state.config.poll_interval.max(Duration::from_secs(1))).await;
        if let Ok(read) = state.chain.deposit(&paid.address).await
            && read.slot >= paid.read.slot
            && read.value.is_none_or(|deposit| deposit.created_slot != created_slot)
        {
            return;
        }
    }
}

/// Starts the term of a deposit whose payload is committed, and with that starts serving it.
async fn accept(state: &State, paid: &Paid) -> Result<Progress, Error> {
    let mut read = paid.read.clone();
    if paid.is_pending() {
        read = match state.chain.accept(&paid.read.value, &state.operator).await {
            Ok(read) => read,
            Err(error) => {
                let is_gone = state.chain.deposit(&paid.address).await.is_ok_and(|now| {
                    now.value.is_none_or(|now| now.created_slot != read.value.created_slot)
                });
                return if is_gone { Ok(Progress::Closed) } else { Err(error.into()) };
            }
        };
        state.metrics.accepted.inc();
        if read.value.created_slot != paid.read.value.created_slot {
            // It was closed and made again on the same terms, and the new one took the accept.
            adopt_held(state, &Paid { read: read.clone(), ..paid.clone() }).await?;
        }
    }
    let Snapshot { value, slot, now } = read;
    follow::record(state, &paid.address, &Snapshot { value: Some(value), slot, now }).await?;
    Ok(Progress::At(paid.piece.size))
}
