//! Prices, sends and follows transactions.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Deserialize;
use serde_json::json;
use solana_compute_budget_interface::ComputeBudgetInstruction;
use solana_hash::Hash;
use solana_message::Message;
use solana_rpc_client_api::{
    request::RpcRequest,
    response::{Response, RpcBlockhash, RpcPrioritizationFee, RpcSimulateTransactionResult},
};
use solana_transaction::InstructionError;
use solana_transaction_error::TransactionError;
use tokio::time::{Instant, sleep};

use super::{Chain, ChainError, Commitment};
use crate::{
    Lamports,
    program::HoldfastError,
    solana::{Instruction, Pubkey, Signature, Signer, Transaction},
};

const SIGNATURE_FEE: u64 = 5000;
const MAX_COMPUTE_UNITS: u32 = 1_400_000;
const MICRO: u128 = 1_000_000;
/// The price sums up the last minute of blocks, so a busy node need not ask for each transaction.
const PRICE_LIFETIME: Duration = Duration::from_secs(10);
/// The least that is bid after a transaction has expired, in micro-lamports per compute unit.
const LEAST_RAISED_PRICE: u64 = 10_000;
/// How far the RPC may be behind the wallet that chose a blockhash.
const WALLET_LEAD: Duration = Duration::from_secs(15);
const REBROADCAST: Duration = Duration::from_secs(2);
/// A blockhash lasts about a minute. Past this, the cluster or the RPC has stalled.
const GIVE_UP: Duration = Duration::from_secs(180);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SignatureStatus {
    slot: u64,
    err: Option<TransactionError>,
    confirmation_status: Option<String>,
}

impl Chain {
    /// The most that a transaction with one signature can cost in fees.
    pub fn max_transaction_fee(&self) -> Lamports {
        Lamports(SIGNATURE_FEE) + self.max_priority_fee
    }

    /// Makes an unsigned transaction for any wallet to sign within about a minute.
    ///
    /// It is simulated first, so one that the program would refuse fails here and costs nothing.
    /// Its compute limit comes from that simulation, and its priority fee from recent blocks.
    pub async fn prepare(
        &self,
        instructions: &[Instruction],
        payer: &Pubkey,
    ) -> Result<Transaction, ChainError> {
        let (used, market_price, blockhash) = tokio::try_join!(
            self.simulate(instructions, payer),
            self.market_price(instructions),
            self.blockhash(),
        )?;
        // A period may end between simulation and landing, and settling it takes a little more.
        let limit = used.saturating_add(used / 5 + 3000).min(MAX_COMPUTE_UNITS);
        let price = capped_price(market_price, limit, self.max_priority_fee);
        Ok(budgeted(instructions, payer, limit, price, &blockhash))
    }

    /// Sends a signed transaction and waits until it is confirmed, has failed or can no longer land.
    /// It must have a recent blockhash, and not a durable nonce.
    pub async fn submit(&self, transaction: &Transaction) -> Result<Signature, ChainError> {
        let signed = transaction.verify().is_ok();
        let signature =
            *transaction.signatures.first().filter(|_| signed).ok_or(ChainError::Unsigned)?;
        // A preflight on a lagging server would refuse what is valid, and `prepare` has simulated.
        let params = json!([encode(transaction), { "encoding": "base64", "skipPreflight": true }]);
        let started = Instant::now();
        let mut sent_at: Option<Instant> = None;
        let (mut pause, mut was_live) = (Duration::from_millis(25), false);
        while started.elapsed() < GIVE_UP {
            if sent_at.is_none_or(|at| at.elapsed() >= REBROADCAST) {
                if sent_at.is_some() {
                    let is_live = self.is_live(&transaction.message.recent_blockhash).await?;
                    // A server says no to a blockhash that it has not reached yet, too.
                    if !is_live && (was_live || started.elapsed() > WALLET_LEAD) {
                        return self.last_word(transaction, signature).await;
                    }
                    was_live |= is_live;
                }
                // A lost reply says nothing about the transaction: only its status does.
                let sent =
                    self.rpc.call_once::<String>(RpcRequest::SendTransaction, params.clone());
                match sent.await {
                    Err(refusal @ ChainError::Refused { .. }) if sent_at.is_none() => {
                        return Err(refusal);
                    }
                    _ => sent_at = Some(Instant::now()),
                }
            }
            sleep(pause).await;
            pause = (pause * 3 / 2).min(Duration::from_millis(400));
            if self.outcome(&signature, false, 0).await? {
                return Ok(signature);
            }
        }
        Err(self
            .rpc
            .unavailable(format!("transaction {signature} was neither confirmed nor expired")))
    }

