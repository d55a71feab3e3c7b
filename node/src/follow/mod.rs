//! Keeps the holds true to the chain.
//!
//! Every decision rests on a reading that succeeded, by that reading's own slot and clock. A failed
//! call changes nothing, so an RPC that is down or behind can delay a deletion but not cause one.

mod rules;

use std::sync::Arc;

use futures::StreamExt;
use holdfast_client::{Snapshot, program::Deposit, solana::Pubkey};
use rules::Step;
pub(crate) use rules::new_hold;

use crate::{
    Error, State,
    index::{Hold, HoldState, PayloadState},
    intake::{self, Paid},
};

/// A call reads 100 accounts, and one of them is the clock.
pub(crate) const DEPOSITS_PER_CALL: usize = 99;
const BATCH: u32 = 5 * DEPOSITS_PER_CALL as u32;
/// How long to wait before trying again to close a deposit.
const CLOSE_RETRY: i64 = 3600;

type Reading = (Hold, Snapshot<Option<Deposit>>);

/// Reads every deposit that is due, and acts on it.
pub(crate) async fn poll(state: Arc<State>) -> Result<(), Error> {
    state.read_standing().await?;
    let now = state.chain.now().await?;
    state.metrics.chain_time.set(now);
    while state.leads("follow").await? {
        let holds = state.index.due_for_check(now, BATCH).await?;
        let addresses: Vec<Pubkey> = holds.iter().map(|hold| hold.address).collect();
        let reads = state.chain.deposits(&addresses).await?;
        let readings: Vec<Reading> = holds.into_iter().zip(reads).collect();
        for (hold, read) in &readings {
            take_up(&state, hold, read).await?;
        }
        // Readings from before `now` leave their holds due; the next poll tries those again.
        if !apply(&state, &readings).await? || readings.iter().any(|(_, read)| read.now < now) {
            break;
        }
    }
    Ok(())
}

/// Takes note of a reading that was made for another purpose.
pub(crate) async fn record(
    state: &State,
    address: &Pubkey,
    read: &Snapshot<Option<Deposit>>,
) -> Result<(), Error> {
    let mut changes = Vec::new();
    for hold in state.index.holds_at(address).await? {
        let is_same_life = read.value.as_ref().is_some_and(|d| d.created_slot == hold.created_slot);
        if let Step::Update(new) = rules::step(&hold, read, true, grace(state))
            && is_same_life
            && (new.state, new.ends_at) != (hold.state, hold.ends_at)
        {
            changes.push((hold, new));
        }
    }
    save(state, &changes).await
}

/// Goes on with a deposit of ours that nobody else may be seeing to: one that is still Pending,
/// or one that was made at the address of an older one whose payload is still here.
async fn take_up(
    state: &Arc<State>,
    hold: &Hold,
    read: &Snapshot<Option<Deposit>>,
) -> Result<(), Error> {
    let Some(deposit) = read.value.as_ref().filter(|d| d.provider == state.config.provider) else {
        return Ok(());
    };
    let is_new_life = deposit.created_slot > hold.created_slot;
    if read.slot < hold.seen_slot || !(is_new_life || deposit.ends_at().is_none()) {
        return Ok(());
    }
    let read = Snapshot { value: deposit.clone(), slot: read.slot, now: read.now };
    let paid = Paid::new(state, hold.address, read)?;
    if !is_new_life {
        state.spawn(intake::resume(state.clone(), paid));
    } else if state.index.hold(&hold.address, deposit.created_slot).await?.is_none() {
        match intake::adopt_held(state, &paid).await {
            Ok(_) | Err(Error::Blocked | Error::CidMismatch(_)) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Returns whether anything changed.
async fn apply(state: &Arc<State>, readings: &[Reading]) -> Result<bool, Error> {
    let (mut changes, mut releases, mut closes) = (Vec::new(), Vec::new(), Vec::new());
    for (hold, read) in readings {
        match rules::step(hold, read, is_whole(state, hold).await?, grace(state)) {
            Step::Ignore => {}
            Step::Update(new) => changes.push((hold.clone(), new)),
            Step::Release { close_at } => releases.push((hold, close_at)),
            Step::Close => {
                let later = Hold { check_at: read.now + CLOSE_RETRY, ..hold.clone() };
                changes.push((hold.clone(), later));
                closes.extend(read.value.clone().map(|deposit| (hold.clone(), deposit)));
            }
        }
    }
    if changes.iter().any(|(_, new)| new.state == HoldState::Ended) || !releases.is_empty() {
        // The same URL can come to serve another cluster, on which every deposit looks closed.
        state.index.check_claim("cluster", &state.chain.genesis().await?).await?;
    }
    save(state, &changes).await?;
    for (hold, close_at) in &releases {
        state.index.release(hold, *close_at).await?;
        if hold.payload.is_some() {
            tracing::info!(deposit = %hold.address, "the deposit no longer holds its payload");
        }
    }
    if !closes.is_empty() {
        state.spawn(close_all(state.clone(), closes));
    }
    Ok(!changes.is_empty() || !releases.is_empty())
}

async fn save(state: &State, changes: &[(Hold, Hold)]) -> Result<(), Error> {
    state.index.update_holds(changes).await?;
    for (_, new) in changes.iter().filter(|(old, new)| old.state != new.state) {
        tracing::info!(deposit = %new.address, ends_at = new.ends_at, "now {}", new.state.name());
        if new.state == HoldState::Active {
            state.newly_served.send_replace(());
        }
    }
    Ok(())
}

async fn close_all(state: Arc<State>, closes: Vec<(Hold, Deposit)>) {
    let state = &*state;
    let close = async |(hold, deposit): (Hold, Deposit)| {
        let closed = async {
            state.chain.close(&deposit, &state.operator).await?;
            state.index.release(&hold, None).await
        };
        match closed.await {
            Ok(()) => tracing::info!(deposit = %hold.address, "closed, and its user refunded"),
            Err(error) => tracing::warn!(deposit = %hold.address, %error, "cannot close"),
        }
    };
    futures::stream::iter(closes).for_each_concurrent(16, close).await;
}

async fn is_whole(state: &State, hold: &Hold) -> Result<bool, Error> {
    let Some(id) = hold.payload.filter(|_| hold.state == HoldState::Pending) else {
        return Ok(true);
    };
    Ok(!matches!(state.index.payload(id).await?, Some((_, PayloadState::Receiving))))
}

fn grace(state: &State) -> i64 {
    state.config.grace.as_secs().try_into().unwrap_or(i64::MAX)
}
