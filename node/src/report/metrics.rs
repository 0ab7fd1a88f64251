//! Prometheus's text format. Every name and label here is our own, so nothing needs escaping.

use std::fmt::{Display, Write};

use slotwise_store::LockSet;

use super::stats::COUNTERS;
use crate::cluster::Health;
use crate::node::Node;
use crate::process;

#[derive(Default)]
struct Page(String);

impl Page {
    fn family(&mut self, name: &str, kind: &str, samples: impl IntoIterator<Item = (String, impl Display)>) {
        let _ = writeln!(self.0, "# TYPE slotwise_{name} {kind}");
        for (labels, value) in samples {
            let _ = writeln!(self.0, "slotwise_{name}{labels} {value}");
        }
    }

    fn gauge(&mut self, name: &str, value: impl Display) {
        self.family(name, "gauge", [(String::new(), value)]);
    }
}

pub fn metrics(node: &Node) -> String {
    let mut page = Page::default();
    page.gauge("ready", u8::from(super::readiness(node).is_ok()));
    page.gauge("uptime_seconds", node.started.elapsed().as_secs());
    page.gauge("connected_clients", node.clients.len());
    page.gauge("memory_used_bytes", process::used_memory());
    page.gauge("memory_resident_bytes", process::resident_memory());
    page.gauge("memory_max_bytes", node.settings().maxmemory);
    page.gauge("primary", u8::from(!node.replication.is_replica()));
    page.gauge("replication_offset_bytes", node.log.offset());
    page.gauge("online_replicas", node.replication.count_reached(0));
    let lags =
        node.replication.replicas().into_iter().map(|it| node.log.offset().saturating_sub(it.progress().acknowledged));
    page.gauge("replica_lag_bytes", lags.max().unwrap_or(0));
    page.gauge("last_save_failed", u8::from(node.persistence.has_failed()));
    if let Some(cluster) = &node.cluster {
        page.gauge("cluster_ok", u8::from(cluster.health() == Health::Ok));
    }
    // Scrapes that waited out an endless script would use up the threads that also answer the liveness probe.
    let keys = node.keyspace.lock_unless(LockSet::ALL, || node.busy.is_set());
    let databases = if keys.locks() == LockSet::ALL { keys.used_databases() } else { Default::default() };
    drop(keys);
    page.family("keys", "gauge", databases.iter().map(|(db, counts)| (format!("{{db=\"{db}\"}}"), counts.keys)));
    for (name, stat) in COUNTERS {
        let name = format!("{}_total", name.trim_start_matches("total_"));
        page.family(&name, "counter", [(String::new(), node.stats.get(*stat))]);
    }
    let commands = node
        .commands
        .all()
        .iter()
        .map(|spec| (format!("{{command=\"{}\"}}", spec.name), node.stats.of_command(spec.number)));
    let used: Vec<_> = commands.filter(|(_, [calls, ..])| *calls > 0).collect();
    page.family("command_calls_total", "counter", used.iter().map(|(labels, [calls, ..])| (labels.clone(), calls)));
    let seconds = used.iter().map(|(labels, [_, duration_us, ..])| (labels.clone(), *duration_us as f64 / 1e6));
    page.family("command_duration_seconds_total", "counter", seconds);
    page.0
}