    /// [`prepare`](Self::prepare), sign and [`submit`](Self::submit), once.
    ///
    /// After [`ChainError::Expired`] or [`ChainError::Unavailable`], read the accounts before
    /// deciding what to send next.
    pub async fn send(
        &self,
        instructions: &[Instruction],
        signer: &(dyn Signer + Sync),
    ) -> Result<Signature, ChainError> {
        let mut transaction = self.prepare(instructions, &signer.try_pubkey()?).await?;
        let blockhash = transaction.message.recent_blockhash;
        transaction.try_sign(&[signer as &dyn Signer], blockhash)?;
        self.submit(&transaction).await
    }

    async fn simulate(
        &self,
        instructions: &[Instruction],
        payer: &Pubkey,
    ) -> Result<u32, ChainError> {
        let draft = budgeted(instructions, payer, MAX_COMPUTE_UNITS, 0, &Hash::default());
        let params =
            json!([encode(&draft), { "encoding": "base64", "replaceRecentBlockhash": true }]);
        let simulated: Response<RpcSimulateTransactionResult> =
            self.rpc.read(RpcRequest::SimulateTransaction, params, Commitment::Confirmed).await?;
        let RpcSimulateTransactionResult { err, logs, units_consumed, .. } = simulated.value;
        match err {
            Some(error) => Err(rejection(error.into(), &logs.unwrap_or_default())),
            None => Ok(units_consumed.and_then(|n| n.try_into().ok()).unwrap_or(MAX_COMPUTE_UNITS)),
        }
    }

    /// Micro-lamports per compute unit that would have been enough in three of four recent blocks.
    async fn market_price(&self, instructions: &[Instruction]) -> Result<u64, ChainError> {
        let mut last = self.market_price.lock().await;
        if let Some((price, _)) = last.filter(|(_, read_at)| read_at.elapsed() < PRICE_LIFETIME) {
            return Ok(price);
        }
        let accounts = instructions.iter().flat_map(|instruction| &instruction.accounts);
        let written: Vec<String> =
            accounts.filter(|meta| meta.is_writable).map(|meta| meta.pubkey.to_string()).collect();
        let recent = self.rpc.call(RpcRequest::GetRecentPrioritizationFees, json!([written])).await;
        let mut recent: Vec<RpcPrioritizationFee> = match recent {
            // Some services switch this method off; the base fee alone is still valid.
            Err(ChainError::Refused { .. }) => Vec::new(),
            other => other?,
        };
        recent.sort_unstable_by_key(|block| block.prioritization_fee);
        let price = recent.get(recent.len() * 3 / 4).map_or(0, |block| block.prioritization_fee);
        *last = Some((price, Instant::now()));
        Ok(price)
    }

    async fn blockhash(&self) -> Result<Hash, ChainError> {
        let latest: Response<RpcBlockhash> = self
            .rpc
            .read(RpcRequest::GetLatestBlockhash, json!([{}]), Commitment::Confirmed)
            .await?;
        let parsed = latest.value.blockhash.parse();
        parsed.map_err(|_| self.rpc.unavailable("it sent a malformed blockhash".into()))
    }

    async fn is_live(&self, blockhash: &Hash) -> Result<bool, ChainError> {
        let params = json!([blockhash.to_string(), {}]);
        Ok(self.rpc.read(RpcRequest::IsBlockhashValid, params, Commitment::Confirmed).await?.value)
    }

    /// The fate of a transaction whose blockhash has expired, from a server that has seen it expire.
    async fn last_word(
        &self,
        transaction: &Transaction,
        signature: Signature,
    ) -> Result<Signature, ChainError> {
        let floor = self.rpc.newest(Commitment::Confirmed);
        let has_landed = match self.outcome(&signature, true, floor).await {
            // A server that keeps no history still knows the last 300 slots.
            Err(ChainError::Refused { .. }) => self.outcome(&signature, false, floor).await?,
            outcome => outcome?,
        };
        if has_landed {
            return Ok(signature);
        }
        // Blocks report their lowest fee, which is often zero even while transactions are dropped.
        let raised = price_of(transaction).saturating_mul(4).max(LEAST_RAISED_PRICE);
        *self.market_price.lock().await = Some((raised, Instant::now()));
        Err(ChainError::Expired)
    }

