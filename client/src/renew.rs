//! Extends a term, or starts an ended one again.

use serde::{Deserialize, Serialize};

use crate::{
    Client, Error, Lamports, Order, State, Status,
    api::as_text,
    program::{DAY, Deposit, HoldfastError, RenewArgs},
    solana::{Instruction, Pubkey, Signer, Transaction},
    status::piece_of,
    term,
};

/// A renewal that is priced and checked. It applies only to the term as it stood when planned, so
/// however often it is sent, it lands at most once.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Renewal {
    /// The deposit before the renewal.
    pub before: Status,
    /// The days added, rounded up to whole periods.
    pub days: u64,
    /// What it costs. The program will take no more.
    pub price: Lamports,
    payer: Pubkey,
    way: Way,
}

#[derive(Clone, Debug)]
enum Way {
    Extend(RenewArgs),
    /// Close and create in one transaction; the node still holds the payload.
    Restart(Box<Order>),
}

/// Names one renewal. Save it before sending, and after a crash ask [`Client::finish_renewal`]
/// whether it landed before planning another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RenewalId {
    #[serde(with = "as_text")]
    deposit: Pubkey,
    created_slot: u64,
    /// The end of the term once renewed. A term that starts again ends no sooner.
    ends_at: i64,
    restarts: bool,
}

impl RenewalId {
    fn has_landed(&self, deposit: &Deposit) -> bool {
        let is_same = deposit.created_slot == self.created_slot;
        match self.restarts {
            true => !is_same,
            false => is_same && deposit.ends_at() >= Some(self.ends_at),
        }
    }
}

impl Renewal {
    /// What to save in order to recognise this renewal later.
    pub fn id(&self) -> RenewalId {
        let Status { deposit, account, expires_at, as_of, .. } = &self.before;
        RenewalId {
            deposit: *deposit,
            created_slot: account.created_slot,
            ends_at: expires_at.unwrap_or_default().max(*as_of) + self.days as i64 * DAY,
            restarts: matches!(self.way, Way::Restart(_)),
        }
    }
}

impl Client {
    /// Prices `days` more for a deposit at today's price. `payer` need not be its user.
    pub async fn plan_renewal(
        &self,
        before: Status,
        payer: &Pubkey,
        days: u32,
    ) -> Result<Renewal, Error> {
        let added = term(days, Some(before.period_days))?;
        let provider = self.provider(&before.provider).await?;
        let Some(ends_at) = before.expires_at else {
            return Err(Error::StillPending(before.deposit));
        };
        let (price, way) = if before.state == State::Ended {
            if *payer != before.user {
                return Err(Error::OnlyUserRenews(before.user));
            }
            before.ensure_settled()?;
            if !self.endpoint(&provider).holds(&before.deposit).await? {
                return Err(Error::PayloadGone);
            }
            let cid = before.cid.parse().map_err(|_| Error::PayloadGone)?;
            let content = (cid, piece_of(&before.account));
            let order = self.order(payer, content, added, &provider, Some(&before)).await?;
            (order.quote.price, Way::Restart(Box::new(order)))
        } else {
            let terms = provider.provider.settings.terms;
            let priced = before.account.clone().renew(payer, added.periods, &terms, before.as_of);
            let max_amount = priced.map_err(|reason| match reason {
                HoldfastError::Cancelled => Error::OnlyUserRenews(before.user),
                reason => Error::OutsideTerms { reason, terms },
            })?;
            self.ensure_funds(payer, Lamports(max_amount)).await?;
            let created_slot = before.account.created_slot;
            let args = RenewArgs { periods: added.periods, max_amount, created_slot, ends_at };
            (Lamports(max_amount), Way::Extend(args))
        };
        Ok(Renewal { before, days: added.days(), price, payer: *payer, way })
    }

    /// The unsigned transaction of `renewal`, for any wallet to sign. If the term had ended, go
    /// on with [`finish_renewal`](Self::finish_renewal) once it is confirmed.
    pub async fn renewal_transaction(&self, renewal: &Renewal) -> Result<Transaction, Error> {
        Ok(self.chain.prepare(&self.renewal_instructions(renewal), &renewal.payer).await?)
    }

    /// Pays for `renewal`, unless that has been done.
    pub async fn renew(
        &self,
        renewal: &Renewal,
        payer: &(dyn Signer + Sync),
    ) -> Result<Status, Error> {
        let (id, instructions) = (renewal.id(), self.renewal_instructions(renewal));
        let landed = |now: Option<Deposit>| now.filter(|deposit| id.has_landed(deposit));
        let paid = self.chain.change(&id.deposit, &instructions, payer, landed).await;
        self.resume(Status::of(id.deposit, paid.map_err(Error::of_payment)?), payer).await
    }

    /// The deposit after the renewal `id`, or `None` if that has not landed. It pays nothing, but
    /// has the node accept a term that starts again; `signer` is then the deposit's user.
    pub async fn finish_renewal(
        &self,
        id: &RenewalId,
        signer: &(dyn Signer + Sync),
    ) -> Result<Option<Status>, Error> {
        match self.status_at(&id.deposit).await?.filter(|now| id.has_landed(&now.account)) {
            Some(paid) => Ok(Some(self.resume(paid, signer).await?)),
            None => Ok(None),
        }
    }

    async fn resume(&self, paid: Status, signer: &(dyn Signer + Sync)) -> Result<Status, Error> {
        match paid.state {
            State::Pending => self.activate(None, &paid, signer, &|_| {}).await,
            _ => Ok(paid),
        }
    }

    fn renewal_instructions(&self, renewal: &Renewal) -> Vec<Instruction> {
        match &renewal.way {
            Way::Restart(order) => self.order_instructions(order),
            Way::Extend(args) => {
                let of = &renewal.before.account;
                vec![self.chain.instructions().deposit_renew(renewal.payer, of, *args)]
            }
        }
    }
}
