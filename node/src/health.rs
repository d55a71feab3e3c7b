//! Whether the node can do its job, as its background work last found.

use std::sync::{
    Mutex, PoisonError,
    atomic::{AtomicBool, Ordering},
};

use holdfast_client::{program::Terms, solana::Signer};

use crate::{Error, State};

#[derive(Default)]
pub(crate) struct Health {
    pub chain_fails: AtomicBool,
    pub store_fails: AtomicBool,
    standing: Mutex<Option<Standing>>,
}

/// Where the node stands on chain.
#[derive(Clone)]
pub(crate) struct Standing {
    pub genesis: String,
    /// The provider's terms, if it exists and names this node's key as its operator.
    pub terms: Option<Terms>,
}

impl Health {
    pub fn standing(&self) -> Option<Standing> {
        self.standing.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl State {
    /// Reads the provider's account. The first time, also checks that the RPC serves the cluster
    /// that the database belongs to.
    pub(crate) async fn read_standing(&self) -> Result<Standing, Error> {
        let read = self.read_standing_once().await;
        let fails = matches!(read, Err(Error::Chain(_) | Error::Setting(_)));
        self.health.chain_fails.store(fails, Ordering::Relaxed);
        let standing = read?;
        *self.health.standing.lock().unwrap_or_else(PoisonError::into_inner) =
            Some(standing.clone());
        Ok(standing)
    }

    async fn read_standing_once(&self) -> Result<Standing, Error> {
        let before = self.health.standing();
        let genesis = match &before {
            Some(before) => before.genesis.clone(),
            None => {
                let genesis = self.chain.cluster().await?.genesis;
                self.index.check_claim("cluster", &genesis).await?;
                genesis
            }
        };
        let (provider, operator) = (self.config.provider, self.operator.pubkey());
        let settings = match self.chain.provider(&provider).await? {
            Some(found) if found.address != provider => {
                return Err(Error::Setting(format!(
                    "{provider} is a provider's authority; set `provider` to its account, {}",
                    found.address
                )));
            }
            found => found.map(|found| found.provider.settings),
        };
        let terms =
            settings.filter(|settings| settings.operator == operator).map(|ours| ours.terms);
        match (&terms, before.map(|before| before.terms.is_some())) {
            // Only a config that has proven right is recorded, so that a typo can still be mended.
            (Some(_), None | Some(false)) => {
                self.index.claim("cluster", &genesis).await?;
                self.index.claim("program", &self.config.program_id.to_string()).await?;
                self.index.claim("provider", &provider.to_string()).await?;
            }
            (None, None | Some(true)) => tracing::error!(
                %provider, %operator,
                "no uploads are taken until this provider exists and names this operator; \
                 run `holdfast provider register` or `holdfast provider update`"
            ),
            _ => {}
        }
        Ok(Standing { genesis, terms })
    }

    /// The last reading if it was good, or else a new one.
    pub(crate) async fn standing(&self) -> Result<Standing, Error> {
        match self.health.standing().filter(|standing| standing.terms.is_some()) {
            Some(standing) => Ok(standing),
            None => self.read_standing().await,
        }
    }
}
