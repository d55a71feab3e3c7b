//! One file for each instruction: its accounts, its checks and its handler.
//!
//! Only `provider_register` and `deposit_create` derive an address. The program makes accounts
//! nowhere else, so afterwards the owner, the discriminator and `has_one` identify an account, and
//! no instruction pays to derive its address again.

use anchor_lang::prelude::*;

use crate::Deposit;
use crate::events::PeriodsForfeited;

mod deposit_accept;
mod deposit_cancel;
mod deposit_challenge;
mod deposit_close;
mod deposit_create;
mod deposit_prove;
mod deposit_renew;
mod provider_close;
mod provider_register;
mod provider_update;
mod provider_withdraw;

pub use deposit_accept::*;
pub use deposit_cancel::*;
pub use deposit_challenge::*;
pub use deposit_close::*;
pub use deposit_create::*;
pub use deposit_prove::*;
pub use deposit_renew::*;
pub use provider_close::*;
pub use provider_register::*;
pub use provider_update::*;
pub use provider_withdraw::*;

/// Forfeits the periods whose windows have closed, before anything else looks at the deposit.
fn settle(deposit: &mut Account<Deposit>) -> Result<Clock> {
    let clock = Clock::get()?;
    let first_period = deposit.settled_periods();
    let amount = deposit.settle(clock.unix_timestamp);
    let periods = deposit.settled_periods() - first_period;
    if periods > 0 {
        emit!(PeriodsForfeited { deposit: deposit.key(), first_period, periods, amount });
    }
    Ok(clock)
}

fn invariant(deposit: &Account<Deposit>) -> Result<()> {
    Ok(deposit.invariant(deposit.get_lamports())?)
}
