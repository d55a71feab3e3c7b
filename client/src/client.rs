//! The handle that storing, renewing and cancelling share.

use crate::{
    Chain, Error, Lamports, ProviderAccount, endpoint::Endpoint, program::Term, solana::Pubkey,
};

/// Stores content and looks after its deposits. It holds no key: calls that sign take a signer.
///
/// Whatever moves money comes in two steps. A `plan_…` call reads the chain, checks all that can
/// be checked, and says what it will cost. The second call carries the plan out, and may be
/// repeated after any failure without paying twice.
#[derive(Clone)]
pub struct Client {
    pub(crate) chain: Chain,
    http: reqwest::Client,
}

impl Client {
    /// A client of the program that `chain` connects to.
    pub fn new(chain: Chain) -> Self {
        Self { chain, http: Endpoint::http_client() }
    }

    /// The connection that it uses.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    pub(crate) async fn provider(&self, key: &Pubkey) -> Result<ProviderAccount, Error> {
        self.chain.provider(key).await?.ok_or(Error::NoSuchProvider(*key))
    }

    pub(crate) fn endpoint(&self, provider: &ProviderAccount) -> Endpoint {
        Endpoint::new(self.http.clone(), &provider.provider.settings.endpoint)
    }

    /// Fails unless `wallet` can pay `cost` and the fee. Solana refuses a transaction that would
    /// leave a wallet under the rent of an empty account, so that must remain too.
    pub(crate) async fn ensure_funds(&self, wallet: &Pubkey, cost: Lamports) -> Result<(), Error> {
        let (balance, floor) = tokio::try_join!(self.chain.balance(wallet), self.chain.rent(0))?;
        let needed = cost + self.chain.max_transaction_fee() + floor;
        if balance < needed {
            return Err(Error::TooLittleSol { wallet: *wallet, balance, needed });
        }
        Ok(())
    }
}

/// The shortest term that covers `days`, in periods of `period_days`: by default 5, or the whole
/// term if that is shorter.
pub fn term(days: u32, period_days: Option<u32>) -> Result<Term, Error> {
    if days == 0 {
        return Err(Error::ZeroDays);
    }
    Term::covering(days, period_days).map_err(|_| Error::BadPeriod)
}
