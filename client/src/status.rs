//! A user's deposits as they stand now.

use holdfast_content::{
    Cid,
    piece::{Piece, PieceCid},
};
use serde::Serialize;

use crate::{
    Client, DepositFilter, Error, Lamports, Snapshot,
    api::as_text,
    program::{Deposit, DepositState, address},
    solana::Pubkey,
};

/// Where a deposit is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// Paid for, and waiting for the payload.
    Pending,
    /// Stored, and its term is running.
    Active,
    /// Its term is over.
    Ended,
}

/// A deposit at one moment. Periods whose window has closed count as missed, even if no
/// transaction has booked them yet.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The root CID, in canonical text.
    pub cid: String,
    /// The v1 piece CID.
    pub piece: Cid,
    /// The payload's bytes.
    pub size: u64,
    /// The deposit's address.
    #[serde(with = "as_text")]
    pub deposit: Pubkey,
    /// Who owns the money.
    #[serde(with = "as_text")]
    pub user: Pubkey,
    /// The provider account.
    #[serde(with = "as_text")]
    pub provider: Pubkey,
    /// Where it is in its life.
    pub state: State,
    /// Whether its user has cancelled it, so that only the user may renew it.
    pub cancelled: bool,
    /// When the term ends, in Unix seconds. A Pending deposit has no end yet.
    pub expires_at: Option<i64>,
    /// The length of a period.
    pub period_days: u32,
    /// Periods in the whole term.
    pub periods: u32,
    /// Periods that the provider has proven, and been paid for.
    pub periods_proven: u32,
    /// Periods that the provider has forfeited.
    pub periods_missed: u32,
    /// The shares of the periods that can still be earned.
    pub escrow: Lamports,
    /// What the provider has earned so far.
    pub paid: Lamports,
    /// What cancelling would return now, rent aside.
    pub refundable: Lamports,
    /// The account's rent, which returns when it closes.
    pub rent: Lamports,
    /// The chain's clock when this was read, in Unix seconds.
    pub as_of: i64,
    /// The account as it was read.
    #[serde(skip)]
    pub account: Deposit,
}

impl Status {
    pub(crate) fn new(address: Pubkey, account: Deposit, now: i64) -> Self {
        let mut settled = account.clone();
        settled.settle(now);
        Self {
            cid: account.cid.clone(),
            piece: piece_of(&account).v1(),
            size: account.size,
            deposit: address,
            user: account.user,
            provider: account.provider,
            state: match account.state {
                DepositState::Pending => State::Pending,
                DepositState::Active if account.has_ended(now) => State::Ended,
                DepositState::Active => State::Active,
            },
            cancelled: account.cancelled,
            expires_at: account.ends_at(),
            period_days: account.term.period_days,
            periods: account.term.periods,
            periods_proven: settled.periods_proven,
            periods_missed: settled.periods_missed,
            escrow: Lamports(settled.escrow),
            paid: Lamports(account.paid_out),
            refundable: Lamports(account.refundable(now)),
            rent: Lamports(account.rent),
            as_of: now,
            account,
        }
    }

    pub(crate) fn of(address: Pubkey, read: Snapshot<Deposit>) -> Self {
        Self::new(address, read.value, read.now)
    }

    /// Whether the term is over, or ends within `days`.
    pub fn expires_within(&self, days: u32) -> bool {
        self.expires_at.is_some_and(|end| end <= self.as_of + i64::from(days) * crate::program::DAY)
    }

    /// Fails while the last period of an ended term can still be proven, which bars closing.
    pub(crate) fn ensure_settled(&self) -> Result<(), Error> {
        match self.account.next_window(self.as_of) {
            Some((_, window)) => {
                Err(Error::AwaitingProof { seconds: window.end.abs_diff(self.as_of) })
            }
            None => Ok(()),
        }
    }
}

pub(crate) fn piece_of(deposit: &Deposit) -> Piece {
    Piece { root: deposit.piece_root, size: deposit.size }
}

impl Client {
    /// The address of the deposit of `user` for `cid`, whether or not it exists.
    pub fn deposit_address(&self, user: &Pubkey, cid: &Cid) -> Pubkey {
        address::deposit(&self.chain.program_id(), user, &cid.to_string())
    }

    /// The deposit of `user` for a root CID, or for a piece CID in any spelling.
    pub async fn status(&self, user: &Pubkey, cid: &Cid) -> Result<Status, Error> {
        if let Some(status) = self.status_at(&self.deposit_address(user, cid)).await? {
            return Ok(status);
        }
        let missing = || Error::NoDeposit { user: *user, cid: cid.to_string() };
        let piece = PieceCid::from_cid(cid).map_err(|_| missing())?;
        let mut found = self.list(user).await?;
        found.retain(|status| piece.matches(&piece_of(&status.account)));
        match found.len() {
            0 | 1 => found.pop().ok_or_else(missing),
            _ => Err(Error::Ambiguous(cid.to_string())),
        }
    }

    /// The deposit at `address`, if there is one.
    pub async fn status_at(&self, address: &Pubkey) -> Result<Option<Status>, Error> {
        let read = self.chain.deposit(address).await?;
        Ok(read.value.map(|account| Status::new(*address, account, read.now)))
    }

    /// All deposits of `user`: Pending ones, then the soonest to end. The RPC must allow
    /// `getProgramAccounts`.
    pub async fn list(&self, user: &Pubkey) -> Result<Vec<Status>, Error> {
        let deposits = self.chain.find_deposits(&[DepositFilter::User(*user)]).await?;
        let now = self.chain.now().await?;
        let mut all: Vec<Status> = deposits
            .into_iter()
            .map(|(address, account)| Status::new(address, account, now))
            .collect();
        all.sort_by_key(|status| status.expires_at);
        Ok(all)
    }
}
