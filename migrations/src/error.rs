use holdfast_client::{ChainError, Lamports, solana::Pubkey};

/// Why the program was not deployed, or its authority not changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum DeployError {
    #[error("this is not a whole compiled Solana program; give the .so file that the build made")]
    NotABuild,
    #[error(
        "this build is fixed to an address other than {0}; put that in `declare_id!` and build \
         again, or build with scripts/build-program.sh"
    )]
    BuiltForAnotherAddress(Pubkey),
    #[error("{0} is in use, and not by an upgradeable program; use a new program key")]
    AddressInUse(Pubkey),
    #[error(
        "the program {0} was closed, and its address cannot be used again; use a new program key"
    )]
    Closed(Pubkey),
    #[error("nothing is deployed at {0}, and a first deployment needs that address's key")]
    NeedsProgramKey(Pubkey),
    #[error("the upgrade authority of {0} was given up, so the program can never change")]
    Immutable(Pubkey),
    #[error("the upgrade authority is {authority}, not {signer}; sign with that key")]
    NotAuthority { authority: Pubkey, signer: Pubkey },
    #[error(
        "this needs up to {needed} and the wallet {wallet} holds {held}; fund it and try again"
    )]
    TooLittleSol { wallet: Pubkey, needed: Lamports, held: Lamports },
    #[error("the cluster has stopped making progress; try again, and what has landed is kept")]
    Stalled,
    #[error(
        "another deployment ran at the same time, and the program is not this build; try again"
    )]
    Overtaken,
    #[error(transparent)]
    Chain(#[from] ChainError),
}
