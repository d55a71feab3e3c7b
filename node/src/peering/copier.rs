//! Fetches the payloads that this node should hold and does not.
//!
//! A mirror learns of them from trusted peers' pin records, and a node that has lost data from its
//! own deposits on chain. Either way the chain has the last word before a byte is fetched, and the
//! bytes pass the same checks as an upload. The follower ends a mirror's hold like any other.

use std::{collections::HashMap, future::pending, sync::Arc, time::Duration};

use futures::TryStreamExt;
use holdfast_client::{
    ChainError, DepositFilter, Snapshot,
    fetch::{Fetcher, Gateway, Peers, Providers},
    program::{Deposit, DepositState},
};
use holdfast_p2p::{
    Network, PeerKey,
    sync::{StoreError, SyncError, SyncSet},
};
use tokio::{
    task::JoinSet,
    time::{Instant, sleep_until},
};

use super::{RESCAN, Retry, metrics::Counts, pin_record::PinRecord, report};
use crate::{
    Error, State,
    follow::DEPOSITS_PER_CALL,
    index::PayloadState,
    intake::{self, Paid},
};

const COPIES_AT_ONCE: usize = 4;
/// The set is read no further while this many records wait.
const MAX_WAITING: usize = 10_000;
/// The chain is asked for this provider's deposits once in so many polls: ten minutes by default.
const POLLS_PER_SURVEY: u32 = 120;

struct Wanted {
    /// Whose pin record it is. There is none for a deposit of our own.
    author: Option<PeerKey>,
    retry: Retry,
    is_running: bool,
}

enum Verdict {
    Copy(Box<Deposit>),
    /// The RPC has not seen the deposit accepted yet.
    Wait,
    Over,
    /// The chain says something else of this deposit.
    False,
}

struct Copier<'a> {
    state: &'a Arc<State>,
    peers: Peers,
    counts: &'a Counts,
    waiting: HashMap<PinRecord, Wanted>,
    running: JoinSet<(PinRecord, Result<(), Error>)>,
    /// How many of the set's documents have been read.
    read: usize,
    survey: Retry,
    has_surveyed: bool,
}

pub(super) async fn run(
    state: &Arc<State>,
    network: &Network,
    set: Option<&SyncSet>,
    counts: &Counts,
) {
    let set = set.filter(|_| state.config.p2p.mirror);
    let mut copier = Copier {
        state,
        peers: Peers::on(network.clone()),
        counts,
        waiting: HashMap::new(),
        running: JoinSet::new(),
        read: 0,
        survey: Retry::after(Duration::ZERO),
        has_surveyed: false,
    };
    let mut pause = Retry::after(Duration::ZERO);
    loop {
        if let Err(error) = copier.round(set).await {
            report(state, "copy", &error);
            pause = pause.failed();
            sleep_until(pause.at.min(Instant::now() + RESCAN)).await;
        } else {
            pause = Retry::after(Duration::ZERO);
            counts.waiting.set(copier.waiting.len() as i64);
            copier.wait(set).await;
        }
    }
}

