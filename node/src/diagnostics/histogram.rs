//! Durations in microseconds, counted in buckets that are at most a quarter wide.

const STEPS_PER_DOUBLING: usize = 4;

/// The last one takes everything from about 15 s.
pub const BUCKETS: usize = 92;

#[inline]
pub fn bucket_of(duration_us: u64) -> usize {
    let shift = (duration_us | 4).ilog2() as usize - 2;
    (shift * STEPS_PER_DOUBLING + (duration_us >> shift) as usize).min(BUCKETS - 1)
}

/// What every duration in a bucket is below.
fn bound_us(bucket: usize) -> u64 {
    let shift = (bucket / STEPS_PER_DOUBLING).saturating_sub(1);
    ((bucket - shift * STEPS_PER_DOUBLING + 1) as u64) << shift
}

pub struct Histogram(pub [u64; BUCKETS]);

impl Histogram {
    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    pub fn percentile_us(&self, percentile: f64) -> u64 {
        let rank = (self.total() as f64 * percentile / 100.0).ceil().max(1.0) as u64;
        self.cumulative().find(|(_, count)| *count >= rank).map_or(0, |(bound_us, _)| bound_us)
    }

    /// Each power of two by which the count has grown, with the count below it.
    pub fn by_doubling(&self) -> Vec<(u64, u64)> {
        let mut points: Vec<_> =
            self.cumulative().filter(|(bound_us, count)| bound_us.is_power_of_two() && *count > 0).collect();
        points.dedup_by_key(|(_, count)| *count);
        points
    }

    fn cumulative(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0.iter().enumerate().scan(0, |sum, (bucket, count)| {
            *sum += count;
            Some((bound_us(bucket), *sum))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_lies_below_its_bucket_s_bound_and_not_below_the_previous() {
        for duration_us in (1..5000).chain([1 << 20, 9_999_999]) {
            let bucket = bucket_of(duration_us);
            assert!((bound_us(bucket - 1)..bound_us(bucket)).contains(&duration_us), "{duration_us}");
        }
        assert!(bound_us(BUCKETS - 1).is_power_of_two());
    }

    #[test]
    fn percentiles_and_doublings_follow_the_counts() {
        let mut histogram = Histogram([0; BUCKETS]);
        (histogram.0[bucket_of(0)], histogram.0[bucket_of(100)]) = (99, 1);
        assert_eq!((histogram.percentile_us(50.0), histogram.percentile_us(99.9)), (1, 112));
        assert_eq!(histogram.by_doubling(), [(1, 99), (128, 100)]);
    }
}
