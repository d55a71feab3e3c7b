//! The payload: the bytes that a deposit stores.

mod check;

pub use check::{CheckError, PayloadCheck, PlacedBlock};
