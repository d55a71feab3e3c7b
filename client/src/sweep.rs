//! Plans the renewal of everything that expires soon, within a spending limit.

use crate::{Client, Error, Lamports, Renewal, Status, program::DAY, solana::Pubkey};

/// The renewals that are due, soonest first.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Sweep {
    /// Those that can be paid.
    pub renewals: Vec<Renewal>,
    /// The most that they cost together, with transaction fees.
    pub cost: Lamports,
    /// Those that cannot, and why.
    pub failures: Vec<(Status, Error)>,
}

impl Client {
    /// Plans `days` more for each deposit of `user` that has ended or ends within `within_days`,
    /// but for cancelled ones.
    ///
    /// A term is always taken to at least a day beyond that horizon, even if that needs more than
    /// `days`. So a second sweep on the same day finds nothing to pay.
    pub async fn plan_sweep(
        &self,
        user: &Pubkey,
        payer: &Pubkey,
        within_days: u32,
        days: u32,
        max_spend: Lamports,
    ) -> Result<Sweep, Error> {
        crate::term(days, None)?;
        let mut sweep = Sweep::default();
        let is_due = |status: &Status| status.expires_within(within_days) && !status.cancelled;
        for status in self.list(user).await?.into_iter().filter(is_due) {
            let days_left = status.expires_at.map_or(0, |end| (end - status.as_of).max(0) / DAY);
            let days = days.max(within_days.saturating_add(1) - days_left as u32);
            let left = Lamports(max_spend.0 - sweep.cost.0);
            let planned =
                self.plan_renewal(status.clone(), payer, days).await.and_then(|renewal| {
                    let cost = renewal.price + self.chain.max_transaction_fee();
                    if cost > left {
                        Err(Error::OverBudget { cost, left })
                    } else {
                        Ok((renewal, cost))
                    }
                });
            match planned {
                Ok((renewal, cost)) => {
                    sweep.renewals.push(renewal);
                    sweep.cost = sweep.cost + cost;
                }
                Err(error) => sweep.failures.push((status, error)),
            }
        }
        Ok(sweep)
    }
}
