//! The text of `INFO`.

use std::fmt::{Display, Write};
use std::sync::atomic::Ordering::SeqCst;

use slotwise_store::Keys;

use crate::client::{ClientKind, PauseReason, Profile};
use crate::dispatch::Argument;
use crate::node::Node;
use crate::pubsub::Topic;
use crate::stats::Stat;
use crate::{clock, process};

pub(super) struct Report<'a> {
    pub node: &'a Node,
    keys: &'a Keys<'a>,
    text: String,
}

impl Report<'_> {
    /// Line breaks in a value become spaces, so that it cannot forge a field.
    pub fn field(&mut self, name: impl Display, value: impl Display) {
        let _ = write!(self.text, "{name}:{}\r\n", value.to_string().replace(['\r', '\n'], " "));
    }

    pub fn flag(&mut self, name: &str, value: bool) {
        self.field(name, u8::from(value));
    }

    pub fn bytes(&mut self, name: &str, bytes: u64) {
        let unit = (bytes.max(1).ilog2() / 10).min(5) as usize;
        let scaled = bytes as f64 / (1u64 << (10 * unit)) as f64;
        self.field(name, bytes);
        let human = if unit == 0 { format!("{bytes}B") } else { format!("{scaled:.2}{}", &" KMGTP"[unit..=unit]) };
        self.field(format_args!("{name}_human"), human);
    }
}

