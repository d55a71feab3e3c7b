//! Moves the clock the way time passes: stopping in every window, so that nodes can prove.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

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

/// One warp under way.
struct Warp<'a> {
    cheats: &'a Cheats,
    program_id: &'a Pubkey,
    /// Each deposit's count of proven periods when it was last read.
    proven: HashMap<Pubkey, u32>,
    /// Deposits that were not proven at their last stop.
    late: HashSet<Pubkey>,
    given_up: HashSet<(Pubkey, u32)>,
    warped: Warped,
}

impl Warp<'_> {
    /// Reads every deposit. Proofs are counted from the accounts, so none is too quick to be seen.
    async fn read(&mut self) -> Result<Vec<(Pubkey, Deposit)>, Error> {
        self.warped.now = self.cheats.now().await?;
        let deposits = self.cheats.deposits(self.program_id).await?;
        for (address, deposit) in &deposits {
            let before = self.proven.insert(*address, deposit.periods_proven);
            let gained = before.map_or(0, |before| deposit.periods_proven.saturating_sub(before));
            if gained > 0 {
                self.warped.proven += gained as usize;
                self.late.remove(address);
            }
        }
        Ok(deposits)
    }

    /// Waits until no deposit has an open window, or none has been proven for a while. Returns
    /// when the next window closes.
    async fn await_proofs(&mut self) -> Result<Option<i64>, Error> {
        let mut last_proof = Instant::now();
        loop {
            let (asked, proven) = (Instant::now(), self.warped.proven);
            let deposits = self.read().await?;
            if self.warped.proven > proven {
                last_proof = Instant::now();
            }
            let now = self.warped.now;
            let open =
                deposits.iter().filter_map(|(at, deposit)| Some((*at, deposit.open_period(now)?)));
            let due: Vec<_> = open.filter(|period| !self.given_up.contains(period)).collect();
            let all_late = due.iter().all(|(address, _)| self.late.contains(address));
            let patience = if all_late { SHORT_PATIENCE } else { PATIENCE };
            if due.is_empty() || last_proof.elapsed() > patience {
                self.warped.unproven += due.len();
                self.late.extend(due.iter().map(|(address, _)| *address));
                self.given_up.extend(due);
                let closings = deposits.iter().filter_map(|(_, deposit)| {
                    let (_, window) = deposit.next_window(now)?;
                    let after = if window.contains(&now) { window.end } else { now };
                    Some(deposit.next_window(after)?.1.end)
                });
                return Ok(closings.min());
            }
            // With many deposits a search is slow, and must leave the chain time for proofs.
            sleep(Duration::from_millis(100) + asked.elapsed() * 4).await;
        }
    }
}

impl Cheats {
    /// Moves the clock `seconds` ahead, waiting for proofs in each window on the way.
    pub async fn warp(&self, program_id: &Pubkey, seconds: i64) -> Result<Warped, Error> {
        // Fails at once on a public cluster, before any search of its accounts.
        self.call("surfnet_getSurfnetInfo", json!([])).await?;
        let target = self.now().await?.saturating_add(seconds);
        let mut warp = Warp {
            cheats: self,
            program_id,
            proven: HashMap::new(),
            late: HashSet::new(),
            given_up: HashSet::new(),
            warped: Warped::default(),
        };
        loop {
            let next_closing = warp.await_proofs().await?;
            if warp.warped.now >= target {
                return Ok(warp.warped);
            }
            let stop = next_closing.map_or(target, |closes| target.min(closes - WINDOW_LEFT));
            // The clock runs on meanwhile, and cannot be set back.
            self.jump_to(stop.max(self.now().await? + 2)).await?;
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
