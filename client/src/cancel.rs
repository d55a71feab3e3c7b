//! Takes back what the provider has not earned and cannot earn.

use serde::Serialize;

use crate::{
    Client, Error, Lamports, State, Status,
    api::as_text,
    program::Deposit,
    solana::{Pubkey, Signer},
};

/// What cancelling a deposit does, or has done.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Cancellation {
    /// The root CID.
    pub cid: String,
    /// The deposit's address.
    #[serde(with = "as_text")]
    pub deposit: Pubkey,
    /// What returns to the user, with the rent if the account closes.
    pub refund: Lamports,
    /// Whether the account closes, as it does when Pending or settled.
    pub closed: bool,
    /// When the shortened term ends, if the account stays.
    pub expires_at: Option<i64>,
}

impl Status {
    /// What [`Client::cancel`] would do now.
    pub fn cancellation(&self) -> Cancellation {
        let closed = self.state == State::Pending || self.account.is_settled(self.as_of);
        let mut after = self.account.clone();
        let stays = !closed && after.cancel(self.as_of).is_ok();
        Cancellation {
            cid: self.cid.clone(),
            deposit: self.deposit,
            refund: if closed { self.refundable + self.rent } else { self.refundable },
            closed,
            expires_at: after.ends_at().filter(|_| stays),
        }
    }
}

impl Client {
    /// Ends the term with the running period and refunds later and missed periods; or, if the
    /// deposit is Pending or settled, closes it and refunds everything. Calling it again later
    /// collects what has been missed since, and in the end the rent.
    pub async fn cancel(
        &self,
        of: &Status,
        user: &(dyn Signer + Sync),
    ) -> Result<Cancellation, Error> {
        let planned = of.cancellation();
        if planned.closed {
            // Stray transfers return too, so the account knows the refund better than its books.
            let refund = self.chain.balance(&of.deposit).await?.max(planned.refund);
            self.chain.close(&of.account, user).await?;
            return Ok(Cancellation { refund, ..planned });
        }
        if of.cancelled && planned.refund == Lamports(0) {
            return Ok(planned);
        }
        let before = &of.account;
        let is_done =
            |now: &Deposit| now.cancelled && (!before.cancelled || now.refunded > before.refunded);
        let instruction = self.chain.instructions().deposit_cancel(before);
        let after = self
            .chain
            .change(&of.deposit, &[instruction], user, |now| now.filter(is_done))
            .await?
            .value;
        let refund = Lamports(after.refunded.saturating_sub(before.refunded));
        Ok(Cancellation { refund, expires_at: after.ends_at(), ..planned })
    }
}
