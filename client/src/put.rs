//! Commit, pay, upload, verify.
//!
//! The chain is the only record of how far a `put` has come, so one that was killed at any point
//! is finished by running it again, from any machine that has the files and the key.

use crate::{
    Client, Error, HashedPayload, Lamports, Order, State, Status,
    program::Term,
    solana::{Pubkey, Signer},
    status::piece_of,
    transfer::{Transfer, is_final, with_retries},
};

/// What storing a payload takes, given what the chain already holds.
#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "one is made for each put")]
pub enum PutPlan {
    /// A new deposit, then the upload.
    Pay(Order),
    /// Only the upload: an earlier attempt has paid.
    Resume(Status),
    /// Nothing: it is stored. Renew it to keep it longer.
    Stored(Status),
}

impl Client {
    /// Finds out what storing `payload` takes. `provider` may be left out if it is already paid.
    pub async fn plan_put(
        &self,
        payload: &HashedPayload,
        user: &Pubkey,
        provider: Option<&Pubkey>,
        term: Term,
    ) -> Result<PutPlan, Error> {
        let chosen = async { self.provider(provider.ok_or(Error::NoProviderChosen)?).await };
        let ended = match self.status_at(&self.deposit_address(user, &payload.cid())).await? {
            Some(status) if status.state != State::Ended => {
                if piece_of(&status.account) != payload.piece() {
                    return Err(Error::OtherPayload(status.deposit));
                }
                if status.state == State::Active {
                    return Ok(PutPlan::Stored(status));
                }
                if provider.is_some() && chosen.await?.address != status.provider {
                    let Status { deposit, provider, .. } = status;
                    return Err(Error::PendingElsewhere { deposit, provider });
                }
                return Ok(PutPlan::Resume(status));
            }
            ended => ended,
        };
        let content = (payload.cid(), payload.piece());
        Ok(PutPlan::Pay(self.order(user, content, term, &chosen.await?, ended.as_ref()).await?))
    }

    /// Carries out `plan`. `progress` is told how many bytes have been sent.
    ///
    /// If the node refuses for good, or a file has changed, the deposit is closed and the error
    /// is [`Error::Refunded`]. After any other failure to upload it is [`Error::Stalled`].
    pub async fn put(
        &self,
        payload: &HashedPayload,
        plan: PutPlan,
        user: &(dyn Signer + Sync),
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Status, Error> {
        let pending = match plan {
            PutPlan::Stored(status) => return Ok(status),
            PutPlan::Resume(status) => status,
            PutPlan::Pay(order) => self.pay(&order, user).await?,
        };
        self.activate(Some(payload), &pending, user, progress).await
    }

    /// Uploads the payload of a paid deposit, from wherever the node has come to. Then compares
    /// the CID and piece that the node computed, and the deposit on chain, with the payload's.
    ///
    /// `signer` is the deposit's user or uploader. Unlike [`put`](Self::put), it never closes.
    pub async fn upload(
        &self,
        payload: &HashedPayload,
        deposit: &Pubkey,
        signer: &(dyn Signer + Sync),
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Status, Error> {
        let paid = self.status_at(deposit).await?.ok_or(Error::Closed(*deposit))?;
        self.deliver(Some(payload), &paid, signer, progress).await
    }

    /// Gets a Pending deposit accepted, or else refunded if it never can be. Without `payload`,
    /// the node must already hold it.
    pub(crate) async fn activate(
        &self,
        payload: Option<&HashedPayload>,
        pending: &Status,
        user: &(dyn Signer + Sync),
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Status, Error> {
        let cause = match self.deliver(payload, pending, user, progress).await {
            Err(Error::Mismatch { what, found, committed }) => {
                return Err(Error::Mismatch { what, found, committed });
            }
            Err(cause) => Box::new(cause),
            stored => return stored,
        };
        let deposit = pending.deposit;
        let is_closed = match self.status_at(&deposit).await {
            // The operator has declined it.
            Ok(None) => true,
            Ok(Some(now)) if now.state == State::Pending => {
                is_final(&cause) && self.chain.close(&pending.account, user).await.is_ok()
            }
            Ok(Some(_)) => return Err(Error::Unconfirmed { cause, deposit }),
            Err(_) => false,
        };
        Err(match is_closed {
            true => {
                Error::Refunded { cause, refund: pending.rent + Lamports(pending.account.paid_in) }
            }
            false => Error::Stalled { cause, deposit, cid: pending.cid.clone() },
        })
    }

    async fn deliver(
        &self,
        payload: Option<&HashedPayload>,
        paid: &Status,
        signer: &(dyn Signer + Sync),
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Status, Error> {
        let piece = piece_of(&paid.account);
        if payload.is_some_and(|ours| ours.cid().to_string() != paid.cid || ours.piece() != piece) {
            return Err(Error::OtherPayload(paid.deposit));
        }
        let endpoint = &self.endpoint(&self.provider(&paid.provider).await?);
        Transfer { endpoint, paid, payload, signer, progress }.run().await?;

        let report = with_retries(|| endpoint.report(&paid.deposit)).await?;
        compare("the CID that the node computed", report.cid.unwrap_or_default(), &paid.cid)?;
        compare("the piece that the node computed", report.piece.unwrap_or_default(), paid.piece)?;
        compare("the size that the node holds", report.size, paid.size)?;
        // The node's RPC may be ahead of ours.
        let active = with_retries(|| async {
            match self.status_at(&paid.deposit).await?.ok_or(Error::Closed(paid.deposit))? {
                now if now.state == State::Pending => {
                    Err(endpoint.unreachable("it has not accepted the deposit"))
                }
                now => Ok(now),
            }
        })
        .await?;
        compare("the piece on chain", piece_of(&active.account).v2(), piece.v2())?;
        compare("the provider on chain", active.provider, paid.provider)?;
        Ok(active)
    }
}

fn compare(
    what: &'static str,
    found: impl ToString,
    committed: impl ToString,
) -> Result<(), Error> {
    let (found, committed) = (found.to_string(), committed.to_string());
    if found == committed { Ok(()) } else { Err(Error::Mismatch { what, found, committed }) }
}
