//! Finds nodes on the chain: those of the providers whose deposits name the content.

use std::{sync::Arc, time::Duration};

use futures::{
    FutureExt, StreamExt,
    stream::{self, BoxStream},
};
use holdfast_content::{Cid, piece::PieceCid};
use tokio::sync::OnceCell;

use super::{Discovery, FetchError, Gateway, Source, gateway::DEFAULT_TIMEOUT};
use crate::{Chain, ChainError, DepositFilter, program::DepositState, solana::Pubkey};

const MAX_PROVIDERS: usize = 64;
const LOOKUPS_AT_ONCE: usize = 4;

/// A [`Discovery`] that reads the chain. It needs an RPC that allows `getProgramAccounts`.
///
/// Anyone can register an endpoint. So on mainnet-beta, devnet and testnet, one that leads to a
/// loopback, private or link-local address is not connected to.
#[derive(Clone)]
pub struct Providers {
    chain: Chain,
    known: Option<Pubkey>,
    timeout: Duration,
    is_public: Arc<OnceCell<bool>>,
}

impl Providers {
    /// Finds the provider of every Active deposit for a CID or a piece, oldest deposit first.
    pub fn new(chain: Chain) -> Self {
        Self { chain, known: None, timeout: DEFAULT_TIMEOUT, is_public: Arc::default() }
    }

    /// Also asks this provider, whatever its deposits say. Deposits name only roots, so this is how
    /// a file is found by its own CID.
    pub fn with_provider(self, provider: Pubkey) -> Self {
        Self { known: Some(provider), ..self }
    }

    /// As [`Gateway::with_timeout`], for each node that is found.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    async fn holders(&self, cid: Cid) -> Result<Vec<Pubkey>, ChainError> {
        let piece = PieceCid::from_cid(&cid).ok();
        let filter = piece.map_or(DepositFilter::Cid(cid), |it| DepositFilter::PieceRoot(it.root));
        let mut deposits = self.chain.find_deposits(&[filter]).await?;
        deposits.sort_by_key(|(_, deposit)| deposit.started_at);
        let mut holders = Vec::new();
        for (_, deposit) in deposits {
            let fits = piece.and_then(|piece| piece.size).is_none_or(|size| size == deposit.size);
            let is_active = deposit.state == DepositState::Active;
            if fits && is_active && holders.len() < MAX_PROVIDERS {
                holders.extend(Some(deposit.provider).filter(|it| !holders.contains(it)));
            }
        }
        Ok(holders)
    }

    async fn is_public(&self) -> Result<bool, ChainError> {
        let ask = || async { Ok(self.chain.cluster().await?.name != "private") };
        self.is_public.get_or_try_init(ask).await.copied()
    }

    async fn node_of(self, provider: Pubkey) -> Result<Arc<dyn Source>, String> {
        let account = self.chain.provider(&provider).await.map_err(|error| error.to_string())?;
        let account = account.ok_or_else(|| format!("{provider} is not a provider"))?;
        let endpoint = &account.provider.settings.endpoint;
        let is_public = self.is_public().await.map_err(|error| error.to_string())?;
        match if is_public { Gateway::public(endpoint) } else { Gateway::new(endpoint) } {
            Ok(gateway) => Ok(Arc::new(gateway.with_timeout(self.timeout))),
            Err(FetchError::BadGateway(why)) => {
                Err(format!("the endpoint of provider {provider} is not asked: {why}"))
            }
            Err(error) => Err(error.to_string()),
        }
    }
}

impl Discovery for Providers {
    fn find(&self, cid: Cid) -> BoxStream<'static, Result<Arc<dyn Source>, String>> {
        let this = self.clone();
        let known = stream::iter(self.known.map(|it| self.clone().node_of(it))).buffered(1);
        let holders = async move {
            let note = match this.holders(cid).await {
                Ok(holders) if holders.is_empty() => "no Active deposit on chain names it".into(),
                Ok(holders) => {
                    let nodes = stream::iter(holders).map(move |it| this.clone().node_of(it));
                    return nodes.buffered(LOOKUPS_AT_ONCE).boxed();
                }
                Err(error) => error.to_string(),
            };
            stream::iter([Err(note)]).boxed()
        };
        stream::select(known, holders.flatten_stream()).boxed()
    }
}
