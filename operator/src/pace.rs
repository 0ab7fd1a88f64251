//! How long to wait before a cluster's next pass, unless something is seen to change first.

use std::time::{Duration, Instant};

use crate::api::Phase;

const SHORTEST: Duration = Duration::from_millis(200);
const LONGEST_AT_WORK: Duration = Duration::from_secs(5);
const AT_REST: Duration = Duration::from_secs(15);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct Pace {
    unchanged_since: Option<Instant>,
    failures: u32,
}

impl Pace {
    /// The longer the status has stood still, the less often it is worth looking.
    pub fn after_pass(&mut self, phase: Phase, changed: bool) -> Duration {
        self.failures = 0;
        let since = self.unchanged_since.filter(|_| !changed).unwrap_or_else(Instant::now);
        self.unchanged_since = Some(since);
        match phase {
            Phase::Ready | Phase::Paused => AT_REST,
            Phase::Blocked => (since.elapsed() / 4).clamp(FIRST_RETRY, AT_REST),
            _ => (since.elapsed() / 4).clamp(SHORTEST, LONGEST_AT_WORK),
        }
    }

    pub fn after_failure(&mut self) -> Duration {
        let pause = FIRST_RETRY.saturating_mul(2u32.saturating_pow(self.failures)).min(LONGEST_RETRY);
        self.failures = self.failures.saturating_add(1);
        pause
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_double_the_pause_until_a_pass_succeeds() {
        let mut pace = Pace::default();
        let pauses: Vec<u64> = (0..40).map(|_| pace.after_failure().as_secs()).collect();
        assert_eq!((&pauses[..4], pauses[39]), (&[1, 2, 4, 8][..], 120));
        assert_eq!(pace.after_pass(Phase::Healing, true), SHORTEST);
        assert_eq!(pace.after_failure(), FIRST_RETRY);
    }
}
