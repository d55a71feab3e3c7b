use anchor_lang::prelude::*;

use crate::events::ProviderWithdrew;
use crate::{HoldfastError, Provider};

#[derive(Accounts)]
pub struct ProviderWithdraw<'info> {
    pub authority: Signer<'info>,
    #[account(mut, has_one = authority @ HoldfastError::NotAuthority)]
    pub provider: Box<Account<'info, Provider>>,
    /// Receives the earnings.
    /// CHECK: the authority may send its own money anywhere.
    #[account(
        mut,
        constraint = destination.key() != provider.key() @ HoldfastError::InvalidDestination,
    )]
    pub destination: UncheckedAccount<'info>,
}

impl ProviderWithdraw<'_> {
    pub(crate) fn run(&mut self, amount: Option<u64>) -> Result<()> {
        let rent = Rent::get()?.minimum_balance(Provider::SPACE);
        let earnings = Provider::earnings(self.provider.get_lamports(), rent);
        let amount = amount.unwrap_or(earnings);
        require!(amount <= earnings, HoldfastError::InsufficientEarnings);
        self.provider.sub_lamports(amount)?;
        self.destination.add_lamports(amount)?;
        emit!(ProviderWithdrew {
            provider: self.provider.key(),
            destination: self.destination.key(),
            amount,
        });
        Ok(self.provider.invariant()?)
    }
}
