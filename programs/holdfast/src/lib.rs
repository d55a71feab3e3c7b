//! The Holdfast escrow program: money and proofs.
