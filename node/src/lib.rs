//! The Holdfast storage node: intake, store, gateway and prover.
