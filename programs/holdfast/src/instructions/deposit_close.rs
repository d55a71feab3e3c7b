use anchor_lang::prelude::*;

use super::settle;
use crate::events::DepositClosed;
use crate::{Deposit, HoldfastError, Provider};

#[derive(Accounts)]
pub struct DepositClose<'info> {
    /// The user; the operator, to decline a Pending deposit; or anyone, 30 days after the end.
    pub closer: Signer<'info>,
    /// Receives every lamport in the deposit.
    /// CHECK: the deposit names it.
    #[account(mut)]
    pub user: UncheckedAccount<'info>,
    #[account(mut)]
    pub provider: Box<Account<'info, Provider>>,
    #[account(
        mut,
        close = user,
        has_one = user @ HoldfastError::NotUser,
        has_one = provider @ HoldfastError::WrongProvider,
    )]
    pub deposit: Box<Account<'info, Deposit>>,
}

impl DepositClose<'_> {
    pub(crate) fn run(&mut self, created_slot: u64) -> Result<()> {
        let now = settle(&mut self.deposit)?.unix_timestamp;
        // A late copy of this instruction must not close a newer deposit at the same address.
        require!(self.deposit.created_slot == created_slot, HoldfastError::DepositChanged);
        let closer = self.closer.key();
        self.deposit.check_close(&closer, &self.provider.settings.operator, now)?;
        self.provider.open_deposits -= 1;
        let refund = self.deposit.get_lamports();
        emit!(DepositClosed { deposit: self.deposit.key(), closer, refund });
        Ok(())
    }
}
