//! How fast the counters grow, over the last moments.

use std::collections::VecDeque;
use std::time::Instant;

use super::{STATS, Stat};

/// At ten a second, about as long a time as Redis averages over.
const SAMPLES: usize = 16;

#[derive(Default)]
pub(super) struct Rates(VecDeque<(Instant, [u64; STATS])>);

impl Rates {
    pub fn record(&mut self, at: Instant, counts: [u64; STATS]) {
        if self.0.len() == SAMPLES {
            self.0.pop_front();
        }
        self.0.push_back((at, counts));
    }

    pub fn per_second(&self, stat: Stat) -> f64 {
        match (self.0.front(), self.0.back()) {
            (Some((start, first)), Some((end, last))) if end > start => {
                last[stat as usize].saturating_sub(first[stat as usize]) as f64 / (*end - *start).as_secs_f64()
            }
            _ => 0.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_rate_forgets_what_is_older_than_its_samples() {
        let mut rates = Rates::default();
        let start = Instant::now();
        for tick in 0..40 {
            let count = if tick < 20 { 0 } else { 1000 + 5 * tick };
            rates.record(start + Duration::from_millis(100 * tick), [count; STATS]);
        }
        assert_eq!(rates.per_second(Stat::Commands), 50.0);
    }
}
