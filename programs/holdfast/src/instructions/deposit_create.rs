use anchor_lang::prelude::*;

use super::{invariant, pay_in};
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
#[instruction(args: CreateArgs)]
pub struct DepositCreate<'info> {
    /// Pays the price and the rent.
    #[account(mut)]
    pub user: Signer<'info>,
    #[account(mut)]
    pub provider: Box<Account<'info, Provider>>,
    #[account(
        init,
        payer = user,
        space = Deposit::space(args.cid.len()),
        seeds = [DEPOSIT_SEED, user.key().as_ref(), &cid_hash(&args.cid)],
        bump,
    )]
    pub deposit: Box<Account<'info, Deposit>>,
    pub system_program: Program<'info, System>,
}

impl DepositCreate<'_> {
    pub(crate) fn run(&mut self, args: CreateArgs) -> Result<()> {
        let CreateArgs { cid, piece_root, size, term, max_amount, uploader } = args;
        require!(cid::is_canonical(&cid), HoldfastError::InvalidCid);
        require!(proof::is_node(&piece_root), HoldfastError::InvalidPiece);
        let amount = self.provider.settings.terms.quote(size, term)?;
        require!(amount <= max_amount, HoldfastError::PriceAboveMaximum);

        let clock = Clock::get()?;
        let (user, provider) = (self.user.key(), self.provider.key());
        self.deposit.set_inner(Deposit {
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
        });
        self.provider.open_deposits += 1;
        pay_in(&self.user, &self.deposit, amount)?;

        let commitment = self.deposit.commitment();
        emit!(DepositCreated { deposit: self.deposit.key(), user, provider, cid, commitment });
        invariant(&self.deposit)
    }
}
