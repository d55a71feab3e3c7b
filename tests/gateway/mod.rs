//! Reading: `holdfast get` against strangers' gateways, and the node's own gateway.

mod fetching;
mod home;
mod resuming;
mod stranger;
