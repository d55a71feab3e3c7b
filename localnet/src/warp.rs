//! Moves the clock the way time passes: stopping in every window, so that nodes can prove.

use std::{collections::HashSet, time::Duration};

use anchor_lang::{AccountDeserialize, prelude::Pubkey};
use holdfast_program::{DAY, Deposit};
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::{Cheats, Error, cheats::failure};

const CLOCK: Pubkey = Pubkey::from_str_const("SysvarC1ock11111111111111111111111111111111");
/// Each stop leaves this many seconds of the window that closes first. Stopping late lets
/// deposits that began minutes apart share a stop.
const WINDOW_LEFT: i64 = DAY / 2;
/// How long to wait with no proof arriving.
const PATIENCE: Duration = Duration::from_secs(20);
/// The same, when all who are late have missed a period in this warp already.
const SHORT_PATIENCE: Duration = Duration::from_secs(4);

/// What happened during a warp.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Warped {
    /// The chain's clock afterwards, in Unix seconds.
    pub now: i64,
    /// Periods that fell due and were proven.
    pub proven: usize,
    /// Periods that fell due and that no node proved while the clock waited.
    pub unproven: usize,
}

impl Cheats {
    /// Moves the clock `seconds` ahead, waiting for proofs in each window on the way.
    pub async fn warp(&self, program_id: &Pubkey, seconds: i64) -> Result<Warped, Error> {
        // Fails at once on a public cluster, before any search of its accounts.
        self.call("surfnet_getSurfnetInfo", json!([])).await?;
        let mut warped = Warped { now: self.now().await?, ..Warped::default() };
        let target = warped.now.saturating_add(seconds);
        let mut late = HashSet::new();
        let mut given_up = HashSet::new();
        loop {
            self.await_proofs(program_id, &mut late, &mut given_up, &mut warped).await?;
            warped.now = self.now().await?;
            if warped.now >= target {
                return Ok(warped);
            }
            let deposits = self.deposits(program_id).await?;
            let closings = deposits.iter().filter_map(|(address, deposit)| {
                let (period, window) = deposit.next_window(warped.now)?;
                match given_up.contains(&(*address, period)) {
                    true => Some(deposit.next_window(window.end)?.1.end),
                    false => Some(window.end),
                }
            });
            let stop = closings.min().map_or(target, |closes| target.min(closes - WINDOW_LEFT));
            // The clock runs on meanwhile, and cannot be set back.
            self.jump_to(stop.max(self.now().await? + 2)).await?;
        }
    }

    /// Waits until no deposit has an open window, or none has been proven for a while.
    async fn await_proofs(
        &self,
        program_id: &Pubkey,
        late: &mut HashSet<Pubkey>,
        given_up: &mut HashSet<(Pubkey, u32)>,
        warped: &mut Warped,
    ) -> Result<(), Error> {
        let mut waiting = HashSet::new();
        let mut last_proof = Instant::now();
        loop {
            let asked = Instant::now();
            let now = self.now().await?;
            let deposits = self.deposits(program_id).await?;
            let open =
                deposits.iter().filter_map(|(at, deposit)| Some((*at, deposit.open_period(now)?)));
            let due: HashSet<_> = open.filter(|period| !given_up.contains(period)).collect();
            for (address, _) in waiting.difference(&due) {
                warped.proven += 1;
                late.remove(address);
                last_proof = Instant::now();
            }
            waiting = due;
            let all_late = waiting.iter().all(|(address, _)| late.contains(address));
            if waiting.is_empty()
                || last_proof.elapsed() > if all_late { SHORT_PATIENCE } else { PATIENCE }
            {
                warped.unproven += waiting.len();
                late.extend(waiting.iter().map(|(address, _)| *address));
                given_up.extend(waiting);
                return Ok(());
            }
            // With many deposits a search is slow, and must leave the chain time for proofs.
            sleep(Duration::from_millis(100) + asked.elapsed() * 4).await;
        }
    }

    pub(crate) async fn now(&self) -> Result<i64, Error> {
        let method = "getAccountInfo";
        let clock =
            self.rpc.get_account_data(&CLOCK).await.map_err(|e| failure(method, e.kind()))?;
        let time = clock.last_chunk().map(|time| i64::from_le_bytes(*time));
        time.ok_or(Error::Cheat { method, reason: "it has no clock".into() })
    }

    async fn deposits(&self, program_id: &Pubkey) -> Result<Vec<(Pubkey, Deposit)>, Error> {
        let accounts = self.rpc.get_program_accounts(program_id).await;
        let accounts = accounts.map_err(|error| failure("getProgramAccounts", error.kind()))?;
        let decode = |data: Vec<u8>| Deposit::try_deserialize(&mut data.as_slice()).ok();
        Ok(accounts
            .into_iter()
            .filter_map(|(at, account)| Some((at, decode(account.data)?)))
            .collect())
    }
}
