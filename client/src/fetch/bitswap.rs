//! IPFS peers as sources: by Bitswap from a given address, or from whoever the DHT names.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{
    FutureExt, StreamExt,
    future::join_all,
    stream::{self, BoxStream},
};
use holdfast_content::Cid;
use holdfast_p2p::{FetchError, Identity, Network, NetworkConfig, PeerAddress, Provider};
use rand::seq::SliceRandom;
use tokio::{sync::OnceCell, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{Discovery, Gateway, Source, SourceError};

/// How long the DHT is searched before the fallback gateways are asked as well.
const HEAD_START: Duration = Duration::from_secs(3);

type Found = Result<Arc<dyn Source>, String>;

/// A way into the IPFS network. As a [`Discovery`] it finds providers in the DHT.
///
/// ```no_run
/// use holdfast_client::fetch::{Fetcher, Peers};
///
/// # fn example(address: &str) -> Result<(), Box<dyn std::error::Error>> {
/// let fetcher = Fetcher::new().discover(Peers::new(vec![address.parse()?]));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Peers {
    network: Arc<OnceCell<Network>>,
    bootstrap: Vec<PeerAddress>,
    fallback: Vec<Arc<dyn Source>>,
}

impl Peers {
    /// A client with a throwaway identity. It listens nowhere, and dials no one until it is used.
    pub fn new(bootstrap: Vec<PeerAddress>) -> Self {
        Self { network: Arc::default(), bootstrap, fallback: Vec::new() }
    }

    /// Uses a peer that is running already.
    #[doc(hidden)]
    pub fn on(network: Network) -> Self {
        Self { network: Arc::new(network.into()), ..Self::new(Vec::new()) }
    }

    /// Gateways to turn to once the DHT has been searched, or has had three seconds.
    pub fn with_fallback(mut self, gateways: impl IntoIterator<Item = Gateway>) -> Self {
        self.fallback.extend(gateways.into_iter().map(|gateway| Arc::new(gateway) as _));
        self
    }

    /// One peer as a source.
    pub fn source(&self, peer: impl Into<Provider>) -> Arc<dyn Source> {
        let provider = peer.into();
        // The ID alone names it, so a liar stays known when the DHT offers it at another address.
        Arc::new(Peer { name: provider.peer.to_string(), provider, peers: self.clone() })
    }

    async fn network(&self) -> Result<&Network, String> {
        let start = || {
            let mut config = NetworkConfig::default();
            config.bootstrap = self.bootstrap.clone();
            Network::start(Identity::generate(), config)
        };
        self.network.get_or_try_init(start).await.map_err(|error| error.to_string())
    }

    async fn search(self, cid: Cid) -> BoxStream<'static, Found> {
        let network = match self.network().await {
            Ok(network) => network.clone(),
            Err(error) => return stream::iter([Err(error)]).boxed(),
        };
        let (mut providers, peers) = (network.providers(cid).peekable(), self.clone());
        if std::pin::Pin::new(&mut providers).peek().await.is_some() {
            return providers.map(move |provider| Ok(peers.source(provider))).boxed();
        }
        // Nothing was found. If that is for want of a way into the DHT, say so.
        let failure = async |peer: &PeerAddress| {
            let error = network.connect(&peer.clone().into()).await.err()?;
            Some(format!("bootstrap peer {peer}: {error}"))
        };
        let mut notes = match network.stats().peers {
            0 => Vec::from_iter(
                join_all(self.bootstrap.iter().map(failure)).await.into_iter().flatten(),
            ),
            _ => Vec::new(),
        };
        notes.push("the DHT names no provider".to_owned());
        stream::iter(notes).map(Err).boxed()
    }
}

impl Discovery for Peers {
    fn find(&self, cid: Cid) -> BoxStream<'static, Found> {
        let mut gateways = self.fallback.clone();
        gateways.shuffle(&mut rand::rng());
        let searched = CancellationToken::new();
        let end = searched.clone().drop_guard();
        let ending = stream::once(async move { drop(end) }).filter_map(async |()| None);
        let fallback = async move {
            _ = timeout(HEAD_START, searched.cancelled()).await;
            stream::iter(gateways).map(Ok)
        };
        let providers = self.clone().search(cid).flatten_stream().chain(ending);
        stream::select(providers, fallback.flatten_stream()).boxed()
    }
}

struct Peer {
    name: String,
    provider: Provider,
    peers: Peers,
}

#[async_trait]
impl Source for Peer {
    fn name(&self) -> &str {
        &self.name
    }

    async fn block(&self, cid: Cid) -> Result<Bytes, SourceError> {
        let network = self.peers.network().await.map_err(SourceError::Refused)?;
        network.block(&self.provider, cid).await.map_err(|error| match error {
            FetchError::NotFound => SourceError::NotFound,
            FetchError::WrongBlock => SourceError::Corrupt,
            FetchError::TimedOut => SourceError::TimedOut,
            FetchError::Unreachable(why) => {
                SourceError::Failed(format!("cannot be reached: {why}"))
            }
            other => SourceError::Refused(other.to_string()),
        })
    }
}
