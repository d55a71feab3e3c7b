//! Paying, uploading, proving, renewing and cancelling.

mod providers;
