use anchor_lang::prelude::*;

use crate::events::ProviderUpdated;
use crate::{HoldfastError, Provider, ProviderSettings};

#[derive(Accounts)]
pub struct ProviderUpdate<'info> {
    pub authority: Signer<'info>,
    #[account(mut, has_one = authority @ HoldfastError::NotAuthority)]
    pub provider: Box<Account<'info, Provider>>,
}

impl ProviderUpdate<'_> {
    pub(crate) fn run(&mut self, settings: ProviderSettings) -> Result<()> {
        self.provider.settings = settings.clone();
        emit!(ProviderUpdated { provider: self.provider.key(), settings });
        Ok(self.provider.invariant()?)
    }
}
