//! `INFO clients`.

use super::info::Report;
use crate::client::{ClientKind, PauseReason, Profile};

pub(super) fn write(report: &mut Report<'_>) {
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
    write_pause(report);
}

fn write_pause(report: &mut Report<'_>) {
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
