//! Takes one deposit's open period from challenge to payout.

use std::{sync::Arc, time::Duration};

use holdfast_client::{
    ChainError, Snapshot,
    program::{
        Challenge, ChallengeState, Deposit, DepositState, HoldfastError,
        proof::{self, SEED_DELAY_SLOTS, SLOT_HASHES},
    },
    solana::Signer,
};
use tokio::time::{Instant, sleep};

use super::{
    evidence::{self, Unreadable},
    watch::Watch,
};
use crate::{Error, State, index::Hold};

/// How long a challenge that may be open is retried in place. Back in the queue, its seed could
/// expire behind other deposits.
const PERSISTENCE: Duration = Duration::from_secs(200);
/// With this many seconds of a window left, there is no repair to wait for: a damaged payload
/// takes its chance.
const LAST_CHANCE: i64 = 3600;
const PUBLIC_SLOT: Duration = Duration::from_millis(400);

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error(transparent)]
    Chain(#[from] ChainError),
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

pub(super) async fn prove(state: Arc<State>, watch: Arc<Watch>, hold: Hold, now: i64) {
    let mut attempt = Attempt { state: &state, watch: &watch, hold: &hold, is_challenged: false };
    let poll = state.config.poll_interval;
    let started = Instant::now();
    let due = loop {
        let is_patient = started.elapsed() < PERSISTENCE;
        let failure = match attempt.step().await {
            Ok(Next::Due(due)) => break due,
            Ok(Next::Continue) if is_patient => continue,
            Ok(Next::Continue) => Failure::RpcUnfit,
            Err(failure) => failure,
        };
        if matches!(
            failure,
            Failure::Unreadable(Unreadable::Damaged(_) | Unreadable::Node(Error::Missing(_)))
        ) {
            watch.failed_checks.inc();
        }
        tracing::warn!(deposit = %hold.address, error = %failure, "cannot prove yet; trying again");
        if !(attempt.is_challenged && is_patient) {
            let pause = started.elapsed() + (12 * poll).min(Duration::from_secs(60));
            break Some(now + pause.as_secs() as i64 + 1);
        }
        sleep((4 * poll).min(Duration::from_secs(2))).await;
    };
    if let Err(error) = state.index.set_proof_due(&hold, due).await {
        // It stays due, and the account will show that there is nothing to do.
        tracing::warn!(deposit = %hold.address, %error, "cannot record when the next proof is due");
        sleep(poll).await;
    }
}

struct Attempt<'a> {
    state: &'a State,
    watch: &'a Watch,
    hold: &'a Hold,
    /// Whether a challenge is, or may be, waiting for its seed to be drawn.
    is_challenged: bool,
}

impl Attempt<'_> {
    async fn step(&mut self) -> Result<Next, Failure> {
        let Snapshot { value, slot, now } = self.state.chain.deposit(&self.hold.address).await?;
        if slot < self.hold.seen_slot {
            return Err(Failure::RpcUnfit);
        }
        let Some(deposit) = value.filter(|now| now.created_slot == self.hold.created_slot) else {
            return Ok(Next::Due(None));
        };
        if deposit.state == DepositState::Pending {
            return Err(Failure::RpcUnfit);
        }
        let Some((period, window)) = deposit.next_window(now) else { return Ok(Next::Due(None)) };
        if !window.contains(&now) {
            return Ok(Next::Due(Some(window.start)));
        }
        let challenge = deposit.challenge_of(period).copied();
        self.is_challenged = challenge.is_some_and(|open| open.state == ChallengeState::Open);
        match challenge {
            None => self.challenge(&deposit, period, window.end - now).await?,
            Some(Challenge { slot: opened, .. }) if slot <= opened + SEED_DELAY_SLOTS => {
                let slots_left = (opened + SEED_DELAY_SLOTS + 1 - slot) as u32;
                sleep(PUBLIC_SLOT.min(self.state.config.poll_interval / 2) * slots_left).await;
            }
            Some(_) => match self.answer(&deposit, period).await {
                Err(Failure::Rule(HoldfastError::SeedNotReady)) => sleep(PUBLIC_SLOT / 4).await,
                Err(Failure::Rule(HoldfastError::SeedExpired)) => {
                    self.watch.lost.inc();
                    tracing::error!(deposit = %self.hold.address, period, "the challenge expired unanswered; the period is lost");
                    return Ok(Next::Due(Some(window.end)));
                }
                answered => answered?,
            },
        }
        Ok(Next::Continue)
    }

    /// Spends the period's one challenge, once a rehearsal has shown that it can be answered.
    async fn challenge(
        &mut self,
        deposit: &Deposit,
        period: u32,
        time_left: i64,
    ) -> Result<(), Failure> {
        let State { chain, operator, .. } = self.state;
        if time_left > LAST_CHANCE {
            evidence::paths(self.state, self.hold, &rand::random()).await?;
        }
        self.slot_hashes().await?;
        self.is_challenged = true;
        let instruction =
            chain.instructions().deposit_challenge(operator.pubkey(), deposit, period);
        chain.send(&[instruction], operator).await?;
        Ok(())
    }

    async fn answer(&self, deposit: &Deposit, period: u32) -> Result<(), Failure> {
        let State { chain, operator, .. } = self.state;
        let address = &self.hold.address;
        let seed = deposit.seed(address, &self.slot_hashes().await?)?;
        let paths = evidence::paths(self.state, self.hold, &seed).await?;
        let program_id = chain.program_id();
        for part in
            proof::instructions(&program_id, address, deposit, &operator.pubkey(), &seed, &paths)?
        {
            chain.send(&[part], operator).await?;
        }
        self.watch.proven.inc();
        tracing::info!(deposit = %address, period, "proven");
        Ok(())
    }

    async fn slot_hashes(&self) -> Result<Vec<u8>, Failure> {
        let sysvar = self.state.chain.account(&SLOT_HASHES).await?.value;
        sysvar.map(|account| account.data).filter(|data| !data.is_empty()).ok_or(Failure::RpcUnfit)
    }
}
