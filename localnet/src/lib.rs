//! An embedded Solana with the Holdfast program and funded wallets.
