//! The events that took longer than `latency-monitor-threshold`.

use std::collections::{BTreeMap, VecDeque};

use parking_lot::Mutex;
use slotwise_config::Settings;

use crate::clock;

const KEPT_SAMPLES: usize = 160;

#[derive(Debug, Clone, Default)]
pub struct History {
    /// The time in seconds and the worst milliseconds of that second, oldest first.
    pub samples: VecDeque<(i64, u64)>,
    pub worst_ms: u64,
    pub total_ms: u64,
    pub count: u64,
}

#[derive(Default)]
pub struct Spikes(pub Mutex<BTreeMap<&'static str, History>>);

impl Spikes {
    #[inline]
    pub fn note(&self, event: &'static str, duration_us: u64, settings: &Settings) {
        let threshold_ms = settings.latency_monitor_threshold;
        if threshold_ms != 0 && duration_us / 1000 >= threshold_ms {
            self.add(event, duration_us / 1000);
        }
    }

    #[cold]
    fn add(&self, event: &'static str, duration_ms: u64) {
        let (mut events, now_seconds) = (self.0.lock(), clock::now_seconds());
        let history = events.entry(event).or_default();
        history.worst_ms = history.worst_ms.max(duration_ms);
        (history.total_ms, history.count) = (history.total_ms + duration_ms, history.count + 1);
        match history.samples.back_mut() {
            Some((time_seconds, worst_ms)) if *time_seconds == now_seconds => *worst_ms = duration_ms.max(*worst_ms),
            _ => history.samples.push_back((now_seconds, duration_ms)),
        }
        if history.samples.len() > KEPT_SAMPLES {
            history.samples.pop_front();
        }
    }
}
