use anchor_lang::prelude::*;

use super::{invariant, settle};
use crate::events::DepositCancelled;
use crate::{Deposit, HoldfastError};

#[derive(Accounts)]
pub struct DepositCancel<'info> {
    /// Receives the refund.
    #[account(mut)]
    pub user: Signer<'info>,
    #[account(mut, has_one = user @ HoldfastError::NotUser)]
    pub deposit: Box<Account<'info, Deposit>>,
}

impl DepositCancel<'_> {
    pub(crate) fn run(&mut self) -> Result<()> {
        let now = settle(&mut self.deposit)?.unix_timestamp;
        let refund = self.deposit.cancel(now)?;
        self.deposit.sub_lamports(refund)?;
        self.user.add_lamports(refund)?;
        let ends_at = self.deposit.end_of_term();
        emit!(DepositCancelled { deposit: self.deposit.key(), refund, ends_at });
        invariant(&self.deposit)
    }
}
