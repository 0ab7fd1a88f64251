//! The text of `INFO`: the list of its sections, and the short ones.

use std::fmt::Display;
use std::io::Write;

use slotwise_store::Keys;

use super::{clients, memory, persistence, replication, stats};
use crate::dispatch::Argument;
use crate::node::Node;
use crate::{clock, process, upkeep};

pub(super) struct Report<'a> {
    pub node: &'a Node,
    keys: &'a Keys<'a>,
    text: Vec<u8>,
}

impl Report<'_> {
    /// Line breaks in a value become spaces, so that it cannot forge a field.
    pub fn field(&mut self, name: impl Display, value: impl Display) {
        let start = self.text.len();
        let _ = write!(self.text, "{name}:{value}");
        for byte in self.text[start..].iter_mut().filter(|byte| matches!(byte, b'\r' | b'\n')) {
            *byte = b' ';
        }
        self.text.extend_from_slice(b"\r\n");
    }

    /// For a name that is not text. It must have no line break.
    pub fn raw_field(&mut self, name: &[u8], value: impl Display) {
        self.text.extend_from_slice(name);
        self.field("", value);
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
    Section { title: "Clients", is_default: true, write: clients::write },
    Section { title: "Memory", is_default: true, write: memory::write },
    Section { title: "Persistence", is_default: true, write: persistence::write },
    Section { title: "Stats", is_default: true, write: stats::write },
    Section { title: "Replication", is_default: true, write: replication::write },
    Section { title: "CPU", is_default: true, write: cpu },
    Section { title: "Modules", is_default: true, write: |_| {} },
    Section { title: "Commandstats", is_default: false, write: stats::write_commands },
    Section { title: "Errorstats", is_default: true, write: stats::write_errors },
    Section { title: "Latencystats", is_default: false, write: stats::write_latencies },
    Section {
        title: "Cluster",
        is_default: true,
        write: |report| report.flag("cluster_enabled", report.node.cluster.is_some()),
    },
    Section { title: "Keyspace", is_default: true, write: keyspace },
];

const SENTINEL_SECTIONS: &[Section] = &[
    Section { title: "Server", is_default: true, write: server },
    Section { title: "Clients", is_default: true, write: clients::write },
    Section { title: "Stats", is_default: true, write: stats::write },
    Section { title: "CPU", is_default: true, write: cpu },
    Section { title: "Sentinel", is_default: true, write: sentinel },
];

/// `keys` holds all locks.
pub fn info(node: &Node, keys: &Keys<'_>, wanted: &[&[u8]]) -> Vec<u8> {
    let names = |name: &str| wanted.iter().any(|each| each.is(name));
    let (all, defaults) = (names("all") || names("everything"), wanted.is_empty() || names("default"));
    let mut report = Report { node, keys, text: Vec::new() };
    let sections = if node.sentinel.is_some() { SENTINEL_SECTIONS } else { SECTIONS };
    for section in sections.iter().filter(|section| all || (defaults && section.is_default) || names(section.title)) {
        let gap = if report.text.is_empty() { "" } else { "\r\n" };
        let _ = write!(report.text, "{gap}# {}\r\n", section.title);
        (section.write)(&mut report);
    }
    report.text
}

fn server(report: &mut Report<'_>) {
    let (node, settings) = (report.node, report.node.settings());
    let uptime_seconds = node.started.elapsed().as_secs();
    report.field("redis_version", crate::REDIS_VERSION);
    report.field("redis_git_sha1", "00000000"); // What Redis says of a build from outside git.
    report.flag("redis_git_dirty", false);
    report.field("server_name", "slotwise");
    report.field("slotwise_version", crate::VERSION);
    report.field("redis_mode", node.mode());
    report.field("server_mode", node.mode());
    report.field("os", format_args!("{} {}", std::env::consts::OS, std::env::consts::ARCH));
    report.field("arch_bits", usize::BITS);
    report.field("multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    report.field("process_id", std::process::id());
    report.field("process_supervised", if process::is_supervised(&settings) { "systemd" } else { "no" });
    report.field("run_id", &node.run_id);
    report.field("tcp_port", if settings.port == 0 { settings.tls_port } else { settings.port });
    report.field("server_time_usec", clock::now_us());
    report.field("uptime_in_seconds", uptime_seconds);
    report.field("uptime_in_days", uptime_seconds / 86_400);
    for name in ["hz", "configured_hz"] {
        report.field(name, 1000 / upkeep::TICK.as_millis());
    }
    report.field("executable", std::env::current_exe().unwrap_or_default().display());
    report.field("config_file", node.config.file.clone().unwrap_or_default().display());
    report.field("availability_zone", &settings.availability_zone);
    report.flag("io_threads_active", settings.io_threads > 1);
    if let Some(left) = node.shutdown.time_left() {
        report.field("shutdown_in_milliseconds", left.as_millis());
    }
}

fn tls(report: &mut Report<'_>) {
    for (role, summary) in ["server", "client", "ca"].into_iter().zip(report.node.tls.summaries()) {
        let (serial, expiry_seconds) = summary.map_or(("none".into(), 0), |it| (it.serial, it.expiry_seconds));
        report.field(format_args!("tls_{role}_cert_serial"), serial);
        report
            .field(format_args!("tls_{role}_cert_expires_in_seconds"), (expiry_seconds - clock::now_seconds()).max(0));
    }
}

fn sentinel(report: &mut Report<'_>) {
    for (name, value) in report.node.sentinel.iter().flat_map(crate::sentinel::Sentinel::info) {
        report.field(name, value);
    }
}

fn cpu(report: &mut Report<'_>) {
    let main_thread = process::main_thread_cpu_time();
    let times = [("", process::cpu_time()), ("_children", process::children_cpu_time()), ("_main_thread", main_thread)];
    for (suffix, time) in times {
        report.field(format_args!("used_cpu_sys{suffix}"), format_args!("{:.6}", time.system_seconds));
        report.field(format_args!("used_cpu_user{suffix}"), format_args!("{:.6}", time.user_seconds));
    }
    let active_seconds = main_thread.system_seconds + main_thread.user_seconds;
    report.field("used_active_time_main_thread", format_args!("{active_seconds:.6}"));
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
