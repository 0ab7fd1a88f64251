//! The operator's metrics. Nodes serve their own.

use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use crate::api::{Phase, RedisClusterStatus, RestoreStatus};

type Labels = Vec<(&'static str, String)>;
/// Absent where it does not apply.
type Reading = fn(&RedisClusterStatus) -> Option<i64>;

const CLUSTER_GAUGES: [(&str, &str, Reading); 9] = [
    ("cluster_ready", "Whether the spec is met", |it| Some((it.phase == Phase::Ready).into())),
    ("cluster_blocked", "Whether it needs a person", |it| Some((it.phase == Phase::Blocked).into())),
    ("cluster_paused", "Whether spec.paused is set", |it| Some((it.phase == Phase::Paused).into())),
    ("cluster_available", "Whether every slot is served, once that has been so", availability),
    ("cluster_slots_to_move", "Slots that a reshard has yet to move", |it| {
        Some(it.reshard.as_ref().map_or(0, |reshard| reshard.slots_total - reshard.slots_moved).into())
    }),
    ("cluster_data_loss_timestamp_seconds", "When slots were last served again without their keys", |it| {
        Some(it.last_data_loss.as_ref().map_or(0, |loss| loss.time.0.as_second()))
    }),
    ("cluster_certificate_expiry_timestamp_seconds", "When the nodes' certificate expires", |it| {
        Some(it.certificate_expires.as_ref()?.0.as_second())
    }),
    ("cluster_backup_timestamp_seconds", "When a backup last completed", |it| {
        Some(it.backup.as_ref()?.last_completed_at.as_ref().map_or(0, |time| time.0.as_second()))
    }),
    ("cluster_backup_due_timestamp_seconds", "Since when a scheduled backup is owed", |it| {
        Some(it.backup.as_ref()?.due_since.as_ref()?.0.as_second())
    }),
];

fn availability(status: &RedisClusterStatus) -> Option<i64> {
    let served = status.conditions.iter().any(|it| it.type_ == "Available" && it.status == "True");
    let restored = status.restore.as_ref().is_none_or(RestoreStatus::is_complete);
    (status.bootstrapped && restored).then_some(served.into())
}

pub struct Metrics {
    registry: Registry,
    leader: Gauge,
    resident: Gauge,
    requests: Family<Labels, Counter>,
    passes: Counter,
    failed_passes: Counter,
    pass_duration: Histogram,
    clusters: [(Family<Labels, Gauge>, Reading); CLUSTER_GAUGES.len()],
}

fn register<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(name, help, metric.clone());
    metric
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("slotwise_operator");
        let all = &mut registry;
        let durations = Histogram::new(exponential_buckets(0.005, 3.0, 9));
        Self {
            leader: register(all, "leader", "Whether this replica holds the lease", Gauge::default()),
            resident: register(all, "memory_resident_bytes", "Memory in use", Gauge::default()),
            requests: register(all, "api_requests", "Requests to the API server", Family::default()),
            passes: register(all, "passes", "Passes over a cluster", Counter::default()),
            failed_passes: register(all, "failed_passes", "Passes that ended in an error", Counter::default()),
            pass_duration: register(all, "pass_duration_seconds", "How long passes take", durations),
            clusters: CLUSTER_GAUGES.map(|(name, help, read)| (register(all, name, help, Family::default()), read)),
            registry,
        }
    }
}

impl Metrics {
    pub fn note_leadership(&self) {
        self.leader.set(1);
    }

    pub fn note_request(&self, method: &str) {
        self.requests.get_or_create(&vec![("method", method.to_owned())]).inc();
    }

    pub fn note_pass(&self, duration: Duration, failed: bool) {
        self.passes.inc();
        self.failed_passes.inc_by(failed.into());
        self.pass_duration.observe(duration.as_secs_f64());
    }

    /// Without a status, the cluster's series end.
    pub fn note_cluster(&self, namespace: &str, name: &str, status: Option<&RedisClusterStatus>) {
        let labels = vec![("namespace", namespace.to_owned()), ("redis_cluster", name.to_owned())];
        for (family, read) in &self.clusters {
            match status.and_then(*read) {
                Some(value) => _ = family.get_or_create(&labels).set(value),
                None => _ = family.remove(&labels),
            }
        }
    }

    /// In the OpenMetrics text format.
    pub fn render(&self) -> String {
        self.resident.set(resident_bytes().unwrap_or(0));
        let mut page = String::new();
        prometheus_client::encoding::text::encode(&mut page, &self.registry).expect("a string takes any text");
        page
    }
}

fn resident_bytes() -> Option<i64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"))?;
    Some(kibibytes.trim().parse::<i64>().ok()? * 1024)
}