struct Section {
    title: &'static str,
    is_default: bool,
    write: fn(&mut Report<'_>),
}

const SECTIONS: &[Section] = &[
    Section { title: "Server", is_default: true, write: server },
    Section { title: "TLS", is_default: true, write: tls },
    Section { title: "Clients", is_default: true, write: clients },
    Section { title: "Memory", is_default: true, write: super::memory::write },
    Section { title: "Persistence", is_default: true, write: persistence },
    Section { title: "Stats", is_default: true, write: stats },
    Section { title: "Replication", is_default: true, write: super::replication::write },
    Section { title: "CPU", is_default: true, write: cpu },
    Section { title: "Modules", is_default: true, write: |_| {} },
    Section { title: "Commandstats", is_default: false, write: commands },
    Section { title: "Errorstats", is_default: true, write: errors },
    Section { title: "Latencystats", is_default: false, write: latencies },
    Section {
        title: "Cluster",
        is_default: true,
        write: |report| report.flag("cluster_enabled", report.node.cluster.is_some()),
    },
    Section { title: "Keyspace", is_default: true, write: keyspace },
];

const SENTINEL_SECTIONS: &[Section] = &[
    Section { title: "Server", is_default: true, write: server },
    Section { title: "Clients", is_default: true, write: clients },
    Section { title: "Stats", is_default: true, write: stats },
    Section { title: "CPU", is_default: true, write: cpu },
    Section { title: "Sentinel", is_default: true, write: sentinel },
];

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

/// `keys` holds all locks.
pub fn info(node: &Node, keys: &Keys<'_>, wanted: &[&[u8]]) -> String {
    let names = |name: &str| wanted.iter().any(|each| each.is(name));
    let (all, defaults) = (names("all") || names("everything"), wanted.is_empty() || names("default"));
    let mut report = Report { node, keys, text: String::new() };
    let sections = if node.sentinel.is_some() { SENTINEL_SECTIONS } else { SECTIONS };
    for section in sections.iter().filter(|section| all || (defaults && section.is_default) || names(section.title)) {
        let gap = if report.text.is_empty() { "" } else { "\r\n" };
        report.text += &format!("{gap}# {}\r\n", section.title);
        (section.write)(&mut report);
    }
    report.text
}

fn server(report: &mut Report<'_>) {
    let (node, settings) = (report.node, report.node.settings());
    let uptime_seconds = node.started.elapsed().as_secs();
    report.field("redis_version", crate::REDIS_VERSION);
    report.field("redis_git_sha1", "00000000"); // What Redis says of a build from outside git.
    report.field("server_name", "slotwise");
    report.field("slotwise_version", crate::VERSION);
    report.field("redis_mode", node.mode());
    report.field("server_mode", node.mode());
    report.field("os", format_args!("{} {}", std::env::consts::OS, std::env::consts::ARCH));
    report.field("arch_bits", usize::BITS);
    report.field("process_id", std::process::id());
    report.field("run_id", &node.run_id);
    report.field("tcp_port", if settings.port == 0 { settings.tls_port } else { settings.port });
    report.field("server_time_usec", clock::now_us());
    report.field("uptime_in_seconds", uptime_seconds);
    report.field("uptime_in_days", uptime_seconds / 86_400);
    report.field("executable", std::env::current_exe().unwrap_or_default().display());
    report.field("config_file", node.config.file.clone().unwrap_or_default().display());
    report.field("availability_zone", &settings.availability_zone);
    report.flag("io_threads_active", settings.io_threads > 1);
}

fn tls(report: &mut Report<'_>) {
    for (role, summary) in ["server", "client", "ca"].into_iter().zip(report.node.tls.summaries()) {
        let (serial, expiry_seconds) = summary.map_or(("none".into(), 0), |it| (it.serial, it.expiry_seconds));
        report.field(format_args!("tls_{role}_cert_serial"), serial);
        report
            .field(format_args!("tls_{role}_cert_expires_in_seconds"), (expiry_seconds - clock::now_seconds()).max(0));
    }
}

fn clients(report: &mut Report<'_>) {
    let profiles: Vec<_> = report.node.clients.all().iter().map(|handle| handle.profile.lock().clone()).collect();
    report.field("connected_clients", profiles.iter().filter(|profile| profile.kind != ClientKind::Replica).count());
    report.field("maxclients", report.node.settings().maxclients);
    report.field("client_recent_max_input_buffer", profiles.iter().map(|each| each.input_capacity).max().unwrap_or(0));
    report.field("client_recent_max_output_buffer", profiles.iter().map(|each| each.output_bytes).max().unwrap_or(0));
    let count = |is_counted: fn(&Profile) -> bool| profiles.iter().filter(|profile| is_counted(profile)).count();
    let (interest, awaited) = (&report.node.interest, report.node.interest.waiters.keys());
    report.field("blocked_clients", count(|profile| profile.is_blocked || profile.is_postponed));
    report.field("tracking_clients", interest.tracking.totals().clients);
    report.field("pubsub_clients", report.node.clients.all().iter().filter(|handle| handle.is_subscriber()).count());
    report.field("watching_clients", count(|profile| profile.watched_keys > 0));
    report.field("total_watched_keys", interest.watches.key_count());
    report.field("total_blocking_keys", awaited.len());
    report.field("total_blocking_keys_on_nokey", awaited.values().filter(|ends_with_key| **ends_with_key).count());
    pause(report);
}

fn pause(report: &mut Report<'_>) {
    let current = report.node.pause.current();
    let (reason, actions) = match current.map(|(reason, _)| reason) {
        None => ("none", "none"),
        Some(PauseReason::AllCommands) => ("client_pause", "all"),
        Some(PauseReason::Writes | PauseReason::Reload) => ("client_pause", "write"),
        Some(PauseReason::Failover) => ("failover_in_progress", "write"),
        Some(PauseReason::Shutdown) => ("shutdown_in_progress", "write"),
    };
    let left =
        current.and_then(|(_, until)| until).map(|until| until.saturating_duration_since(std::time::Instant::now()));
    report.field("paused_reason", reason);
    report.field("paused_actions", actions);
    report.field("paused_timeout_milliseconds", left.unwrap_or_default().as_millis());
}

fn persistence(report: &mut Report<'_>) {
    let (node, persistence) = (report.node, &report.node.persistence);
    let status = persistence.status();
    report.flag("loading", persistence.is_loading());
    report.flag("async_loading", false);
    if persistence.is_loading() {
        super::aof::write_loading(report);
    }
    report.field("rdb_changes_since_last_save", node.stats.changes().saturating_sub(status.saved_changes));
    report.flag("rdb_bgsave_in_progress", status.running_since.is_some());
    report.field("rdb_last_save_time", status.saved_at_seconds);
    report.field("rdb_last_bgsave_status", if persistence.has_failed() { "err" } else { "ok" });
    report.field("rdb_last_bgsave_time_sec", status.last_attempt.map_or(-1, |(_, took)| took.as_secs() as i64));
    report.field(
        "rdb_current_bgsave_time_sec",
        status.running_since.map_or(-1, |since| since.elapsed().as_secs() as i64),
    );
    report.field("rdb_saves", status.attempts);
    super::aof::write(report);
}

fn stats(report: &mut Report<'_>) {
    let stats = &report.node.stats;
    report.field("instantaneous_ops_per_sec", stats.commands_per_second.load(SeqCst));
    COUNTERS.iter().for_each(|(name, stat)| report.field(name, stats.get(*stat)));
    let (node, tracking) = (report.node, report.node.interest.tracking.totals());
    for (name, topic) in ["pubsub_channels", "pubsub_patterns", "pubsubshard_channels"].into_iter().zip(Topic::ALL) {
        report.field(name, node.channels.count(topic));
    }
    report.field("migrate_cached_sockets", node.migrations.connections.count());
    report.field("tracking_total_keys", tracking.keys);
    report.field("tracking_total_items", tracking.items);
    report.field("tracking_total_prefixes", tracking.prefixes);
    // Exporters expect these, and nothing here ever forks.
    ["latest_fork_usec", "total_forks"].into_iter().for_each(|name| report.field(name, 0));
}

fn sentinel(report: &mut Report<'_>) {
    for (name, value) in report.node.sentinel.iter().flat_map(crate::sentinel::Sentinel::info) {
        report.field(name, value);
    }
}

fn cpu(report: &mut Report<'_>) {
    let (system, user) = process::cpu_seconds();
    report.field("used_cpu_sys", format_args!("{system:.6}"));
    report.field("used_cpu_user", format_args!("{user:.6}"));
    report.field("used_active_time_main_thread", format_args!("{:.6}", process::main_thread_seconds()));
}

fn commands(report: &mut Report<'_>) {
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

fn latencies(report: &mut Report<'_>) {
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

fn errors(report: &mut Report<'_>) {
    for (code, count) in report.node.stats.errors() {
        report.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn keyspace(report: &mut Report<'_>) {
    for (db, counts) in report.keys.used_databases() {
        let mean_ttl_ms =
            counts.mean_expiry_ms().map_or(0, |expiry_ms| expiry_ms.saturating_sub(clock::now_ms()).max(0));
        let (keys, expiring) = (counts.keys, counts.expiring_keys.min(counts.keys));
        report.field(
            format_args!("db{db}"),
            format_args!(
                "keys={keys},expires={expiring},avg_ttl={mean_ttl_ms},keys_with_volatile_items={}",
                counts.keys_with_expiring_fields
            ),
        );
    }
}
