//! Starting and stopping.

use std::{
    fs::File,
    net::SocketAddr,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures::StreamExt;
use holdfast_client::ChainError;
use tokio_util::sync::CancellationToken;

use crate::{Config, Error, State, follow, http, janitor, peering, pinning, prover};

/// A running node. Dropping it stops it at once; [`Node::shutdown`] lets requests finish first.
pub struct Node {
    state: Arc<State>,
    address: SocketAddr,
    stopping: CancellationToken,
    _only_node: Option<File>,
}

impl Node {
    /// Opens the database and the store, and starts serving, following and proving.
    ///
    /// A node that has run before also starts while its RPC is down, and serves what it holds.
    pub async fn start(config: Config) -> Result<Self, Error> {
        let state = State::open(config).await?;
        let only_node = state.index.exclude_other_nodes()?;
        let listen = state.config.listen;
        let listener =
            http::listen(listen).map_err(|cause| Error::Listen { address: listen, cause })?;
        let node = Self {
            address: listener.local_addr()?,
            state: state.clone(),
            stopping: CancellationToken::new(),
            _only_node: only_node,
        };
        check_surroundings(&state).await?;
        let pinners = pinning::connect(&state).await?;

        let stopping = &node.stopping;
        state.spawn(peering::start(state.clone(), stopping.clone()).await?);
        state.spawn(prover::run(state.clone(), stopping.clone()));
        let poll = state.config.poll_interval;
        node.repeat("follow", poll, follow::poll);
        node.repeat("delete", poll, janitor::delete_dropped);
        node.repeat("sweep", (12 * poll).min(Duration::from_secs(60)), janitor::sweep);
        for pinner in pinners {
            node.repeat("pin", poll, move |state| pinner.clone().poll(state));
        }
        state.spawn(http::serve(state.clone(), listener, stopping.clone()));
        tracing::info!(address = %node.address, provider = %state.config.provider, "serving");
        Ok(node)
    }

    /// The address that it listens on.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The same as an `http://` URL.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Stops taking connections, and waits for work in flight for up to `limits.drain`.
    pub async fn shutdown(self) {
        let state = &self.state;
        tracing::info!("draining");
        self.stopping.cancel();
        state.tasks.close();
        if tokio::time::timeout(state.config.limits.drain, state.tasks.wait()).await.is_err() {
            tracing::warn!("cutting off what is still running; uploads can be resumed");
            state.cut_off.cancel();
            state.tasks.wait().await;
        }
        // Leases lapse by themselves, so a database that is down need not hold up the exit.
        let leave = async {
            let _ = state.index.give_up_leases().await;
            state.index.close().await;
        };
        let _ = tokio::time::timeout(Duration::from_secs(3), leave).await;
        tracing::info!("stopped");
    }

    /// Runs `round` again and again. A failure is logged once, and so is the recovery.
    fn repeat<F: Future<Output = Result<(), Error>> + Send>(
        &self,
        job: &'static str,
        pause: Duration,
        round: impl Fn(Arc<State>) -> F + Send + 'static,
    ) {
        let state = self.state.clone();
        let rounds = async move {
            let mut last_failure = None;
            loop {
                let failure = round(state.clone()).await.err().map(|error| error.to_string());
                if failure.is_some() {
                    state.metrics.job_failures.get_or_create(&[("job", job)]).inc();
                }
                match &failure {
                    _ if failure == last_failure => {}
                    Some(error) => tracing::error!(job, error, "failed; trying again"),
                    None => tracing::info!(job, "recovered"),
                }
                last_failure = failure;
                tokio::time::sleep(pause).await;
            }
        };
        self.state.spawn(self.stopping.clone().run_until_cancelled_owned(rounds));
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.stopping.cancel();
        self.state.cut_off.cancel();
    }
}

async fn check_surroundings(state: &State) -> Result<(), Error> {
    let config = &state.config;
    state.store.staged_ids().await?;
    state.index.check_claim("program", &config.program_id.to_string()).await?;
    let has_run = state.index.check_claim("provider", &config.provider.to_string()).await?;
    if !has_run {
        if state.store.stored_objects().next().await.is_some() {
            tracing::error!(
                "the database is new, but the store is not; run `holdfast node reindex`"
            );
        }
        return state.read_standing().await.map(drop);
    }
    match tokio::time::timeout(Duration::from_secs(3), state.read_standing()).await {
        Err(_) | Ok(Err(Error::Chain(ChainError::Unavailable { .. }))) => {
            state.health.chain_fails.store(true, Ordering::Relaxed);
            tracing::warn!("the RPC does not answer; serving what is held until it does");
            Ok(())
        }
        Ok(read) => read.map(drop),
    }
}
