use anchor_lang::prelude::*;

use crate::address::PROVIDER_SEED;
use crate::events::ProviderRegistered;
use crate::{ACCOUNT_VERSION, Provider, ProviderSettings};

#[derive(Accounts)]
pub struct ProviderRegister<'info> {
    /// Pays the rent, and controls the provider from now on.
    #[account(mut)]
    pub authority: Signer<'info>,
    #[account(
        init,
        payer = authority,
        space = Provider::SPACE,
        seeds = [PROVIDER_SEED, authority.key().as_ref()],
        bump,
    )]
    pub provider: Box<Account<'info, Provider>>,
    pub system_program: Program<'info, System>,
}

impl ProviderRegister<'_> {
    pub(crate) fn run(&mut self, settings: ProviderSettings) -> Result<()> {
        let authority = self.authority.key();
        self.provider.set_inner(Provider {
            version: ACCOUNT_VERSION,
            authority,
            open_deposits: 0,
            settings: settings.clone(),
            reserved: [0; 64],
        });
        emit!(ProviderRegistered { provider: self.provider.key(), authority, settings });
        Ok(self.provider.invariant()?)
    }
}
