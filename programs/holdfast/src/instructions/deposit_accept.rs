use anchor_lang::prelude::*;

use super::invariant;
use crate::events::DepositAccepted;
use crate::{Commitment, Deposit, HoldfastError, Provider};

#[derive(Accounts)]
pub struct DepositAccept<'info> {
    #[account(address = provider.settings.operator @ HoldfastError::NotOperator)]
    pub operator: Signer<'info>,
    pub provider: Box<Account<'info, Provider>>,
    #[account(mut, has_one = provider @ HoldfastError::WrongProvider)]
    pub deposit: Box<Account<'info, Deposit>>,
}

impl DepositAccept<'_> {
    pub(crate) fn run(&mut self, verified: Commitment) -> Result<()> {
        let started_at = Clock::get()?.unix_timestamp;
        self.deposit.accept(verified, started_at)?;
        let ends_at = self.deposit.end_of_term();
        emit!(DepositAccepted { deposit: self.deposit.key(), started_at, ends_at });
        invariant(&self.deposit)
    }
}
