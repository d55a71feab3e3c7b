//! This machine's clock. Terms and grace times run on the chain's, never on this one.

use std::time::{SystemTime, UNIX_EPOCH};

pub(crate) fn wall_millis() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as i64)
}

pub(crate) fn wall_seconds() -> i64 {
    wall_millis() / 1000
}
