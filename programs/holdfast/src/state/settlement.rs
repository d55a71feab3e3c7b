//! Who is owed what.
//!
//! The escrow is a queue of shares, one for each unsettled period. Up to two at its head may be
//! *fixed*; the others divide the rest of the escrow between them. Renewing and cancelling fix the
//! periods that have begun before they change that rest, so time already served is never repriced
//! or taken back. Nothing here loops over periods.

use anchor_lang::prelude::Pubkey;

use super::{ANYONE_CLOSES_AFTER, Challenge, Deposit, DepositState, Term, Terms};
use crate::HoldfastError::*;
use crate::error::{Ruling, ensure};

impl Deposit {
    /// Forfeits every period whose window has closed unproven, and returns the sum of their shares.
    pub fn settle(&mut self, now: i64) -> u64 {
        let missed = self.closed_windows(now).saturating_sub(self.settled_periods());
        if missed == 0 {
            return 0;
        }
        let amount = self.take_shares(missed);
        self.forfeited += amount;
        self.periods_missed += missed;
        self.history.push_missed(missed);
        amount
    }

    /// What the user gets back at `now` by cancelling, or by closing a Pending deposit. The rent
    /// is not in it: that returns when the account closes.
    pub fn refundable(&self, now: i64) -> u64 {
        self.clone().cancel(now).unwrap_or(self.escrow)
    }

    /// Adds `periods` at the provider's `terms`, and returns what `payer` owes for them.
    pub fn renew(&mut self, payer: &Pubkey, periods: u32, terms: &Terms, now: i64) -> Ruling<u64> {
        self.ensure_active()?;
        ensure(!self.has_ended(now), TermEnded)?;
        ensure(!self.cancelled || *payer == self.user, Cancelled)?;
        ensure(periods > 0, TermTooShort)?;
        let total = self.term.periods.checked_add(periods).ok_or(TermTooLong)?;
        let ahead = Term { periods: total - self.begun_periods(now), ..self.term };
        terms.check_limits(self.size, ahead)?;
        let amount = terms.price(self.size, Term { periods, ..self.term })?;
        self.paid_in = self.paid_in.checked_add(amount).ok_or(Overflow)?;

        self.fix_begun_shares(now);
        self.escrow += amount;
        self.term.periods = total;
        Ok(amount)
    }

    /// Ends the term with the running period, and returns the refund: the shares of later periods
    /// and of missed ones. Cancelling again collects what has been forfeited since.
    pub fn cancel(&mut self, now: i64) -> Ruling<u64> {
        self.ensure_active()?;
        self.fix_begun_shares(now);
        let kept: u64 = self.fixed_shares.iter().sum();
        let refund = self.escrow - kept + self.forfeited;
        self.term.periods = self.settled_periods() + u32::from(self.fixed_periods);
        self.escrow = kept;
        self.forfeited = 0;
        self.refunded += refund;
        self.cancelled = true;
        Ok(refund)
    }

    /// Whether `closer` may close the deposit at `now`. `operator` is its provider's.
    pub fn check_close(&self, closer: &Pubkey, operator: &Pubkey, now: i64) -> Ruling {
        if self.state == DepositState::Pending {
            return ensure(*closer == self.user || closer == operator, NotUser);
        }
        ensure(self.is_settled(now), NotSettled)?;
        let abandoned = now >= self.end_of_term() + ANYONE_CLOSES_AFTER;
        ensure(*closer == self.user || abandoned, CloseTooEarly)
    }

    /// Books the first unsettled period as proven, and returns its share.
    pub(crate) fn pay_period(&mut self) -> u64 {
        let amount = self.take_shares(1);
        self.paid_out += amount;
        self.periods_proven += 1;
        self.history.push_proven();
        amount
    }

    /// Once settled, at most two periods have begun: one in its window and the running one.
    fn fix_begun_shares(&mut self, now: i64) {
        self.settle(now);
        let begun = self.begun_periods(now).saturating_sub(self.settled_periods());
        let fixed = begun.max(self.fixed_periods.into());
        let first = self.sum_of_shares(fixed.min(1));
        self.fixed_shares = [first, self.sum_of_shares(fixed) - first];
        self.fixed_periods = fixed as u8;
    }

    /// Takes the shares of the first `count` unsettled periods out of the escrow.
    fn take_shares(&mut self, count: u32) -> u64 {
        let amount = self.sum_of_shares(count);
        self.escrow -= amount;
        self.fixed_shares = [if count == 1 { self.fixed_shares[1] } else { 0 }, 0];
        self.fixed_periods = u32::from(self.fixed_periods).saturating_sub(count) as u8;
        self.challenge = Challenge::default();
        amount
    }

    /// The shares of the first `count` unsettled periods.
    fn sum_of_shares(&self, count: u32) -> u64 {
        let fixed_periods = u32::from(self.fixed_periods);
        let fixed: u64 = self.fixed_shares.iter().take(count as usize).sum();
        if count <= fixed_periods {
            return fixed;
        }
        let rest = self.escrow - fixed;
        let left = u64::from(self.term.periods - self.settled_periods() - fixed_periods);
        let taken = u64::from(count - fixed_periods);
        // Taking ⌊rest ÷ left⌋ again and again gives the last `rest % left` periods one lamport
        // more than the others.
        fixed + rest / left * taken + (taken + rest % left).saturating_sub(left)
    }
}
