//! Wall-clock time. Deadlines that clients see are in it; timeouts between threads use `Instant`.

#[inline]
pub fn now_us() -> i64 {
    crate::process::unix_time_us()
}

pub fn now_ms() -> i64 {
    now_us() / 1000
}

pub fn now_seconds() -> i64 {
    now_us() / 1_000_000
}
