//! What storing would cost, by the program's own rule and the prices on chain.

use holdfast_content::Cid;
use serde::Serialize;

use crate::{
    Client, Error, Lamports, ProviderAccount,
    api::as_text,
    program::{Deposit, Term, Terms},
    solana::Pubkey,
};

/// One provider's price for one payload and term.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Quote {
    /// The provider account.
    #[serde(with = "as_text")]
    pub provider: Pubkey,
    /// Its node's URL.
    pub endpoint: String,
    /// The term, rounded up to whole periods.
    pub days: u64,
    /// The length of a period.
    pub period_days: u32,
    /// The part of the price that depends on size.
    pub storage: Lamports,
    /// The part of the price that pays for proofs.
    pub period_fees: Lamports,
    /// What goes into escrow: `storage` and `period_fees`.
    pub price: Lamports,
    /// The deposit account's rent, which returns when it closes.
    pub rent: Lamports,
    /// The most that the transaction can cost.
    pub max_transaction_fee: Lamports,
}

impl Client {
    /// The price of `provider` for a payload of `size` bytes.
    pub async fn quote(
        &self,
        cid: &Cid,
        size: u64,
        term: Term,
        provider: &Pubkey,
    ) -> Result<Quote, Error> {
        let (provider, rent) = tokio::try_join!(self.provider(provider), self.deposit_rent(cid))?;
        self.price(&provider, size, term, rent)
    }

    /// The price of every provider that would take the job, cheapest first.
    pub async fn quotes(&self, cid: &Cid, size: u64, term: Term) -> Result<Vec<Quote>, Error> {
        let rent = self.deposit_rent(cid).await?;
        let providers = self.chain.providers().await?;
        let mut quotes: Vec<Quote> =
            providers.iter().filter_map(|each| self.price(each, size, term, rent).ok()).collect();
        quotes.sort_by_key(|quote| quote.price);
        Ok(quotes)
    }

    pub(crate) async fn deposit_rent(&self, cid: &Cid) -> Result<Lamports, Error> {
        Ok(self.chain.rent(Deposit::space(cid.to_string().len())).await?)
    }

    pub(crate) fn price(
        &self,
        provider: &ProviderAccount,
        size: u64,
        term: Term,
        rent: Lamports,
    ) -> Result<Quote, Error> {
        let terms = provider.provider.settings.terms;
        let outside = |reason| Error::OutsideTerms { reason, terms };
        let price = terms.quote(size, term).map_err(outside)?;
        let storage = Terms { fee_per_period: 0, ..terms }.price(size, term).map_err(outside)?;
        Ok(Quote {
            provider: provider.address,
            endpoint: provider.provider.settings.endpoint.clone(),
            days: term.days(),
            period_days: term.period_days,
            storage: Lamports(storage),
            period_fees: Lamports(price - storage),
            price: Lamports(price),
            rent,
            max_transaction_fee: self.chain.max_transaction_fee(),
        })
    }
}
