//! Wall-clock time. Deadlines that clients see are in it; timeouts between threads use `Instant`.

use std::time::{SystemTime, UNIX_EPOCH};

#[inline]
pub fn now_us() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_micros() as i64)
}

pub fn now_ms() -> i64 {
    now_us() / 1000
}

pub fn now_seconds() -> i64 {
    now_us() / 1_000_000
}
