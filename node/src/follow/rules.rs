//! What one reading of a deposit means for its hold. No I/O.
//!
//! A deposit is read again only when something could have changed what the node must do. A cancel
//! ends the term with the running period and a renewal only moves its end, so that is once a period.

use holdfast_client::{
    Snapshot,
    program::{ANYONE_CLOSES_AFTER, DAY, Deposit, WINDOW},
    solana::Pubkey,
};

use crate::index::{Hold, HoldState};

/// How long a verified payload is kept when its deposit vanishes before it is seen accepted.
const UNPAID_GRACE: i64 = 600;
/// How often a vanished deposit is read while its payload is kept, in case the RPC was wrong.
const VANISHED_RECHECK: i64 = 3600;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// The reading is older than one that was seen before.
    Ignore,
    Update(Hold),
    /// Let go of the payload. Keep the hold until `close_at`, if there is a deposit to close then.
    Release {
        close_at: Option<i64>,
    },
    /// The user has left the account open, so return its lamports for them.
    Close,
}

/// The hold for a deposit that the node meets for the first time.
pub(crate) fn new_hold(address: Pubkey, read: &Snapshot<Deposit>, is_mirror: bool) -> Hold {
    let blank = Hold {
        address,
        created_slot: read.value.created_slot,
        user: read.value.user,
        is_mirror,
        payload: None,
        state: HoldState::Pending,
        starts_at: 0,
        ends_at: 0,
        last_paid_for: 0,
        seen_slot: read.slot,
        check_at: 0,
        proof_due: None,
    };
    Hold { check_at: 0, ..as_read(&blank, &read.value, read.slot, read.now) }
}

/// `is_whole` says that the hold's payload is all there, and not an unfinished upload.
pub(super) fn step(
    hold: &Hold,
    read: &Snapshot<Option<Deposit>>,
    is_whole: bool,
    grace: i64,
) -> Step {
    if read.slot < hold.seen_slot {
        return Step::Ignore;
    }
    let now = read.now;
    let deposit = read.value.as_ref().filter(|deposit| deposit.created_slot == hold.created_slot);
    let mut new = match deposit {
        Some(deposit) => as_read(hold, deposit, read.slot, now),
        None if !is_whole || hold.payload.is_none() => return Step::Release { close_at: None },
        None => {
            let ends_at =
                if hold.state == HoldState::Pending { now } else { hold.ends_at.min(now) };
            Hold { state: HoldState::Ended, ends_at, seen_slot: read.slot, ..hold.clone() }
        }
    };
    // Within one slot, Pending is what came before Active.
    if new.state == HoldState::Pending && hold.state != new.state && read.slot == hold.seen_slot {
        return Step::Ignore;
    }
    if new.state != HoldState::Ended {
        return Step::Update(new);
    }
    let close_at = deposit.filter(|_| !hold.is_mirror).map(|_| new.ends_at + ANYONE_CLOSES_AFTER);
    let (due, action) = match (hold.payload, close_at) {
        (None, Some(close_at)) => (close_at, Step::Close),
        _ => (kept_until(&new, grace), Step::Release { close_at }),
    };
    // The end is saved first, so that nothing goes on the word of a single reading.
    if now >= due && hold.state == HoldState::Ended {
        return action;
    }
    new.check_at = if deposit.is_some() { due } else { due.min(now + VANISHED_RECHECK) };
    Step::Update(new)
}

/// The end of the grace time. It always covers the window in which the last period is proven.
fn kept_until(hold: &Hold, grace: i64) -> i64 {
    match hold.last_paid_for {
        0 => hold.ends_at + UNPAID_GRACE,
        paid_for => hold.ends_at + grace.min(paid_for).max(WINDOW),
    }
}

fn as_read(hold: &Hold, deposit: &Deposit, seen_slot: u64, now: i64) -> Hold {
    let Some(ends_at) = deposit.ends_at() else {
        return Hold { state: HoldState::Pending, seen_slot, check_at: now + 1, ..hold.clone() };
    };
    let (starts_at, period) =
        (deposit.started_at, i64::from(deposit.term.period_days.max(1)) * DAY);
    let last_paid_for = match ends_at - hold.ends_at {
        _ if hold.last_paid_for == 0 => ends_at - starts_at,
        renewed @ 1.. => renewed,
        // What a cancel refunds was not paid for.
        cut => (hold.last_paid_for + cut).max(period),
    };
    let period_ends = starts_at + ((now - starts_at).max(0) / period + 1) * period;
    Hold {
        state: if deposit.has_ended(now) { HoldState::Ended } else { HoldState::Active },
        starts_at,
        ends_at,
        last_paid_for,
        seen_slot,
        check_at: period_ends.min(ends_at),
        proof_due: deposit.next_window(now).filter(|_| !hold.is_mirror).map(|(_, open)| open.start),
        ..hold.clone()
    }
}

#[cfg(test)]
mod tests {
    use holdfast_client::program::{DepositState, Term};

    use super::*;

    const START: i64 = 1_000_000;

