//! Rebuilds the index from the two things that it describes: the store and the chain.

use futures::TryStreamExt;
use holdfast_client::{DepositFilter, Snapshot, program::Deposit, solana::Pubkey};
use holdfast_content::{Cid, piece::Piece};
use serde::Serialize;

use super::{Finding, Maintenance, Progress};
use crate::{
    Error,
    follow::DEPOSITS_PER_CALL,
    index::{Payload, PayloadState},
    intake::{self, Paid},
    janitor,
    store::StoredObject,
};

/// What [`Maintenance::reindex`] found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct ReindexReport {
    /// How many payloads were verified and added to the index.
    pub indexed: u64,
    /// How many deposits on chain have their payload here.
    pub deposits: u64,
    /// Objects that are not the payload that their name says. They are left where they are.
    pub unreadable: Vec<Finding>,
    /// The CIDs of running deposits that have no payload here. `check` tries to fetch them.
    pub missing: Vec<Cid>,
    /// Payloads that no deposit with this provider names: closed ones, and those of mirrors.
    pub unclaimed: Vec<Cid>,
}

impl Maintenance {
    /// Adds what the index lacks. With `prune`, also deletes the unclaimed payloads.
    ///
    /// It can be stopped and run again. The RPC must allow `getProgramAccounts`.
    pub async fn reindex(
        &self,
        prune: bool,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<ReindexReport, Error> {
        let state = &self.state;
        if state.read_standing().await?.terms.is_none() {
            return Err(Error::Setting(
                "this cluster has no such provider with this operator; check the config".into(),
            ));
        }
        // Asked first, so that an RPC that will not search fails before hours of reading.
        let filter = DepositFilter::Provider(state.config.provider);
        state.chain.find_deposits(&[filter, DepositFilter::PieceRoot([0xff; 32])]).await?;
        let mut report = ReindexReport::default();
        for cid in state.store.takedowns().await? {
            state.index.set_taken_down(&cid, true).await?;
        }
        let objects: Vec<StoredObject> = state.store.stored_objects().try_collect().await?;
        for object in objects {
            match self.index_object(&object, progress).await {
                Ok(is_new) => report.indexed += u64::from(is_new),
                Err(Error::CidMismatch(problem)) => {
                    report.unreadable.push(Finding { cid: object.cid, problem });
                }
                Err(error) => return Err(error),
            }
        }

        for addresses in self.all_deposits().await?.chunks(10 * DEPOSITS_PER_CALL) {
            // Read again for the slot and the clock, which a search does not give.
            for (address, read) in addresses.iter().zip(state.chain.deposits(addresses).await?) {
                if let Snapshot { value: Some(value), slot, now } = read {
                    self.index_deposit(address, Snapshot { value, slot, now }, &mut report).await?;
                }
            }
        }

        for payload in state.index.unheld(PayloadState::Stored).await? {
            if !prune || state.index.drop_unless_held(payload.id).await? {
                report.unclaimed.push(payload.cid);
            }
        }
        janitor::delete_dropped(state.clone()).await?;
        Ok(report)
    }

    /// The addresses of the provider's deposits. Some services cut a search short without saying
    /// so, and paid payloads would then pass for unclaimed; the provider's own count shows it.
    async fn all_deposits(&self) -> Result<Vec<Pubkey>, Error> {
        let (chain, provider) = (&self.state.chain, self.state.config.provider);
        let count = async || {
            let account = chain.provider(&provider).await?;
            Ok::<_, Error>(account.map_or(0, |account| account.provider.open_deposits))
        };
        let before = count().await?;
        let found = chain.find_deposits(&[DepositFilter::Provider(provider)]).await?;
        let open = count().await?.min(before);
        if (found.len() as u64) < open {
            return Err(Error::Setting(format!(
                "the RPC lists only {} of this provider's {open} deposits; nothing was deleted, \
                 so run this again, perhaps with another RPC",
                found.len()
            )));
        }
        Ok(found.into_iter().map(|(address, _)| address).collect())
    }

    /// Returns whether the object was new to the index.
    async fn index_object(
        &self,
        object: &StoredObject,
        progress: Progress<'_>,
    ) -> Result<bool, Error> {
        let (index, store) = (&self.state.index, &self.state.store);
        // A database from a backup may know a whole payload only as an upload.
        let is_known = index.payload(object.id).await?.is_some_and(|(_, state)| {
            !matches!(state, PayloadState::Indexing | PayloadState::Receiving)
        });
        let piece = Piece { root: [0; 32], size: object.size };
        let unverified = Payload { id: object.id, cid: object.cid, piece };
        // A running node may have deleted it since it was listed.
        if is_known || store.size(&unverified).await?.is_none() {
            return Ok(false);
        }
        index.begin_indexing(&unverified).await?;
        let verified = self.verify(&unverified, Some(index), progress).await;
        if verified.is_err() {
            index.forget(&unverified).await?;
        }
        let (piece, layers) = verified?;
        let payload = Payload { piece, ..unverified };
        store.put_layers(&payload, layers).await?;
        intake::checked_copies(&self.state, &piece).await?;
        Ok(index.commit(&payload, None).await? == payload)
    }

    async fn index_deposit(
        &self,
        address: &Pubkey,
        read: Snapshot<Deposit>,
        report: &mut ReindexReport,
    ) -> Result<(), Error> {
        let index = &self.state.index;
        let Ok(paid) = Paid::new(&self.state, *address, read) else { return Ok(()) };
        let (deposit, hold) = (&paid.read.value, paid.hold());
        let copies = intake::checked_copies(&self.state, &paid.piece).await?;
        if let Some(copy) = copies.iter().find(|copy| copy.cid == paid.cid) {
            report.deposits += 1;
            return intake::attach(&self.state, &paid, copy).await;
        }
        if deposit.ends_at().is_some() && !deposit.has_ended(paid.read.now) {
            report.missing.push(paid.cid);
            index.record_missing(&Payload::new(paid.cid, paid.piece), &hold).await?;
        } else if deposit.ends_at().is_some() {
            // There is nothing to keep, but the account is still to be closed for its user.
            index.record_hold(&hold).await?;
        }
        Ok(())
    }
}
