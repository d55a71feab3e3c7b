//! Takes over other providers' copies that have failed or are under notice.
//!
//! The payload is verified and durable before the transaction is sent, under a standby hold. That
//! hold becomes the node's own at the first reading that shows the takeover, and lapses if none
//! does. So a crash or a lost race at any point costs a download and a fee at most.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use futures::TryStreamExt;
use holdfast_client::{
    DepositAccount, DepositFilter, Snapshot,
    program::{AnyDeposit, HoldfastError, Offer, SOL_MINT, Term, Terms, Vacancy},
    solana::{Instruction, Pubkey, Signer},
};
use rand::seq::SliceRandom;

use super::{Job, attempts::Attempts, listing::pages};
use crate::{
    Error,
    health::Health,
    holds::{Holds, Paid},
    index::Role,
    metrics::Metrics,
    operator::{Bonds, Operator},
    pull::Puller,
    retry::Backoff,
    storage::Storage,
};

/// A copy's bond may be this many times what the node would stake on it of its own accord. The
/// first provider chose it, and may be a stranger who only wants to tie up the operator's SOL.
const BOND_MULTIPLE: u64 = 4;

/// Searches the chain for vacancies.
pub(crate) struct Takeovers {
    heir: Arc<Heir>,
    health: Arc<Health>,
    /// By the provider that is replaced, so that no single one can take up every place.
    attempts: Attempts<Pubkey>,
    interval: Duration,
    /// By the chain's clock, since that is what makes a copy fail.
    searched_at: i64,
}

/// Fills one.
pub(crate) struct Heir {
    pub storage: Arc<Storage>,
    pub holds: Arc<Holds>,
    pub operator: Arc<Operator>,
    pub bonds: Arc<Bonds>,
    pub puller: Arc<Puller>,
    pub metrics: Arc<Metrics>,
    /// How often a copy is read while its payload is fetched.
    pub recheck: Duration,
}

/// What the node's provider asks and stakes in one currency.
struct Appetite {
    terms: Terms,
    offer: Offer,
}

impl Takeovers {
    pub fn new(heir: Heir, health: Arc<Health>, interval: Duration, backoff: Backoff) -> Self {
        let attempts = Attempts::new(backoff);
        Self { heir: Arc::new(heir), health, attempts, interval, searched_at: 0 }
    }
}

impl Job for Takeovers {
    async fn round(&mut self) -> Result<(), Error> {
        self.attempts.collect();
        let Operator { chain, provider, .. } = &*self.heir.operator;
        let Some(standing) = self.heir.operator.last_standing() else { return Ok(()) };
        if standing.now.abs_diff(self.searched_at) < self.interval.as_secs()
            || self.health.report().await.refusing.is_some()
            || !self.heir.storage.index.leads("take over").await?
        {
            return Ok(());
        }
        let Some(terms) = standing.terms.filter(|terms| terms.accepting) else { return Ok(()) };
        let offers = chain.search_offers(Some(provider)).await?.found;
        let appetites = Vec::from_iter(offers.into_iter().map(|offer| Appetite { terms, offer }));
        if appetites.is_empty() {
            self.searched_at = standing.now;
            return Ok(());
        }
        let providers = chain.providers().await?.into_iter();
        let open = providers.map(|it| it.provider.open_deposits).fold(0, u64::saturating_add);
        let mut pages = pages(chain, DepositFilter::Version2, open);
        let mut vacant: HashMap<Pubkey, Vec<DepositAccount>> = HashMap::new();
        while let Some(page) = pages.try_next().await? {
            let ours = page.found.iter().filter(|copy| copy.provider == *provider);
            let held: HashSet<_> = ours.map(|copy| (copy.user, copy.cid_hash)).collect();
            for copy in page.found {
                if !held.contains(&(copy.user, copy.cid_hash))
                    && appetites.iter().any(|it| it.for_copy(&copy, standing.now).is_some())
                {
                    vacant.entry(copy.provider).or_default().push(copy);
                }
            }
        }
        self.searched_at = standing.now;
        self.attempts.forget(|replaced| !vacant.contains_key(replaced));
        for (replaced, copies) in vacant {
            self.attempts.start(replaced, self.heir.clone().take_over_each(copies));
        }
        Ok(())
    }
}

impl Heir {
    /// `None` while the provider takes no copies in the currency of `copy`.
    async fn appetite(&self, copy: &AnyDeposit) -> Result<Option<Appetite>, Error> {
        let Operator { chain, provider, .. } = &*self.operator;
        let terms = self.operator.standing().await?.terms;
        let Some(terms) = terms.filter(|terms| terms.accepting) else { return Ok(None) };
        let offer = chain.read_offer(provider, &copy.mint()).await?;
        Ok(offer.map(|offer| Appetite { terms, offer }))
    }

    /// Returns whether none failed.
    async fn take_over_each(self: Arc<Self>, mut copies: Vec<DepositAccount>) -> bool {
        // Heirs that each begin elsewhere seldom fetch the same payload.
        copies.shuffle(&mut rand::rng());
        let mut is_done = true;
        for copy in copies {
            if let Err(error) = self.take_over(&copy).await {
                tracing::warn!(deposit = %copy.address, %error, "cannot take over");
                is_done = false;
            }
        }
        is_done
    }