    /// Whether the transaction is confirmed. A status seen on one fork only does not count, even
    /// a failure.
    async fn outcome(
        &self,
        signature: &Signature,
        in_history: bool,
        floor: u64,
    ) -> Result<bool, ChainError> {
        let params = json!([[signature.to_string()], { "searchTransactionHistory": in_history }]);
        let statuses: Response<Vec<Option<SignatureStatus>>> =
            self.rpc.call_since(RpcRequest::GetSignatureStatuses, params, floor).await?;
        let confirmed = statuses.value.into_iter().flatten().find(|status| {
            matches!(status.confirmation_status.as_deref(), Some("confirmed" | "finalized"))
        });
        let Some(status) = confirmed else { return Ok(false) };
        self.rpc.saw(status.slot, Commitment::Confirmed);
        status.err.map_or(Ok(true), |error| Err(rejection(error, &[])))
    }
}

fn budgeted(
    instructions: &[Instruction],
    payer: &Pubkey,
    limit: u32,
    price: u64,
    blockhash: &Hash,
) -> Transaction {
    let budget = [
        ComputeBudgetInstruction::set_compute_unit_limit(limit),
        ComputeBudgetInstruction::set_compute_unit_price(price),
    ];
    let all = [&budget, instructions].concat();
    Transaction::new_unsigned(Message::new_with_blockhash(&all, Some(payer), blockhash))
}

/// What a transaction bids, in micro-lamports per compute unit.
fn price_of(transaction: &Transaction) -> u64 {
    let model = ComputeBudgetInstruction::set_compute_unit_price(0);
    let message = &transaction.message;
    let price = message.instructions.iter().find_map(|instruction| {
        let program = message.account_keys.get(usize::from(instruction.program_id_index))?;
        let price = instruction.data.strip_prefix(&model.data[..1])?.try_into().ok()?;
        (*program == model.program_id).then(|| u64::from_le_bytes(price))
    });
    price.unwrap_or(0)
}

fn capped_price(market_price: u64, limit: u32, cap: Lamports) -> u64 {
    let affordable = u128::from(cap.0) * MICRO / u128::from(limit);
    market_price.min(affordable.try_into().unwrap_or(u64::MAX))
}

fn encode(transaction: &Transaction) -> String {
    BASE64_STANDARD.encode(bincode::serialize(transaction).expect("writing to a Vec cannot fail"))
}

fn rejection(error: TransactionError, logs: &[String]) -> ChainError {
    let code = match error {
        TransactionError::InstructionError(_, InstructionError::Custom(code)) => Some(code),
        TransactionError::BlockhashNotFound => return ChainError::Expired,
        TransactionError::AccountNotFound
        | TransactionError::InsufficientFundsForFee
        | TransactionError::InsufficientFundsForRent { account_index: 0 } => {
            return ChainError::CannotPayFee;
        }
        TransactionError::InsufficientFundsForRent { .. } => {
            let reason = "it would leave an account with less than its rent; \
                          send some SOL to that account first";
            return ChainError::Rejected { code: None, reason: reason.into() };
        }
        _ => None,
    };
    let logged = logs.iter().find_map(|line| line.split_once("Error Message: "));
    let reason = match (code.and_then(HoldfastError::from_code), logged) {
        (Some(ours), _) => ours.to_string(),
        (None, Some((_, message))) => message.trim_end_matches('.').into(),
        (None, None) => error.to_string(),
    };
    ChainError::Rejected { code, reason }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_priority_fee_follows_the_market_up_to_the_cap() {
        assert_eq!(capped_price(700, 30_000, Lamports(100_000)), 700);
        assert_eq!(capped_price(u64::MAX, 30_000, Lamports(100_000)), 3_333_333);
        assert_eq!(capped_price(700, 30_000, Lamports(0)), 0);
    }

    #[test]
    fn a_transactions_bid_is_read_back() {
        let payer = Pubkey::new_unique();
        assert_eq!(price_of(&budgeted(&[], &payer, 30_000, 700, &Hash::default())), 700);
        assert_eq!(price_of(&Transaction::new_with_payer(&[], Some(&payer))), 0);
    }
}
