//! The program's instructions, with their accounts filled in.

use anchor_lang::{InstructionData, ToAccountMetas, system_program};

use crate::{
    Lamports,
    program::{CreateArgs, Deposit, ProviderSettings, RenewArgs, accounts, address, instruction},
    solana::{Instruction, Pubkey},
};

/// Builds instructions for one deployment of the program. The first argument is always the
/// signer. Those that answer a challenge come from [`holdfast_program::proof::instructions`].
#[derive(Clone, Copy, Debug)]
pub struct Instructions {
    program_id: Pubkey,
}

impl Instructions {
    pub(super) fn new(program_id: Pubkey) -> Self {
        Self { program_id }
    }

    /// Creates the provider account of `authority`.
    pub fn provider_register(&self, authority: Pubkey, settings: ProviderSettings) -> Instruction {
        let (provider, system_program) = (self.provider(&authority), system_program::ID);
        let accounts = accounts::ProviderRegister { authority, provider, system_program };
        self.build(accounts, instruction::ProviderRegister { settings })
    }

    /// Replaces the provider's settings.
    pub fn provider_update(&self, authority: Pubkey, settings: ProviderSettings) -> Instruction {
        let accounts = accounts::ProviderUpdate { authority, provider: self.provider(&authority) };
        self.build(accounts, instruction::ProviderUpdate { settings })
    }

    /// Pays out `amount`, or all earnings.
    pub fn provider_withdraw(
        &self,
        authority: Pubkey,
        destination: Pubkey,
        amount: Option<Lamports>,
    ) -> Instruction {
        let provider = self.provider(&authority);
        let accounts = accounts::ProviderWithdraw { authority, provider, destination };
        self.build(accounts, instruction::ProviderWithdraw { amount: amount.map(|sum| sum.0) })
    }

    /// Closes a provider that has no open deposit.
    pub fn provider_close(&self, authority: Pubkey) -> Instruction {
        let accounts = accounts::ProviderClose { authority, provider: self.provider(&authority) };
        self.build(accounts, instruction::ProviderClose {})
    }

    /// Pays for a new deposit.
    pub fn deposit_create(&self, user: Pubkey, provider: Pubkey, args: CreateArgs) -> Instruction {
        let deposit = address::deposit(&self.program_id, &user, &args.cid);
        let system_program = system_program::ID;
        let accounts = accounts::DepositCreate { user, provider, deposit, system_program };
        self.build(accounts, instruction::DepositCreate { args })
    }

    /// Starts the term, provided that the account still reads as `verified` did.
    pub fn deposit_accept(&self, operator: Pubkey, verified: &Deposit) -> Instruction {
        let (provider, deposit) = (verified.provider, self.address_of(verified));
        let accounts = accounts::DepositAccept { operator, provider, deposit };
        self.build(accounts, instruction::DepositAccept { verified: verified.commitment() })
    }

    /// Opens the one challenge of `period`.
    pub fn deposit_challenge(&self, operator: Pubkey, of: &Deposit, period: u32) -> Instruction {
        let (provider, deposit) = (of.provider, self.address_of(of));
        let accounts = accounts::DepositChallenge { operator, provider, deposit };
        self.build(accounts, instruction::DepositChallenge { period })
    }

    /// Adds periods to a running term.
    pub fn deposit_renew(&self, payer: Pubkey, of: &Deposit, args: RenewArgs) -> Instruction {
        let (provider, deposit) = (of.provider, self.address_of(of));
        let system_program = system_program::ID;
        let accounts = accounts::DepositRenew { payer, provider, deposit, system_program };
        self.build(accounts, instruction::DepositRenew { args })
    }

    /// Ends the term with the running period. The deposit's user signs.
    pub fn deposit_cancel(&self, of: &Deposit) -> Instruction {
        let accounts = accounts::DepositCancel { user: of.user, deposit: self.address_of(of) };
        self.build(accounts, instruction::DepositCancel {})
    }

    /// Closes this very deposit, and not a later one at its address.
    pub fn deposit_close(&self, closer: Pubkey, of: &Deposit) -> Instruction {
        let (user, provider, deposit) = (of.user, of.provider, self.address_of(of));
        let accounts = accounts::DepositClose { closer, user, provider, deposit };
        self.build(accounts, instruction::DepositClose { created_slot: of.created_slot })
    }

    pub(crate) fn address_of(&self, deposit: &Deposit) -> Pubkey {
        address::deposit(&self.program_id, &deposit.user, &deposit.cid)
    }

    fn provider(&self, authority: &Pubkey) -> Pubkey {
        address::provider(&self.program_id, authority)
    }

    fn build(&self, accounts: impl ToAccountMetas, data: impl InstructionData) -> Instruction {
        let accounts = accounts.to_account_metas(None);
        Instruction { program_id: self.program_id, accounts, data: data.data() }
    }
}
