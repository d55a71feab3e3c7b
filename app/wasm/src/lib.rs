//! `holdfast-content` as the TypeScript SDK sees it. Nothing is decided here: each item converts
//! its arguments and calls that crate.
//!
//! Sizes and offsets cross as JavaScript numbers, which are exact far beyond the largest payload.

mod address;
mod files;
mod reader;
