//! How bytes come to be held.
//!
//! The order is always the same: read the deposit from the chain, stage and verify the bytes, make
//! them durable, commit them to the index, and only then accept. Each step can be repeated, and
//! leaves enough behind for any node to take the next, so no crash needs more than a retry.

mod receive;
mod space;
mod upload;
mod uploads;
mod verifier;

use bytes::Bytes;
use futures::Stream;
use holdfast_client::{Snapshot, program::Deposit, solana::Pubkey};
use holdfast_content::{
    Cid,
    piece::{Piece, PieceCid},
};
use receive::Receiver;
pub(crate) use space::free_space;
pub(crate) use upload::{Patch, Progress, offset, patch, resume};
pub(crate) use uploads::{Turn, Uploads};
pub(crate) use verifier::Verifier;

use crate::{
    Error, State, follow,
    index::{Hold, HoldState, Payload, Usage},
};

/// A deposit as it was just read from the chain.
#[derive(Clone)]
pub(crate) struct Paid {
    pub address: Pubkey,
    pub cid: Cid,
    pub piece: Piece,
    pub read: Snapshot<Deposit>,
    is_mirror: bool,
}

impl Paid {
    /// A deposit with any provider; with another than ours, the node is its mirror.
    pub fn new(state: &State, address: Pubkey, read: Snapshot<Deposit>) -> Result<Self, Error> {
        let deposit = &read.value;
        let cid = deposit.cid.parse().map_err(|error| Error::CidMismatch(format!("{error}")))?;
        let piece = Piece { root: deposit.piece_root, size: deposit.size };
        let is_mirror = deposit.provider != state.config.provider;
        Ok(Self { address, cid, piece, read, is_mirror })
    }

    pub fn hold(&self) -> Hold {
        follow::new_hold(self.address, &self.read, self.is_mirror)
    }

    fn is_pending(&self) -> bool {
        self.read.value.ends_at().is_none()
    }
}

/// Holds a payload that is already here for one more deposit. Returns whether it was here.
pub(crate) async fn adopt_held(state: &State, paid: &Paid) -> Result<bool, Error> {
    let Some(copy) = held_copy(state, paid).await? else { return Ok(false) };
    attach(state, paid, &copy).await?;
    Ok(true)
}

/// Verifies and stores the payload of an Active deposit, ours or another provider's, and holds it.
/// `bytes` is never polled if the payload is here already.
pub(crate) async fn adopt(
    state: &State,
    paid: &Paid,
    bytes: impl Stream<Item = Result<Bytes, Error>> + Send,
) -> Result<(), Error> {
    if !adopt_held(state, paid).await? {
        fetch(state, Payload::new(paid.cid, paid.piece), Some(&paid.hold()), bytes).await?;
        state.newly_served.send_replace(());
    }
    Ok(())
}

/// Verifies and stores a new copy from `bytes`. It takes the place of a damaged one.
pub(crate) async fn fetch(
    state: &State,
    payload: Payload,
    hold: Option<&Hold>,
    bytes: impl Stream<Item = Result<Bytes, Error>> + Send,
) -> Result<(), Error> {
    // A repair gives back the damaged copy's space when it is done, so a full node can make one.
    let replaced = if hold.is_none() { payload.size() } else { 0 };
    let admit = |usage: Usage| {
        space::fits(
            state,
            Usage { stored: usage.stored.saturating_sub(replaced), ..usage },
            &payload,
        )
    };
    state.index.begin_receiving(&payload, None, admit).await?;
    let work = async {
        let receiver = Receiver::open(state, payload).await?.receive(bytes).await?;
        if !receiver.is_whole() {
            return Err(Error::Interrupted("the source stopped before the end".into()));
        }
        receiver.finish(hold).await
    };
    let outcome = receive::touching(state, &payload, work).await;
    if outcome.is_err() {
        receive::discard(state, &payload).await;
    }
    outcome
}

/// The good copy that has the deposit's piece, size and CID. Refuses a deposit that no bytes could
/// ever satisfy, or whose content is taken down.
async fn held_copy(state: &State, paid: &Paid) -> Result<Option<Payload>, Error> {
    let wanted = Payload::new(paid.cid, paid.piece);
    if wanted.is_car() && PieceCid::from_cid(&paid.cid).is_ok() {
        let reason = format!("the deposit's piece and size are those of {}", paid.piece.v2());
        return Err(Error::CidMismatch(reason));
    }
    if state.index.refuses(&wanted).await? {
        return Err(Error::Blocked);
    }
    let copies = checked_copies(state, &paid.piece).await?;
    // A CAR has one root, so its piece cannot be that of any other CID's CAR.
    if copies.iter().any(|copy| copy.is_car() && wanted.is_car() && copy.cid != wanted.cid) {
        return Err(Error::CidMismatch("the deposit's piece is that of another CID".into()));
    }
    Ok(copies.into_iter().find(|copy| copy.cid == paid.cid))
}

/// The stored copies of a piece whose objects are really there. The others are marked as damaged,
/// so that nothing is accepted or thrown away on the word of the index alone.
pub(crate) async fn checked_copies(state: &State, piece: &Piece) -> Result<Vec<Payload>, Error> {
    let mut present = Vec::new();
    for copy in state.index.stored_copies(piece).await? {
        if state.store.size(&copy).await? == Some(copy.size()) {
            present.push(copy);
        } else {
            tracing::error!(cid = %copy.cid, "a payload is lost; run `holdfast node check`");
            state.index.set_damaged(&copy, true).await?;
        }
    }
    Ok(present)
}

pub(crate) async fn attach(state: &State, paid: &Paid, copy: &Payload) -> Result<(), Error> {
    let hold = paid.hold();
    let known = state.index.hold(&hold.address, hold.created_slot).await?;
    if known.is_none_or(|known| known.payload != Some(copy.id)) {
        state.index.attach(&hold, copy).await?;
        if hold.state == HoldState::Active {
            state.newly_served.send_replace(());
        }
    }
    Ok(())
}
