//! The node on IPFS, and its mirrors.
//!
//! `blocks` serves Bitswap, `announcer` keeps the DHT naming the node, and `routing` answers for
//! both over HTTP. `publisher` puts a signed `pin_record` for each accepted deposit into a set that
//! trusted peers share. `copier` fetches what the node should hold and does not: the payloads in
//! others' records, and its own after a loss.

mod announcer;
mod blocks;
mod config;
mod copier;
mod metrics;
mod pin_record;
mod publisher;
mod routing;

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures::future::OptionFuture;
use holdfast_p2p::{
    Identity, Network,
    sync::{self, SyncSet},
};
use tokio::{sync::watch, task::JoinHandle, time::Instant};
use tokio_util::sync::CancellationToken;

use self::announcer::Part;
pub use self::config::{Config, Provide};
pub(crate) use self::{config::CONFIG_TEMPLATE, routing::routes};
use crate::{Error, State};

/// The longest pause of a job. Only this notices what another node of a shared database has done.
const RESCAN: Duration = Duration::from_secs(30);
const LONGEST_RETRY: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(crate) struct Peering {
    network: OnceLock<Network>,
    lookups: routing::Lookups,
}

impl Peering {
    pub fn peer_id(&self) -> Option<String> {
        self.network.get().map(|network| network.peer_id().to_string())
    }

    pub fn addresses(&self) -> Vec<String> {
        let addresses = self.network.get().map(Network::addresses).unwrap_or_default();
        addresses.iter().map(ToString::to_string).collect()
    }
}

pub(crate) async fn start(
    state: Arc<State>,
    shutdown: CancellationToken,
) -> Result<JoinHandle<()>, Error> {
    let config = &state.config.p2p;
    config.check().map_err(|problem| Error::Setting(problem.to_owned()))?;
    if config.listen.is_empty() {
        return Ok(tokio::spawn(async {}));
    }
    // The operator key is the one thing that an operator must keep anyway. Deriving the identity
    // from it means that mirrors still trust a node whose disk was lost.
    let secret = [&state.operator.to_bytes()[..32], config.instance.as_bytes()].concat();
    let network = Network::start(Identity::derive(&secret), config.network()).await;
    let network = network.map_err(|error| Error::Setting(format!("[p2p]: {error}")))?;
    let serving = network.serve(Arc::new(blocks::Stored(state.clone())));
    let set = OptionFuture::from(config.set.as_ref().map(|name| open_set(&state, &network, name)));
    let set = set.await.transpose()?.map(Arc::new);

    state.peering.network.get_or_init(|| network.clone());
    let counts = metrics::register(&state, &network, set.as_ref());
    tracing::info!(peer = %network.peer_id(), addresses = ?state.peering.addresses(), "on IPFS");
    Ok(tokio::spawn(async move {
        let jobs = async {
            tokio::join!(
                announcer::run(&state, &network, Part::Roots, &counts),
                announcer::run(&state, &network, Part::Rest, &counts),
                copier::run(&state, &network, set.as_deref(), &counts),
                OptionFuture::from(set.as_deref().map(|set| publisher::run(&state, &network, set))),
            )
        };
        shutdown.run_until_cancelled(Box::pin(jobs)).await;
        drop(serving);
        OptionFuture::from(set.and_then(Arc::into_inner).map(SyncSet::close)).await;
        network.stop();
    }))
}

async fn open_set(state: &State, network: &Network, name: &str) -> Result<SyncSet, Error> {
    let mut config = sync::Config::new(name);
    config.trusted = Some(state.config.p2p.trusted.clone());
    config.max_document_bytes = pin_record::MAX_SIZE;
    let folder = state.config.path(&state.config.p2p.folder).join(name);
    let set = SyncSet::open(network, &folder, config).await;
    set.map_err(|error| Error::Setting(format!("p2p.set: {error}")))
}

/// When to try something again: after a second, and then after twice as long each time.
#[derive(Clone, Copy)]
struct Retry {
    at: Instant,
    failures: u32,
}

impl Retry {
    fn after(wait: Duration) -> Self {
        Self { at: Instant::now() + wait, failures: 0 }
    }

    fn failed(self) -> Self {
        let wait = Duration::from_secs(1 << self.failures.min(16)).min(LONGEST_RETRY);
        Self { at: Instant::now() + wait, failures: self.failures + 1 }
    }

    fn is_due(&self) -> bool {
        self.at <= Instant::now()
    }
}

/// Paces a job that scans all that is served: it runs when there is news or something is due, and
/// never for more than a fifth of the time.
struct Pace {
    job: &'static str,
    news: watch::Receiver<()>,
    retry: Retry,
}

impl Pace {
    fn new(state: &State, job: &'static str) -> Self {
        Self { job, news: state.newly_served.subscribe(), retry: Retry::after(RESCAN) }
    }

    /// Waits after a round whose scan took `scanning`, and which has work again at the given time.
    async fn rest(
        &mut self,
        state: &State,
        scanning: Duration,
        round: Result<Option<Instant>, Error>,
    ) {
        let due = match round {
            Ok(due) => {
                self.retry = Retry::after(RESCAN);
                due
            }
            Err(error) => {
                report(state, self.job, &error);
                self.retry = self.retry.failed();
                None
            }
        };
        let due = due.map_or(self.retry.at, |due| due.min(self.retry.at));
        tokio::time::sleep(scanning * 4).await;
        _ = tokio::time::timeout_at(due, self.news.changed()).await;
    }
}

fn report(state: &State, job: &'static str, error: &Error) {
    state.metrics.job_failures.get_or_create(&[("job", job)]).inc();
    tracing::error!(job, %error, "failed; trying again");
}
