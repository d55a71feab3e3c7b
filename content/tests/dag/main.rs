//! The library as its callers see it, from CIDs to files on disk.

#![cfg(all(unix, feature = "fs"))]

mod check;
mod cids;
mod craft;
mod extraction;
mod foreign_cars;
mod inputs;
mod properties;
mod reading;
mod vectors;
mod walks;
