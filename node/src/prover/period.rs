//! Takes one deposit's open period from challenge to payout.

use std::{sync::Arc, time::Duration};

use holdfast_client::{
    ChainError, DepositAccount, Snapshot,
    program::{
        Challenge, ChallengeState, DepositState, HoldfastError, WINDOW,
        proof::{self, SEED_DELAY_SLOTS},
    },
    solana::Signer,
};
use tokio::{
    sync::Semaphore,
    time::{Instant, sleep},
};

use super::{
    Due,
    calls::Calls,
    evidence::{self, Unreadable},
    throttle::{Exposure, Seeded, Throttle},
    watch::Watch,
};
use crate::{
    holds::{Holds, has_free_bond},
    index::Hold,
    operator::Operator,
    storage::Storage,
};

/// How long a challenge that may be open is retried in place. Back in the queue, its seed could
/// expire behind other deposits.
const PERSISTENCE: Duration = Duration::from_secs(200);
/// With this many seconds of a window left, there is no repair to wait for: a damaged payload
/// takes its chance.
const LAST_CHANCE: i64 = 3600;
/// A proven period is read once more with this many seconds of its window left, in case a restart
/// of the cluster has lost the proof.
const SECOND_LOOK: i64 = 2 * LAST_CHANCE;
const PUBLIC_SLOT: Duration = Duration::from_millis(200);

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error(transparent)]
    Chain(#[from] Arc<ChainError>),
    #[error(transparent)]
    Rule(#[from] HoldfastError),
    #[error("the RPC is behind, or does not give the SlotHashes sysvar")]
    RpcUnfit,
}

enum Next {
    /// Read the account again and go on.
    Continue,
    /// Nothing is left to do before this time, or ever.
    Due(Option<i64>),
}

/// What every proof needs.
pub(super) struct Tools {
    pub storage: Arc<Storage>,
    pub holds: Arc<Holds>,
    pub operator: Arc<Operator>,
    pub calls: Calls,
    pub throttle: Throttle,
    /// Turns at reading a payload, which takes up to 3 MiB. No answer waits behind a rehearsal.
    pub rehearsals: Semaphore,
    pub answers: Semaphore,
    pub watch: Watch,
    pub poll_interval: Duration,
}

pub(super) struct Outcome {
    pub hold: Hold,
    /// When the hold is next due, if that could not be written to the index.
    pub unsaved: Option<Due>,
    /// A slot that showed a proof by this attempt.
    pub proven_in: Option<u64>,
}

pub(super) async fn prove(tools: Arc<Tools>, hold: Hold, now: i64) -> Outcome {
    let mut attempt = Attempt {
        tools: &tools,
        hold: &hold,
        exposure: None,
        seeded: None,
        has_answered: false,
        slot: 0,
    };
    let poll = tools.poll_interval;
    let started = Instant::now();
    let mut patient_since = started;
    let due = loop {
        let was_exposed = attempt.exposure.is_some();
        let step = attempt.step().await;
        // However long it has queued, a challenge gets the whole time to be answered.
        if !was_exposed && attempt.exposure.is_some() {
            patient_since = Instant::now();
        }
        let is_patient = patient_since.elapsed() < PERSISTENCE;
        let failure = match step {
            Ok(Next::Due(due)) => {
                tools.watch.note_success();
                break due;
            }
            Ok(Next::Continue) if is_patient => continue,
            Ok(Next::Continue) => Failure::RpcUnfit,
            Err(failure) => failure,
        };
        match &failure {
            Failure::Unreadable(cause) if cause.is_damage() => _ = tools.watch.failed_checks.inc(),
            // These have checks of their own.
            Failure::Chain(error) if matches!(**error, ChainError::Unreadable(_)) => {}
            _ if tools.operator.chain_fails() => {}
            _ => tools.watch.note_failure(),
        }
        tracing::warn!(deposit = %hold.address, error = %failure, "cannot prove yet; trying again");
        if !(attempt.exposure.is_some() && is_patient) {
            let pause = started.elapsed() + (12 * poll).min(Duration::from_secs(60));
            break Some(now + pause.as_secs() as i64 + 1);
        }
        sleep((4 * poll).min(Duration::from_secs(2))).await;
    };
    let proven_in = attempt.has_answered.then_some(attempt.slot);
    drop(attempt);
    let unsaved = tools.storage.index.end_proof(&hold, due).await.err().map(|error| {
        tracing::warn!(deposit = %hold.address, %error, "cannot record when the next proof is due");
        (hold.clone(), due)
    });
    Outcome { hold, unsaved, proven_in }
}

/// When to read a deposit again whose next window, if it has one, opens at `next`.
fn next_look(deposit: &DepositAccount, now: i64, next: Option<i64>) -> Option<i64> {
    let settled = deposit.settled_periods();
    let second_look = deposit.start_of(settled) + WINDOW - SECOND_LOOK;
    if settled > 0 && now < second_look { Some(second_look) } else { next }
}

struct Attempt<'a> {
    tools: &'a Tools,
    hold: &'a Hold,
    /// While a challenge is, or may be, waiting for its seed to be drawn.
    exposure: Option<Exposure<'a>>,
    seeded: Option<Seeded<'a>>,
    /// Whether any part of an answer may have landed.
    has_answered: bool,
    /// Of the last reading.
    slot: u64,
}

