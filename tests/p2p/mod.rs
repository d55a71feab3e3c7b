//! Set sync, Bitswap, the DHT and mirrors, between real processes on 127.0.0.1.

mod commands;
mod convergence;
mod fetching;
mod mirrors;
mod peers;
mod switchboard;
