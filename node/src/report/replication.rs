//! `INFO replication`, which Sentinels and operators steer by.

use super::info::Report;
use crate::replication::{FailoverStage, LinkState, LinkStatus, ReplicaState};

pub(super) fn write(report: &mut Report<'_>) {
    let node = report.node;
    let link = node.replication.link();
    report.field("role", if link.is_some() { "slave" } else { "master" });
    if let Some(link) = link {
        write_link(report, &link);
    }
    let replicas = node.replication.replicas();
    report.field("connected_slaves", replicas.len());
    // Valkey counts those of its second channel, which no replica opens here.
    report.field("replicas_waiting_psync", 0);
    let settings = node.settings();
    if settings.min_replicas_to_write > 0 && settings.min_replicas_max_lag > 0 {
        report.field("min_slaves_good_slaves", node.replication.count_keeping_up(settings.min_replicas_max_lag));
    }
    for (number, replica) in replicas.iter().enumerate() {
        let (progress, ip, port) = (replica.progress(), &replica.ip, replica.port);
        let state = if progress.state == ReplicaState::Online { "online" } else { "send_bulk" };
        let (offset, lag) = (progress.acknowledged, progress.heard_at.elapsed().as_secs());
        report.field(
            format_args!("slave{number}"),
            format_args!("ip={ip},port={port},state={state},offset={offset},lag={lag}"),
        );
    }
    let log = node.log.summary();
    let (parent_id, parent_end) = log.parent.map_or(("0".repeat(40), -1), |(id, offset)| (id, offset as i64 + 1));
    let failover_state = match node.replication.failover_stage() {
        FailoverStage::Idle => "no-failover",
        FailoverStage::WaitingForSync(_) => "waiting-for-sync",
        FailoverStage::InProgress => "failover-in-progress",
    };
    report.field("master_failover_state", failover_state);
    report.field("master_replid", log.id);
    report.field("master_replid2", parent_id);
    report.field("master_repl_offset", node.log.offset());
    report.field("second_repl_offset", parent_end);
    report.flag("repl_backlog_active", log.held.is_some());
    report.field("repl_backlog_size", settings.repl_backlog_size);
    report.field("repl_backlog_first_byte_offset", log.held.as_ref().map_or(0, |held| held.start + 1));
    report.field("repl_backlog_histlen", log.held.map_or(0, |held| held.end - held.start));
}

fn write_link(report: &mut Report<'_>, link: &LinkStatus) {
    let (settings, offset) = (report.node.settings(), report.node.log.offset());
    let is_up = link.state == LinkState::Up;
    let silent_seconds = link.heard_at.map_or(-1, |heard_at| heard_at.elapsed().as_secs() as i64);
    report.field("master_host", &link.primary.host);
    report.field("master_port", link.primary.port);
    report.field("master_link_status", if is_up { "up" } else { "down" });
    report.field("master_last_io_seconds_ago", if is_up { silent_seconds } else { -1 });
    report.flag("master_sync_in_progress", link.state == LinkState::Syncing);
    report.field("slave_read_repl_offset", offset);
    report.field("slave_repl_offset", offset);
    if !is_up {
        report.field("master_link_down_since_seconds", silent_seconds);
    }
    if let Some(trouble) = link.trouble.as_ref().filter(|_| !is_up) {
        report.field("master_link_down_reason", trouble.replace(char::is_control, " "));
    }
    // A Sentinel never promotes a replica whose priority is 0.
    let has_diverged = report.node.replication.divergence().is_some();
    report.field("slave_priority", if has_diverged { 0 } else { settings.replica_priority });
    report.flag("replica_diverged", has_diverged);
    report.flag("slave_read_only", settings.replica_read_only);
    report.flag("replica_announced", settings.replica_announced);
}