impl Copier<'_> {
    /// Returns when a copy has ended, the set has grown, or something is due.
    async fn wait(&mut self, set: Option<&SyncSet>) {
        let due = self.startable().map(|(_, it)| it.retry.at).fold(self.survey.at, Instant::min);
        let (set, read) = (set.filter(|_| self.waiting.len() < MAX_WAITING), self.read);
        let news = async {
            match set {
                Some(set) => set.grown_past(read).await,
                None => pending().await,
            }
        };
        tokio::select! {
            Some(Ok((record, outcome))) = self.running.join_next() => self.finish(record, outcome),
            () = news => {}
            () = sleep_until(due) => {}
        }
    }

    /// The waiting records that there is room to start.
    fn startable(&self) -> impl Iterator<Item = (&PinRecord, &Wanted)> {
        let has_room = self.running.len() < COPIES_AT_ONCE;
        self.waiting.iter().filter(move |(_, wanted)| has_room && !wanted.is_running)
    }

    async fn round(&mut self, set: Option<&SyncSet>) -> Result<(), Error> {
        // An RPC that forbids the survey's call must not stop the mirroring.
        if self.survey.is_due() {
            self.survey = match self.survey_own().await {
                Ok(()) => Retry::after(self.state.config.poll_interval * POLLS_PER_SURVEY),
                Err(error) => {
                    report(self.state, "refill", &error);
                    self.survey.failed()
                }
            };
        }
        if let Some(set) = set.filter(|_| self.waiting.len() < MAX_WAITING) {
            self.read_records(set).await?;
        }
        self.start_due().await
    }

    /// Looks for this provider's deposits that still have a period to prove, and no payload here.
    async fn survey_own(&mut self) -> Result<(), Error> {
        let (chain, ours) =
            (&self.state.chain, DepositFilter::Provider(self.state.config.provider));
        let (deposits, now) = (chain.find_deposits(&[ours]).await?, chain.now().await?);
        for (address, deposit) in deposits {
            let is_owed = deposit.state == DepositState::Active && !deposit.is_settled(now);
            let Some(record) = PinRecord::of(address, &deposit).filter(|_| is_owed) else {
                continue;
            };
            if !self.has_surveyed {
                // The store may have been lost while the index was not.
                intake::checked_copies(self.state, &record.piece).await?;
            }
            self.want(record, None).await?;
        }
        self.has_surveyed = true;
        Ok(())
    }

    async fn read_records(&mut self, set: &SyncSet) -> Result<(), Error> {
        for document in set.documents(self.read, 10 * DEPOSITS_PER_CALL) {
            let block = match set.block(document.cid()).await {
                // Reading it again cannot help, and every other copy would wait behind it.
                Err(error @ SyncError::Store(StoreError::Damaged { .. })) => {
                    tracing::error!(%error, "passing over a pin record");
                    None
                }
                block => block.map_err(|error| Error::Store(error.to_string()))?,
            };
            match block.and_then(|block| PinRecord::verify(&block)) {
                Some((record, author)) if self.state.config.p2p.trusted.contains(&author) => {
                    self.want(record, Some(author)).await?;
                }
                Some((_, author)) if Some(author.to_string()) == self.state.peering.peer_id() => {}
                Some(_) => self.counts.refuse("untrusted"),
                None => self.counts.refuse("malformed"),
            }
            self.read += 1;
        }
        Ok(())
    }

    async fn want(&mut self, record: PinRecord, author: Option<PeerKey>) -> Result<(), Error> {
        let index = &self.state.index;
        let hold = index.hold(&record.deposit, record.created_slot).await?;
        if let Some(id) = hold.and_then(|hold| hold.payload)
            && let Some((_, PayloadState::Stored)) = index.payload(id).await?
        {
            return Ok(());
        }
        let retry = Retry::after(Duration::ZERO);
        self.waiting.entry(record).or_insert(Wanted { author, retry, is_running: false });
        Ok(())
    }

    async fn start_due(&mut self) -> Result<(), Error> {
        let mut due = Vec::from_iter(self.startable().filter(|(_, wanted)| wanted.retry.is_due()));
        // Our own come first, since their proofs are due.
        due.sort_by_key(|(_, wanted)| (wanted.author.is_some(), wanted.retry.at));
        let due = Vec::from_iter(due.iter().take(DEPOSITS_PER_CALL).map(|(record, _)| **record));
        if due.is_empty() {
            return Ok(());
        }
        let addresses = Vec::from_iter(due.iter().map(|record| record.deposit));
        let reads = match self.state.chain.deposits(&addresses).await {
            // One account that is no deposit fails the whole call. The rest are still due.
            Err(ChainError::Unreadable(address)) if addresses.contains(&address) => {
                due.iter().filter(|it| it.deposit == address).for_each(|it| self.refuse(it));
                return Ok(());
            }
            reads => reads?,
        };
        for (record, read) in due.into_iter().zip(reads) {
            match self.judge(&record, &read) {
                Verdict::Copy(deposit) if self.running.len() < COPIES_AT_ONCE => {
                    self.start(
                        record,
                        Snapshot { value: *deposit, slot: read.slot, now: read.now },
                    );
                }
                Verdict::Copy(_) => {}
                Verdict::Wait => self.put_off(record),
                Verdict::Over => _ = self.waiting.remove(&record),
                Verdict::False => self.refuse(&record),
            }
        }
        Ok(())
    }

    fn refuse(&mut self, record: &PinRecord) {
        let author = self.waiting.remove(record).and_then(|wanted| wanted.author);
        tracing::warn!(?record, ?author, "a pin record does not match the chain");
        self.counts.refuse("mismatch");
    }

    fn start(&mut self, record: PinRecord, read: Snapshot<Deposit>) {
        let Some(wanted) = self.waiting.get_mut(&record) else { return };
        wanted.is_running = true;
        let (author, state) = (wanted.author, self.state.clone());
        let bytes = self.fetcher(author).payload(record.cid);
        let bytes = bytes.map_err(|error| Error::Interrupted(error.to_string()));
        let copy = async move {
            intake::adopt(&state, &Paid::new(&state, record.deposit, read)?, bytes).await
        };
        self.running.spawn(async move { (record, copy.await) });
    }

    fn finish(&mut self, record: PinRecord, outcome: Result<(), Error>) {
        let (deposit, cid) = (record.deposit, record.cid);
        match outcome {
            Ok(()) => {
                let author = self.waiting.remove(&record).and_then(|wanted| wanted.author);
                let reason = if author.is_some() { "mirrored" } else { "refilled" };
                tracing::info!(%deposit, %cid, "{reason}");
                self.counts.copies.get_or_create(&[("reason", reason)]).inc();
            }
            Err(Error::Blocked) => _ = self.waiting.remove(&record),
            Err(error) => {
                tracing::warn!(%deposit, %cid, %error, "cannot copy a payload");
                self.counts.copy_failures.inc();
                self.put_off(record);
                // The bytes were the CID's own, so no other source would give different ones.
                if error.is_bad_content() {
                    self.waiting.remove(&record);
                }
            }
        }
    }

    fn put_off(&mut self, record: PinRecord) {
        if let Some(wanted) = self.waiting.get_mut(&record) {
            (wanted.retry, wanted.is_running) = (wanted.retry.failed(), false);
        }
    }

    fn judge(&self, record: &PinRecord, read: &Snapshot<Option<Deposit>>) -> Verdict {
        let deposit = read.value.as_ref().filter(|it| it.created_slot == record.created_slot);
        let Some(deposit) = deposit else {
            return if read.slot < record.created_slot { Verdict::Wait } else { Verdict::Over };
        };
        // Our own last period is proven after the term, and takes the payload too.
        let is_ours = deposit.provider == self.state.config.provider;
        match deposit.ends_at() {
            _ if PinRecord::of(record.deposit, deposit) != Some(*record) => Verdict::False,
            None => Verdict::Wait,
            Some(end) if read.now < end || (is_ours && !deposit.is_settled(read.now)) => {
                Verdict::Copy(Box::new(deposit.clone()))
            }
            Some(_) => Verdict::Over,
        }
    }

    /// Asks the author and the other trusted peers first. If they fail: the DHT, the providers on
    /// chain, and the `repair_from` gateways. A bare piece can only come from the last two.
    fn fetcher(&self, author: Option<PeerKey>) -> Fetcher {
        let config = &self.state.config;
        let known = author.iter().chain(&config.p2p.trusted).map(|peer| self.peers.source(*peer));
        let gateways = config.repair_from.iter().flat_map(|url| Gateway::new(url));
        (known.fold(Fetcher::new(), Fetcher::shared_source))
            .discover(self.peers.clone().with_fallback(gateways))
            .discover(Providers::new(self.state.chain.clone()))
    }
}
