//! Earns each period by answering its challenges.
//!
//! The prover keeps no state of its own. The index says which deposits are due, and each account
//! says how far its proof has come, so a restart or another node goes on from the same point.
//!
//! A period has one challenge, and its seed can be drawn for only 512 blocks: a few minutes. So few
//! are open at a time, and none is opened while the RPC is stuck or the operator could not pay to
//! answer it.

mod evidence;
mod period;
mod watch;

use std::{collections::HashMap, sync::Arc};

use holdfast_client::solana::Pubkey;
use tokio::{
    task::{Id, JoinSet},
    time::{MissedTickBehavior, interval},
};
use tokio_util::sync::CancellationToken;

use self::watch::{Readiness, Watch};
use crate::{Error, State};

/// The most challenges that are open at once.
const MAX_OPEN: usize = 32;

pub(crate) async fn run(state: Arc<State>, shutdown: CancellationToken) {
    let mut prover = Prover {
        watch: Arc::new(Watch::new(&state)),
        state: state.clone(),
        tasks: JoinSet::new(),
        proving: HashMap::new(),
        readiness: None,
    };
    shutdown.run_until_cancelled(prover.work()).await;
    // An open challenge would expire while the node is down, so answer those first.
    while prover.tasks.join_next().await.is_some() {}
}

struct Prover {
    state: Arc<State>,
    watch: Arc<Watch>,
    tasks: JoinSet<()>,
    proving: HashMap<Id, (Pubkey, u64)>,
    /// `None` while another node leads, or this one should open nothing.
    readiness: Option<Readiness>,
}

impl Prover {
    async fn work(&mut self) {
        let mut ticks = interval(self.state.config.poll_interval);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut last_failure = None;
        loop {
            let round = tokio::select! {
                _ = ticks.tick() => self.poll().await,
                Some(done) = self.tasks.join_next_with_id() => {
                    self.proving.remove(&done.map_or_else(|failed| failed.id(), |(id, ())| id));
                    self.start_due().await
                }
            };
            let failure = round.err().map(|error| error.to_string());
            if let Some(error) = &failure {
                self.readiness = None;
                self.state.metrics.job_failures.get_or_create(&[("job", "prove")]).inc();
                if failure != last_failure {
                    tracing::error!(job = "prove", error, "failed; trying again");
                }
            }
            last_failure = failure;
        }
    }

    async fn poll(&mut self) -> Result<(), Error> {
        let readiness = self.watch.read(&self.state).await?;
        // The lease is taken last, so that it is fresh however long the RPC took.
        let leads = self.state.leads("prove").await?;
        self.readiness = readiness.filter(|_| leads);
        self.start_due().await
    }

    async fn start_due(&mut self) -> Result<(), Error> {
        let Some(Readiness { now, affordable }) = self.readiness else { return Ok(()) };
        let limit = affordable.min(MAX_OPEN);
        if self.proving.len() >= limit {
            return Ok(());
        }
        for hold in self.state.index.due_for_proof(now, 2 * MAX_OPEN as u32).await? {
            let key = (hold.address, hold.created_slot);
            if self.proving.len() < limit && !self.proving.values().any(|other| *other == key) {
                let proof = period::prove(self.state.clone(), self.watch.clone(), hold, now);
                self.proving.insert(self.tasks.spawn(proof).id(), key);
            }
        }
        Ok(())
    }
}
