//! How long a replica waits before it calls its primary again.

use std::time::Duration;

const FIRST_DELAY: Duration = Duration::from_millis(20);
const LONGEST_DELAY: Duration = Duration::from_secs(1);

/// A full sync costs the primary a snapshot, and Redis a fork, so those that come to nothing are spaced out further.
const SECOND_SYNC_DELAY: Duration = Duration::from_secs(1);
const LONGEST_SYNC_DELAY: Duration = Duration::from_secs(60);

/// How a try ended.
#[derive(Clone, Copy)]
pub(super) enum Setback {
    /// Before any data came.
    Unreachable,
    SyncFailed,
    /// After following for so long.
    Diverged(Duration),
    LinkLost,
}

#[derive(Default)]
pub(super) struct Backoff {
    failed_calls: u32,
    wasted_syncs: u32,
}

impl Backoff {
    pub fn after(&mut self, setback: Setback) -> Duration {
        match setback {
            Setback::LinkLost => *self = Self::default(),
            Setback::Diverged(followed) if followed > LONGEST_SYNC_DELAY => *self = Self::default(),
            Setback::Unreachable => self.failed_calls = self.failed_calls.saturating_add(1),
            Setback::SyncFailed | Setback::Diverged(_) => {
                self.wasted_syncs = self.wasted_syncs.saturating_add(1);
                if let Some(doublings) = self.wasted_syncs.checked_sub(2) {
                    return doubled(SECOND_SYNC_DELAY, doublings).min(LONGEST_SYNC_DELAY);
                }
            }
        }
        doubled(FIRST_DELAY, self.failed_calls).min(LONGEST_DELAY)
    }
}

fn doubled(delay: Duration, times: u32) -> Duration {
    delay.saturating_mul(2_u32.saturating_pow(times))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wasted_syncs_are_spaced_out_until_one_lasts() {
        let mut backoff = Backoff::default();
        let setbacks = [Setback::SyncFailed, Setback::Diverged(Duration::ZERO)].repeat(5);
        let seconds: Vec<u64> = setbacks.into_iter().map(|setback| backoff.after(setback).as_secs()).collect();
        assert_eq!(seconds, [0, 1, 2, 4, 8, 16, 32, 60, 60, 60]);
        assert!(backoff.after(Setback::Unreachable) <= LONGEST_DELAY);
        assert_eq!(backoff.after(Setback::SyncFailed), LONGEST_SYNC_DELAY);
        assert_eq!(backoff.after(Setback::LinkLost), FIRST_DELAY);
        assert_eq!(backoff.after(Setback::SyncFailed), FIRST_DELAY);
    }
}
