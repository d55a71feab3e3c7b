//! One event for every change of state. Amounts are lamports and times are Unix seconds.

use anchor_lang::prelude::*;

use crate::{Commitment, ProviderSettings};

/// A provider account was created.
#[event]
pub struct ProviderRegistered {
    pub provider: Pubkey,
    pub authority: Pubkey,
    pub settings: ProviderSettings,
}

/// A provider's settings were replaced.
#[event]
pub struct ProviderUpdated {
    pub provider: Pubkey,
    pub settings: ProviderSettings,
}

/// Earnings left a provider account.
#[event]
pub struct ProviderWithdrew {
    pub provider: Pubkey,
    pub destination: Pubkey,
    pub amount: u64,
}

/// A provider account was closed. `amount` includes its rent.
#[event]
pub struct ProviderClosed {
    pub provider: Pubkey,
    pub amount: u64,
}

/// A user paid for a deposit.
#[event]
pub struct DepositCreated {
    pub deposit: Pubkey,
    pub user: Pubkey,
    pub provider: Pubkey,
    pub cid: String,
    pub commitment: Commitment,
}

/// A deposit's term began.
#[event]
pub struct DepositAccepted {
    pub deposit: Pubkey,
    pub started_at: i64,
    pub ends_at: i64,
}

/// A period's challenge was opened.
#[event]
pub struct PeriodChallenged {
    pub deposit: Pubkey,
    pub period: u32,
    pub slot: u64,
}

/// Parts of a proof held, and more are to come.
#[event]
pub struct ProofAdvanced {
    pub deposit: Pubkey,
    pub period: u32,
    pub answered: u8,
    pub level: u8,
}

/// A period was proven, and its share paid to the provider.
#[event]
pub struct PeriodProven {
    pub deposit: Pubkey,
    pub provider: Pubkey,
    pub period: u32,
    pub amount: u64,
}

/// The windows of `periods` periods closed unproven. Their shares now wait for the user.
#[event]
pub struct PeriodsForfeited {
    pub deposit: Pubkey,
    pub first_period: u32,
    pub periods: u32,
    pub amount: u64,
}

/// Periods were added to a term.
#[event]
pub struct DepositRenewed {
    pub deposit: Pubkey,
    pub payer: Pubkey,
    pub periods: u32,
    pub amount: u64,
    pub ends_at: i64,
}

/// A user cut a term short.
#[event]
pub struct DepositCancelled {
    pub deposit: Pubkey,
    pub refund: u64,
    pub ends_at: i64,
}

/// A deposit was closed or declined. `refund` went to its user, and includes the rent.
#[event]
pub struct DepositClosed {
    pub deposit: Pubkey,
    pub closer: Pubkey,
    pub refund: u64,
}