    /// It is no failure if the copy turns out not to be had.
    async fn take_over(&self, copy: &DepositAccount) -> Result<(), Error> {
        let Some((paid, ..)) = self.consider(copy).await? else { return Ok(()) };
        self.bonds.check(paid.deposit()).await?;
        if self.holds.find(&paid.wanted).await?.is_none() {
            self.storage.admit(self.storage.index.usage(None).await?, paid.size())?;
        }
        let users = [copy.user];
        tokio::select! {
            fetched = self.puller.fetch(&paid.wanted, &users, "inherited") => fetched?,
            () = self.no_longer_wanted(copy) => return Ok(()),
        }

        // The fetch may have taken hours, and the transaction names the vacancy as it is now.
        let Some((paid, vacancy, mut instructions)) = self.consider(copy).await? else {
            return Ok(());
        };
        self.holds.stand_by(&paid.wanted).await?;
        let _promise = self.bonds.promise(paid.deposit()).await?;
        let Operator { chain, key, provider, .. } = &*self.operator;
        instructions.push(chain.instructions().take_over(
            key.pubkey(),
            *provider,
            paid.deposit(),
            vacancy,
        ));
        let sent = chain.send(&instructions, key).await;

        let Snapshot { value, slot, now } = chain.read_deposit(&copy.address).await?;
        match value {
            Some(value) if value.provider == *provider => {
                tracing::info!(deposit = %copy.address, from = %paid.deposit().provider, "taken over");
                self.metrics.taken_over.inc();
                let ours = self.holds.paid(Snapshot { value, slot, now }, Role::Standby)?;
                self.holds.record(&ours.read).await?;
                self.holds.restore(&ours).await.map(drop)
            }
            Some(value) if value.provider == paid.deposit().provider => Ok(sent.map(drop)?),
            _ => {
                tracing::info!(deposit = %copy.address, "another heir was first");
                Ok(())
            }
        }
    }

    /// Reads the copy with its siblings, and gives it if the node may and would take it: with
    /// the instructions that must come before the takeover.
    async fn consider(
        &self,
        copy: &DepositAccount,
    ) -> Result<Option<(Paid, Vacancy, Vec<Instruction>)>, Error> {
        let Operator { chain, provider, .. } = &*self.operator;
        let Some(appetite) = self.appetite(copy).await? else { return Ok(None) };
        let Snapshot { value: copies, slot, now } =
            chain.read_copies(&copy.user, &copy.cid).await?;
        if copies.found.iter().any(|sibling| sibling.provider == *provider) {
            return Ok(None);
        }
        let mut copies = copies.found.into_iter();
        if let Some(value) = copies.find(|it| it.address == copy.address)
            && let Some(vacancy) = appetite.for_copy(&value, now)
            && let Some(collecting) = self.collecting(&value, &vacancy).await?
        {
            let paid = self.holds.paid(Snapshot { value, slot, now }, Role::Standby)?;
            return Ok(Some((paid, vacancy, collecting)));
        }
        Ok(None)
    }

    /// What pays the last provider its tokens. `None` if it cannot be paid, or we could not be.
    async fn collecting(
        &self,
        copy: &DepositAccount,
        vacancy: &Vacancy,
    ) -> Result<Option<Vec<Instruction>>, Error> {
        let Operator { chain, key, .. } = &*self.operator;
        let Some(vault) = chain.vault(copy).await? else { return Ok(Some(Vec::new())) };
        if vault.is_frozen || vault.amount < copy.booked_tokens() {
            return Ok(None);
        }
        // Its owner can close an account that we make, so the bounty must pay for that.
        let rent = copy.extension.token.map_or(0, |books| books.vault_rent);
        match chain.collecting(copy, (vacancy.bounty >= rent).then(|| key.pubkey())).await {
            Err(error) if error.withholds_tokens() => {
                tracing::warn!(deposit = %copy.address, %error, "a vacant copy's provider cannot be paid");
                Ok(None)
            }
            collecting => Ok(Some(collecting?)),
        }
    }

    /// Returns when a rival has won, or the copy is no longer vacant or worth its price.
    async fn no_longer_wanted(&self, copy: &DepositAccount) {
        loop {
            tokio::time::sleep(self.recheck).await;
            let Ok(appetite) = self.appetite(copy).await else { continue };
            let Ok(read) = self.operator.chain.read_deposit(&copy.address).await else { continue };
            let is_wanted = appetite.zip(read.value).is_some_and(|(appetite, copy)| {
                // That passes with the leaving provider's next proof.
                matches!(copy.vacancy(read.now), Err(HoldfastError::ProofPending))
                    || appetite.for_copy(&copy, read.now).is_some()
            });
            if !is_wanted {
                return;
            }
        }
    }
}

impl Appetite {
    /// The copy's vacancy, if the provider may fill it, and it is like the work that it sells.
    fn for_copy(&self, copy: &AnyDeposit, now: i64) -> Option<Vacancy> {
        let (Self { terms, offer }, vacancy) = (self, copy.vacancy(now).ok()?);
        copy.check_heir(&offer.provider, terms).ok()?;
        let Vacancy { size, periods_left, term, .. } = vacancy;
        let price = |terms: &Terms, periods| terms.price(size, Term { periods, ..term }).ok();
        let year_in_sol = price(terms, 365u32.div_ceil(term.period_days))?;
        let stake = offer.settings.bond(size).ok()?.max(year_in_sol);
        let ahead = Term { periods: periods_left.saturating_sub(1), ..term };
        // A bounty is in SOL, and no exchange rate decides anything here.
        let bounty = if vacancy.mint == SOL_MINT { vacancy.bounty } else { 0 };
        let is_worth_it = vacancy.mint == offer.mint
            && vacancy.escrow.saturating_add(bounty) >= price(&offer.terms(terms), periods_left)?
            && vacancy.bond <= stake.saturating_mul(BOND_MULTIPLE)
            && ahead.days() <= terms.max_term_days.into();
        is_worth_it.then_some(vacancy)
    }
}
