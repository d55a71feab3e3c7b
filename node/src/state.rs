//! What every part of a node shares.

use std::{sync::Arc, time::Duration};

use holdfast_client::{Chain, keys, solana::Keypair};
use tokio::sync::watch;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    Config, Error, health::Health, index::Index, intake::Uploads, metrics::Metrics,
    peering::Peering, store::Store,
};

pub(crate) struct State {
    pub config: Config,
    pub chain: Chain,
    pub operator: Keypair,
    pub index: Index,
    pub store: Store,
    pub metrics: Metrics,
    pub health: Health,
    pub peering: Peering,
    pub uploads: Uploads,
    /// Changes when this process makes a payload servable. Other nodes' work does not show here.
    pub newly_served: watch::Sender<()>,
    /// Work that must outlive its request, and that a stopping node waits for.
    pub tasks: TaskTracker,
    /// Cancelled when a stopping node has waited long enough.
    pub cut_off: CancellationToken,
}

impl State {
    pub async fn open(config: Config) -> Result<Arc<Self>, Error> {
        config.check().map_err(Error::Setting)?;
        let mut chain = Chain::new(config.rpc_url.expose(), config.program_id)?;
        if let Some(cap) = config.max_priority_fee {
            chain = chain.with_max_priority_fee(cap);
        }
        Ok(Arc::new(Self {
            chain,
            operator: keys::read(&config.path(&config.operator_key))?,
            store: Store::open(&config)?,
            index: Index::open(&config).await?,
            metrics: Metrics::new(),
            health: Health::default(),
            peering: Peering::default(),
            uploads: Uploads::new(&config.limits),
            newly_served: watch::Sender::new(()),
            tasks: TaskTracker::new(),
            cut_off: CancellationToken::new(),
            config,
        }))
    }

    /// Runs `work` to its end even if the caller goes away, unless the node is cut off first.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> tokio::task::JoinHandle<Option<T>> {
        self.tasks.spawn(self.cut_off.clone().run_until_cancelled_owned(work))
    }

    /// Whether this node is the one that does `job` for now. Ask again at every poll.
    pub async fn leads(&self, job: &str) -> Result<bool, Error> {
        self.index.lease(job, Duration::from_secs(5) + 2 * self.config.poll_interval).await
    }
}