impl Attempt<'_> {
    async fn step(&mut self) -> Result<Next, Failure> {
        let Snapshot { value, slot, now } = self.tools.calls.deposit(self.hold.address).await?;
        self.slot = slot;
        if slot < self.hold.seen_slot {
            return Err(Failure::RpcUnfit);
        }
        let Some(deposit) = value.filter(|now| now.created_slot == self.hold.created_slot) else {
            return Ok(Next::Due(None));
        };
        if deposit.state == DepositState::Pending {
            return Err(Failure::RpcUnfit);
        }
        let read = Snapshot { value: deposit, slot, now };
        self.pass_on(&read).await;
        let deposit = read.value;
        if deposit.provider != self.tools.operator.provider {
            return Ok(Next::Due(None));
        }
        let (period, window) = match deposit.next_window(now) {
            Some((period, window)) if window.contains(&now) => (period, window),
            next => return Ok(Next::Due(next_look(&deposit, now, next.map(|it| it.1.start)))),
        };
        let challenge = deposit.challenge_of(period).copied();
        match challenge.map(|challenge| challenge.state) {
            Some(ChallengeState::Open) => self.expose(),
            Some(_) => self.exposure = None,
            // One that was sent may have landed unseen.
            None => {}
        }
        match challenge {
            None => self.challenge(&deposit, period, window.end - now).await?,
            Some(Challenge { slot: opened, .. }) if slot <= opened + SEED_DELAY_SLOTS => {
                let slots_left = (opened + SEED_DELAY_SLOTS + 1 - slot) as u32;
                sleep(PUBLIC_SLOT.min(self.tools.poll_interval / 2) * slots_left).await;
            }
            Some(_) => match self.answer(&deposit, period).await {
                Err(Failure::Rule(HoldfastError::SeedNotReady)) => sleep(PUBLIC_SLOT / 4).await,
                Err(Failure::Rule(HoldfastError::SeedExpired)) => {
                    tracing::error!(deposit = %self.hold.address, period, "the challenge expired unanswered; the period is lost");
                    return Ok(Next::Due(Some(window.end)));
                }
                answered => answered?,
            },
        }
        Ok(Next::Continue)
    }

    /// Tells the holds of a dispute, a takeover or a freed bond sooner than the follower would.
    /// Proving goes on even if the index cannot be written.
    async fn pass_on(&self, read: &Snapshot<DepositAccount>) {
        let _ = self.tools.holds.record(read).await;
        if has_free_bond(&read.value, read.now) {
            let _ = self.tools.storage.index.check_soon(std::slice::from_ref(self.hold)).await;
        }
    }

    /// Spends the period's one challenge, once a rehearsal has shown that it can be answered.
    async fn challenge(
        &mut self,
        deposit: &DepositAccount,
        period: u32,
        time_left: i64,
    ) -> Result<(), Failure> {
        let Operator { chain, key, .. } = &*self.tools.operator;
        if time_left > LAST_CHANCE && self.exposure.is_none() {
            let mut leaves = proof::leaf_positions(&rand::random(), deposit.size);
            leaves[0] = deposit.extension.disputed_leaf.unwrap_or(leaves[0]);
            let _turn = self.tools.rehearsals.acquire().await;
            evidence::paths(&self.tools.storage, self.hold, deposit, leaves).await?;
        }
        self.slot_hashes().await?;
        self.give_way().await;
        self.expose();
        let instruction = chain.instructions().challenge(key.pubkey(), deposit, period);
        Ok(self.tools.calls.challenge(instruction).await?)
    }

    fn expose(&mut self) {
        self.seeded = None;
        self.exposure.get_or_insert_with(|| self.tools.throttle.expose());
    }

    /// Leaves the RPC to the challenges that could expire.
    async fn give_way(&self) {
        while self.exposure.is_none() && self.tools.throttle.is_pressed() {
            sleep(PUBLIC_SLOT).await;
        }
    }

    async fn answer(&mut self, deposit: &DepositAccount, period: u32) -> Result<(), Failure> {
        let Operator { chain, key, .. } = &*self.tools.operator;
        let address = &self.hold.address;
        let seed = deposit.seed(address, &self.slot_hashes().await?)?;
        let leaves = deposit.challenged_leaves(&seed);
        let turn = self.tools.answers.acquire().await;
        let paths = evidence::paths(&self.tools.storage, self.hold, deposit, leaves).await?;
        drop(turn);
        let program_id = chain.program_id();
        for part in
            proof::instructions_for(&program_id, address, deposit, &key.pubkey(), &seed, &paths)?
        {
            self.give_way().await;
            self.has_answered = true;
            chain.send(&[part], key).await.map_err(Arc::new)?;
            if let Some(exposure) = self.exposure.take() {
                self.seeded = Some(exposure.succeed());
            }
        }
        self.tools.watch.proven.inc();
        tracing::info!(deposit = %address, period, "proven");
        Ok(())
    }

    async fn slot_hashes(&self) -> Result<Arc<[u8]>, Failure> {
        let sysvar = self.tools.calls.slot_hashes().await?;
        if sysvar.is_empty() { Err(Failure::RpcUnfit) } else { Ok(sysvar) }
    }
}
