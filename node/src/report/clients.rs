//! `INFO clients`.

use super::info::Report;
use crate::client::{PauseReason, Role};

pub(super) fn write(report: &mut Report<'_>) {
    let (clients, interest) = (&report.node.clients, &report.node.interest);
    let count = |role| clients.headcount.of(role);
    let buffers = clients.buffers();
    report.field("connected_clients", count(Role::Connected).saturating_sub(count(Role::Replica)));
    report.field("maxclients", report.node.settings().maxclients);
    report.field("client_recent_max_input_buffer", buffers.largest_input_bytes);
    report.field("client_recent_max_output_buffer", buffers.largest_output_bytes);
    report.field("blocked_clients", count(Role::Blocked) + count(Role::Postponed));
    report.field("tracking_clients", interest.tracking.totals().clients);
    report.field("pubsub_clients", count(Role::Subscriber));
    report.field("watching_clients", count(Role::Watcher));
    report.field("clients_in_timeout_table", interest.waiters.with_timeout());
    report.field("total_watched_keys", interest.watches.key_count());
    report.field("total_blocking_keys", interest.waiters.key_count());
    report.field("total_blocking_keys_on_nokey", interest.waiters.count_of_keys_that_must_stay());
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
