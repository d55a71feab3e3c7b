//! The accounts, and every rule about money as a method on them.

use anchor_lang::prelude::*;

mod calendar;
mod challenge;
mod deposit;
mod history;
mod provider;
mod settlement;
mod terms;

pub use challenge::{Challenge, ChallengeState};
pub use deposit::{Commitment, Deposit, DepositState};
pub use history::History;
pub use provider::{Provider, ProviderSettings};
pub use terms::{Term, Terms};

/// The layout of the accounts that this program writes.
#[constant]
pub const ACCOUNT_VERSION: u8 = 1;

/// Seconds in a day.
#[constant]
pub const DAY: i64 = 86_400;

/// Seconds after a period's end in which it can be challenged and proven. No period is shorter,
/// so at most one window is open at a time.
#[constant]
pub const WINDOW: i64 = DAY;

/// Seconds after a term's end from which anyone may close the deposit.
#[constant]
pub const ANYONE_CLOSES_AFTER: i64 = 30 * DAY;

/// The largest payload in bytes: 1 TiB.
#[constant]
pub const MAX_SIZE: u64 = 1u64 << 40;

/// The furthest ahead that a term may reach, in days.
#[constant]
pub const MAX_TERM_DAYS: u32 = 36_500;

/// The longest period in days.
#[constant]
pub const MAX_PERIOD_DAYS: u32 = 30;

/// The period in days when none is asked for. It divides 30, 90 and 365.
#[constant]
pub const DEFAULT_PERIOD_DAYS: u32 = 5;

/// The longest CID text.
pub const MAX_CID_LEN: usize = 128;

/// The longest endpoint URL.
pub const MAX_ENDPOINT_LEN: usize = 200;
