//! Why a client call failed, and what became of the money.

use holdfast_content::PayloadError;

use crate::{
    ChainError, Lamports,
    api::ApiError,
    program::{HoldfastError, Terms},
    solana::{Pubkey, SignerError},
};

/// The error of every [`Client`](crate::Client) call.
///
/// Unless it is [`Unsettled`](Self::Unsettled), [`Stalled`](Self::Stalled),
/// [`Unconfirmed`](Self::Unconfirmed), [`Refunded`](Self::Refunded) or
/// [`Mismatch`](Self::Mismatch), the call has paid nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Error {
    #[error(transparent)]
    Chain(#[from] ChainError),
    #[error(transparent)]
    Payload(#[from] PayloadError),
    #[error("a term must be at least one day, not zero days")]
    ZeroDays,
    #[error("a period must be 1 to 30 days")]
    BadPeriod,
    #[error("there is no provider at {0} on this cluster; `holdfast provider ls` lists them")]
    NoSuchProvider(Pubkey),
    #[error("no provider is chosen; `holdfast quote` compares them, and --provider names one")]
    NoProviderChosen,
    #[error("{reason} (its limits: {} bytes, terms of {} to {} days, periods of {} to {} days)",
        terms.max_size, terms.min_term_days, terms.max_term_days, terms.min_period_days, terms.max_period_days)]
    OutsideTerms { reason: HoldfastError, terms: Terms },
    #[error("too little SOL: wallet {wallet} has {balance} and needs {needed}, with fees and the least that a wallet may keep; add {}",
        Lamports(needed.0.saturating_sub(balance.0)))]
    TooLittleSol { wallet: Pubkey, balance: Lamports, needed: Lamports },
    #[error("the price has risen since it was quoted; nothing was paid, so get a new quote")]
    PriceRose,
    #[error(
        "wallet {user} has no deposit for {cid} on this cluster; `holdfast ls` lists its deposits"
    )]
    NoDeposit { user: Pubkey, cid: String },
    #[error("there is no deposit at {0}; if there was, it has been closed and refunded")]
    Closed(Pubkey),
    #[error("several deposits have the piece {0}; name one by its CID, as `holdfast ls` shows it")]
    Ambiguous(String),
    #[error(
        "deposit {deposit} for this CID is pending with provider {provider}; finish it with that provider, or `holdfast cancel` it first"
    )]
    PendingElsewhere { deposit: Pubkey, provider: Pubkey },
    #[error("deposit {0} names another piece or size for this CID; `holdfast cancel` it first")]
    OtherPayload(Pubkey),
    #[error("deposit {0} is still pending; finish its `holdfast put`, or `holdfast cancel` it")]
    StillPending(Pubkey),
    #[error("the term has ended, but its last period can be proven for {} more hours; try again after that proof or that time", seconds.div_ceil(3600))]
    AwaitingProof { seconds: u64 },
    #[error("the deposit was cancelled or has ended, so only its user, {0}, can renew it")]
    OnlyUserRenews(Pubkey),
    #[error("the term has ended and the node no longer holds the payload; `holdfast put` it again")]
    PayloadGone,
    #[error(
        "another transaction changed the deposit first; nothing was paid, so check its status and try again"
    )]
    Changed,
    #[error("the renewal costs {cost}, and only {left} of the spending limit is left")]
    OverBudget { cost: Lamports, left: Lamports },
    #[error("the node at {endpoint} is unreachable ({reason})")]
    NodeUnreachable { endpoint: String, reason: String },
    #[error("the node at {endpoint} refused: {refusal}")]
    NodeRefused { endpoint: String, status: u16, refusal: ApiError },
    #[error(
        "the node at {endpoint} is on another cluster (genesis {theirs}, not {ours}); check the RPC URL, or choose another provider"
    )]
    OtherCluster { endpoint: String, theirs: String, ours: String },
    #[error(
        "the node at {endpoint} works for another provider or program; choose another provider"
    )]
    OtherProvider { endpoint: String },
    #[error(
        "the node has room for {free} bytes and the payload has {size}; choose another provider"
    )]
    NoSpace { free: u64, size: u64 },
    /// A transaction was sent, and the chain could not be read to learn its fate.
    #[error(
        "{0}. The transaction may have landed: run the same command again, which will not pay twice"
    )]
    Unsettled(ChainError),
    /// The deposit is paid and Pending. Uploading again resumes; closing it refunds.
    #[error(
        "{cause}. Your payment is safe in the pending deposit {deposit}: run the same command again to resume, or `holdfast cancel {cid}` for a refund"
    )]
    Stalled { cause: Box<Error>, deposit: Pubkey, cid: String },
    /// The deposit is Active, but what the node stored could not be compared.
    #[error(
        "{cause}. The chain shows deposit {deposit} as accepted, but the node has not confirmed what it holds: keep your files until `holdfast get` returns them"
    )]
    Unconfirmed { cause: Box<Error>, deposit: Pubkey },
    /// The upload could never succeed, so the deposit was closed.
    #[error("{cause}. Nothing was stored: the deposit is closed and {refund} refunded")]
    Refunded { cause: Box<Error>, refund: Lamports },
    /// The deposit was accepted, but the node or the chain reports other content.
    #[error(
        "{what} is {found}, not {committed}. Keep your files; `holdfast cancel` takes back the escrow of later periods"
    )]
    Mismatch { what: &'static str, found: String, committed: String },
}

impl Error {
    /// The error of a transaction that pays.
    pub(crate) fn of_payment(error: ChainError) -> Self {
        match (error.program_error(), &error) {
            (Some(HoldfastError::PriceAboveMaximum), _) => Self::PriceRose,
            (Some(HoldfastError::DepositChanged), _) => Self::Changed,
            (
                _,
                ChainError::Unavailable { .. }
                | ChainError::Refused { .. }
                | ChainError::Overtaken(_),
            ) => Self::Unsettled(error),
            _ => Self::Chain(error),
        }
    }
}

impl From<SignerError> for Error {
    fn from(error: SignerError) -> Self {
        Self::Chain(error.into())
    }
}

/// The innermost cause. Outer layers of HTTP errors repeat the URL, which may hold a key.
pub(crate) fn root_cause(mut error: &(dyn std::error::Error + 'static)) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
