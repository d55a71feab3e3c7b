//! A thread for the half of a fetch that blocks on the disk, tied to the future that started it.

use std::panic;

use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::FetchError;

pub struct Worker {
    runtime: Handle,
    abandoned: CancellationToken,
}

impl Worker {
    /// Starts `job` on its own thread. Dropping the future ends the job at its next `wait`.
    pub fn run<T: Send + 'static>(
        job: impl FnOnce(Self) -> Result<T, FetchError> + Send + 'static,
    ) -> impl Future<Output = Result<T, FetchError>> {
        let abandoned = CancellationToken::new();
        let on_drop = abandoned.clone().drop_guard();
        let worker = Self { runtime: Handle::current(), abandoned };
        let thread = tokio::task::spawn_blocking(|| job(worker));
        async move {
            let _on_drop = on_drop;
            match thread.await {
                Ok(result) => result,
                Err(error) if error.is_panic() => panic::resume_unwind(error.into_panic()),
                Err(_) => Err(FetchError::Cancelled),
            }
        }
    }

    pub fn check(&self) -> Result<(), FetchError> {
        if self.abandoned.is_cancelled() { Err(FetchError::Cancelled) } else { Ok(()) }
    }

    pub fn wait<T>(&self, future: impl Future<Output = T>) -> Result<T, FetchError> {
        let finished = self.runtime.block_on(self.abandoned.run_until_cancelled(future));
        finished.ok_or(FetchError::Cancelled)
    }
}
