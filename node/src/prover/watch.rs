//! Whether the RPC and the operator's wallet are fit for proving, and the prover's metrics.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use holdfast_client::{Lamports, solana::Signer};
use prometheus_client::metrics::{counter::Counter, gauge::Gauge};
use tokio::sync::OnceCell;

use crate::{Error, State};

/// Below this the operator is warned: it pays for some thousands of transactions.
const LOW_BALANCE: Lamports = Lamports(50_000_000);
/// A challenge, and the five parts that answer it for the largest payload.
const TRANSACTIONS_PER_PERIOD: u64 = 6;

#[derive(Default)]
pub(super) struct Watch {
    pub proven: Counter,
    pub lost: Counter,
    pub failed_checks: Counter,
    balance: Gauge,
    last_slot: AtomicU64,
    is_low: AtomicBool,
    /// What a wallet must keep in order to exist.
    floor: OnceCell<Lamports>,
}

#[derive(Clone, Copy)]
pub(super) struct Readiness {
    /// The chain's clock.
    pub now: i64,
    /// How many periods the operator can pay to prove.
    pub affordable: usize,
}

impl Watch {
    pub fn new(state: &State) -> Self {
        let watch = Self::default();
        let mut registry = state.metrics.registry();
        registry.register("periods_proven", "Periods proven and paid", watch.proven.clone());
        registry.register("periods_lost", "Challenges whose seed expired", watch.lost.clone());
        let help = "Reads for a proof that found a payload missing or damaged";
        registry.register("proof_read_failures", help, watch.failed_checks.clone());
        registry.register("operator_lamports", "The operator's balance", watch.balance.clone());
        watch
    }

    /// `None` if the RPC has not moved on since the last reading. A stuck one would take a
    /// challenge and never show its seed.
    pub async fn read(&self, state: &State) -> Result<Option<Readiness>, Error> {
        let operator = state.operator.pubkey();
        let floor = *self.floor.get_or_try_init(|| state.chain.rent(0)).await?;
        let wallet = state.chain.account(&operator).await?;
        let balance = Lamports(wallet.value.map_or(0, |account| account.lamports));
        self.balance.set(balance.0.try_into().unwrap_or(i64::MAX));
        let is_low = balance < LOW_BALANCE;
        if !self.is_low.swap(is_low, Relaxed) && is_low {
            tracing::warn!(%operator, %balance, "the operator key is low on SOL; fund it, or periods go unproven");
        }

        let spendable = balance.0.saturating_sub(floor.0) / TRANSACTIONS_PER_PERIOD;
        // The cap on priority fees is seldom reached, so a thin wallet still proves one by one.
        let base_fee = state.chain.clone().with_max_priority_fee(Lamports(0)).max_transaction_fee();
        let affordable =
            (spendable / state.chain.max_transaction_fee().0).max((spendable >= base_fee.0).into());
        let affordable = affordable.try_into().unwrap_or(usize::MAX);
        let last_slot = self.last_slot.swap(wallet.slot, Relaxed);
        let is_moving = last_slot != 0 && wallet.slot > last_slot;
        Ok(is_moving.then_some(Readiness { now: wallet.now, affordable }))
    }
}
