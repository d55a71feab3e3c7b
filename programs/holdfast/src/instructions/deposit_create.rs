use anchor_lang::prelude::*;
use anchor_lang::solana_program::{program::invoke_signed, system_instruction};

use crate::address::{DEPOSIT_SEED, cid_hash};
use crate::events::DepositCreated;
use crate::{
    ACCOUNT_VERSION, Challenge, Deposit, DepositState, History, HoldfastError, Provider, Term, cid,
    proof,
};

/// What a user pays for.
#[derive(AnchorSerialize, AnchorDeserialize, Clone, Debug, PartialEq, Eq)]
pub struct CreateArgs {
    /// The root CID: version 1, in lower-case base32.
    pub cid: String,
    pub piece_root: [u8; 32],
    /// The payload's bytes.
    pub size: u64,
    pub term: Term,
    /// The most that the user agrees to pay, rent aside.
    pub max_amount: u64,
    /// A key that may sign the upload in the user's place.
    pub uploader: Option<Pubkey>,
}

#[derive(Accounts)]
pub struct DepositCreate<'info> {
    /// Pays the price and the rent.
    #[account(mut)]
    pub user: Signer<'info>,
    #[account(mut)]
    pub provider: Box<Account<'info, Provider>>,
    /// At `["deposit", user, sha256(cid)]`.
    /// CHECK: `make_account` derives the address, and the System Program refuses one in use.
    #[account(mut)]
    pub deposit: UncheckedAccount<'info>,
    pub system_program: Program<'info, System>,
}

impl DepositCreate<'_> {
    pub(crate) fn run(&mut self, program_id: &Pubkey, args: CreateArgs) -> Result<()> {
        let CreateArgs { cid, piece_root, size, term, max_amount, uploader } = args;
        require!(cid::is_canonical(&cid), HoldfastError::InvalidCid);
        require!(proof::is_node(&piece_root), HoldfastError::InvalidPiece);
        let amount = self.provider.settings.terms.quote(size, term)?;
        require!(amount <= max_amount, HoldfastError::PriceAboveMaximum);

        let clock = Clock::get()?;
        let (user, provider) = (self.user.key(), self.provider.key());
        let deposit = Deposit {
            version: ACCOUNT_VERSION,
            user,
            provider,
            state: DepositState::Pending,
            cid_hash: cid_hash(&cid),
            piece_root,
            uploader: uploader.unwrap_or(user),
            size,
            created_slot: clock.slot,
            created_at: clock.unix_timestamp,
            started_at: 0,
            term,
            cancelled: false,
            rent: Rent::get()?.minimum_balance(Deposit::space(cid.len())),
            paid_in: amount,
            paid_out: 0,
            refunded: 0,
            forfeited: 0,
            escrow: amount,
            fixed_periods: 0,
            fixed_shares: [0; 2],
            periods_proven: 0,
            periods_missed: 0,
            history: History::default(),
            challenge: Challenge::default(),
            cid: cid.clone(),
            reserved: [0; 64],
        };
        self.make_account(program_id, &deposit)?;
        deposit.try_serialize(&mut &mut self.deposit.try_borrow_mut_data()?[..])?;
        self.provider.open_deposits += 1;

        let commitment = deposit.commitment();
        emit!(DepositCreated { deposit: self.deposit.key(), user, provider, cid, commitment });
        Ok(deposit.invariant(self.deposit.lamports())?)
    }

    /// What Anchor's `init` does, with the price paid in the same call. `init` searches for the
    /// bump at 1,500 compute units a try, which takes one deposit in sixteen over 20,000;
    /// `derive_program_address` finds the same bump for about a quarter of that.
    fn make_account(&self, program_id: &Pubkey, deposit: &Deposit) -> Result<()> {
        let (user, address) = (self.user.key, self.deposit.key);
        let seeds = [DEPOSIT_SEED, user.as_ref(), &deposit.cid_hash];
        let derived = Pubkey::derive_program_address(&seeds, program_id);
        let (_, bump) =
            derived.filter(|(at, _)| at == address).ok_or(ErrorCode::ConstraintSeeds)?;
        let accounts = [self.user.to_account_info(), self.deposit.to_account_info()];
        let call = |instruction| {
            invoke_signed(&instruction, &accounts, &[&[seeds[0], seeds[1], seeds[2], &[bump]]])
        };

        let funded = self.deposit.lamports();
        let due = deposit.rent.saturating_sub(funded).checked_add(deposit.escrow);
        let due = due.ok_or(HoldfastError::Overflow)?;
        let space = Deposit::space(deposit.cid.len()) as u64;
        if funded == 0 {
            call(system_instruction::create_account(user, address, due, space, program_id))?;
        } else {
            // Anyone can send lamports to the address, and `create_account` would then refuse it.
            call(system_instruction::allocate(address, space))?;
            call(system_instruction::assign(address, program_id))?;
            call(system_instruction::transfer(user, address, due))?;
        }
        Ok(())
    }
}
