//! The sections of `INFO` that count what has happened.

use super::info::Report;
use crate::pubsub::Topic;
use crate::stats::Stat;

/// The counters that both `INFO` and the metrics give, under their names in `INFO`.
pub(super) const COUNTERS: &[(&str, Stat)] = &[
    ("total_connections_received", Stat::Connections),
    ("total_commands_processed", Stat::Commands),
    ("total_net_input_bytes", Stat::InputBytes),
    ("total_net_output_bytes", Stat::OutputBytes),
    ("total_net_repl_input_bytes", Stat::ReplicationInputBytes),
    ("total_net_repl_output_bytes", Stat::ReplicationOutputBytes),
    ("rejected_connections", Stat::RejectedConnections),
    ("sync_full", Stat::FullSyncs),
    ("sync_partial_ok", Stat::PartialSyncs),
    ("sync_partial_err", Stat::RefusedPartialSyncs),
    ("expired_keys", Stat::ExpiredKeys),
    ("expired_fields", Stat::ExpiredFields),
    ("evicted_keys", Stat::EvictedKeys),
    ("evicted_clients", Stat::EvictedClients),
    ("evicted_scripts", Stat::EvictedScripts),
    ("keyspace_hits", Stat::Hits),
    ("keyspace_misses", Stat::Misses),
    ("unexpected_error_replies", Stat::UnexpectedErrors),
    ("total_error_replies", Stat::ErrorReplies),
    ("total_reads_processed", Stat::Reads),
    ("total_writes_processed", Stat::Writes),
    ("client_query_buffer_limit_disconnections", Stat::QueryLimitDisconnections),
    ("client_output_buffer_limit_disconnections", Stat::OutputLimitDisconnections),
    ("acl_access_denied_auth", Stat::DeniedLogins),
    ("acl_access_denied_cmd", Stat::DeniedCommands),
    ("acl_access_denied_key", Stat::DeniedKeys),
    ("acl_access_denied_channel", Stat::DeniedChannels),
    ("acl_access_denied_db", Stat::DeniedDatabases),
];

const BYTE_RATES: [(&str, Stat); 4] = [
    ("instantaneous_input_kbps", Stat::InputBytes),
    ("instantaneous_output_kbps", Stat::OutputBytes),
    ("instantaneous_input_repl_kbps", Stat::ReplicationInputBytes),
    ("instantaneous_output_repl_kbps", Stat::ReplicationOutputBytes),
];

pub(super) fn write(report: &mut Report<'_>) {
    let stats = &report.node.stats;
    report.field("instantaneous_ops_per_sec", stats.per_second(Stat::Commands) as u64);
    for (name, stat) in BYTE_RATES {
        report.field(name, format_args!("{:.2}", stats.per_second(stat) / 1024.0));
    }
    COUNTERS.iter().for_each(|(name, stat)| report.field(name, stats.get(*stat)));
    let (node, tracking) = (report.node, report.node.interest.tracking.totals());
    for (name, topic) in ["pubsub_channels", "pubsub_patterns", "pubsubshard_channels"].into_iter().zip(Topic::ALL) {
        report.field(name, node.channels.count(topic));
    }
    report.field("migrate_cached_sockets", node.migrations.connections.count());
    report.field("tracking_total_keys", tracking.keys);
    report.field("tracking_total_items", tracking.items);
    report.field("tracking_total_prefixes", tracking.prefixes);
    report.field("expire_cycle_cpu_milliseconds", stats.get(Stat::SweepMicroseconds) / 1000);
    report.field("expired_time_cap_reached_count", stats.get(Stat::SweepsCutShort));
    report.field("slave_expires_tracked_keys", node.local_writes.len());
    report.field("active_defrag_hits", stats.get(Stat::CompactionHits));
    report.field("active_defrag_misses", stats.get(Stat::CompactionMisses));
    report.field("total_active_defrag_time", stats.get(Stat::CompactionMicroseconds) / 1000);
    // Exporters expect these, and nothing here ever forks.
    ["latest_fork_usec", "total_forks"].into_iter().for_each(|name| report.field(name, 0));
}

pub(super) fn write_commands(report: &mut Report<'_>) {
    let node = report.node;
    for spec in node.commands.all() {
        let [calls, duration_us, rejected, failed] = node.stats.of_command(spec.number);
        if calls + rejected > 0 {
            let mean_us = duration_us as f64 / calls.max(1) as f64;
            report.field(
                format_args!("cmdstat_{}", spec.name),
                format_args!("calls={calls},usec={duration_us},usec_per_call={mean_us:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
        }
    }
}

pub(super) fn write_latencies(report: &mut Report<'_>) {
    let (node, settings) = (report.node, report.node.settings());
    for spec in node.commands.all().iter().filter(|_| settings.latency_tracking) {
        let histogram = node.stats.durations_of_command(spec.number);
        if histogram.total() > 0 {
            let shown = |percentile: &f64| format!("p{percentile}={}.000", histogram.percentile_us(*percentile));
            let percentiles: Vec<_> = settings.latency_percentiles.iter().map(shown).collect();
            report.field(format_args!("latency_percentiles_usec_{}", spec.name), percentiles.join(","));
        }
    }
}

pub(super) fn write_errors(report: &mut Report<'_>) {
    for (code, count) in report.node.stats.errors() {
        report.raw_field(&[b"errorstat_", &code[..]].concat(), format_args!("count={count}"));
    }
}