    fn deposit(period_days: u32, periods: u32) -> Deposit {
        Deposit {
            version: 1,
            user: Pubkey::new_unique(),
            provider: Pubkey::new_unique(),
            state: DepositState::Active,
            cid_hash: [0; 32],
            piece_root: [0; 32],
            uploader: Pubkey::default(),
            size: 1,
            created_slot: 5,
            created_at: START,
            started_at: START,
            term: Term { period_days, periods },
            cancelled: false,
            rent: 0,
            paid_in: 0,
            paid_out: 0,
            refunded: 0,
            forfeited: 0,
            escrow: 0,
            fixed_periods: 0,
            fixed_shares: [0; 2],
            periods_proven: 0,
            periods_missed: 0,
            history: Default::default(),
            challenge: Default::default(),
            cid: String::new(),
            reserved: [0; 64],
        }
    }

    fn held(deposit: &Deposit) -> Hold {
        let read = Snapshot { value: deposit.clone(), slot: 10, now: START };
        Hold { payload: Some(1), ..new_hold(Pubkey::new_unique(), &read, false) }
    }

    fn on_day(hold: &Hold, deposit: Option<&Deposit>, day: i64) -> Step {
        let read = Snapshot { value: deposit.cloned(), slot: 20, now: START + day * DAY };
        step(hold, &read, true, 7 * DAY)
    }

    fn updated(step: Step) -> Hold {
        let Step::Update(hold) = step else { panic!("{step:?}") };
        hold
    }

    /// Reads `deposit` whenever the hold asks for it, and returns the day of the release.
    fn released_on(mut hold: Hold, deposit: Option<&Deposit>) -> i64 {
        loop {
            let now = hold.check_at.max(START);
            match step(&hold, &Snapshot { value: deposit.cloned(), slot: 20, now }, true, 7 * DAY) {
                Step::Update(next) => hold = next,
                Step::Release { .. } => return (now - START) / DAY,
                other => panic!("{other:?}"),
            }
        }
    }

    #[test]
    fn the_grace_time_is_never_more_than_the_time_last_paid_for() {
        let (month, two_days) = (deposit(5, 6), deposit(1, 2));
        assert_eq!(released_on(held(&month), Some(&month)), 37);
        assert_eq!(released_on(held(&two_days), Some(&two_days)), 4);
        assert_eq!(released_on(held(&month), Some(&deposit(5, 7))), 40);
        assert_eq!(released_on(held(&deposit(1, 365)), Some(&deposit(1, 1))), 2);
    }

    #[test]
    fn with_no_grace_a_payload_still_outlasts_its_last_proof() {
        let hold = updated(on_day(&held(&deposit(5, 1)), Some(&deposit(5, 1)), 5));
        assert_eq!(kept_until(&hold, 0), START + 5 * DAY + WINDOW);
    }

    #[test]
    fn a_reading_from_an_older_slot_changes_nothing() {
        let read = Snapshot { value: None, slot: 9, now: START + 1000 * DAY };
        assert_eq!(step(&held(&deposit(5, 6)), &read, true, DAY), Step::Ignore);
        let pending = Deposit { state: DepositState::Pending, ..deposit(5, 6) };
        let read = Snapshot { value: Some(pending), slot: 10, now: START };
        assert_eq!(step(&held(&deposit(5, 6)), &read, true, DAY), Step::Ignore);
    }

    #[test]
    fn a_deposit_that_vanishes_and_comes_back_is_served_again() {
        let month = deposit(5, 6);
        let vanished = updated(on_day(&held(&month), None, 5));
        assert_eq!(vanished.check_at, START + 5 * DAY + VANISHED_RECHECK);
        let back = updated(on_day(&vanished, Some(&month), 6));
        assert_eq!((back.state, back.ends_at), (HoldState::Active, START + 30 * DAY));
    }

    #[test]
    fn a_closed_deposit_keeps_its_grace_time_whatever_now_stands_at_its_address() {
        let month = deposit(5, 6);
        let ended = updated(on_day(&held(&month), Some(&month), 30));
        assert_eq!(released_on(ended.clone(), None), 37);
        assert_eq!(released_on(ended, Some(&Deposit { created_slot: 15, ..deposit(5, 60) })), 37);
    }

    #[test]
    fn an_own_deposit_is_closed_30_days_after_its_end_and_a_mirrored_one_never() {
        let month = deposit(5, 6);
        let ended = updated(on_day(&held(&month), Some(&month), 30));
        let close_at = Some(START + 60 * DAY);
        assert_eq!(on_day(&ended, Some(&month), 37), Step::Release { close_at });
        let mirror = Hold { is_mirror: true, ..ended.clone() };
        assert_eq!(on_day(&mirror, Some(&month), 37), Step::Release { close_at: None });
        let released = Hold { payload: None, ..ended };
        assert_eq!(Some(updated(on_day(&released, Some(&month), 59)).check_at), close_at);
        assert_eq!(on_day(&released, Some(&month), 60), Step::Close);
    }
}
