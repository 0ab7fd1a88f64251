//! `INFO persistence`.

use std::sync::atomic::Ordering::SeqCst;

use super::info::Report;
use crate::clock;

pub(super) fn write(report: &mut Report<'_>) {
    let (node, persistence) = (report.node, &report.node.persistence);
    let status = persistence.status();
    report.flag("loading", persistence.is_loading());
    report.flag("async_loading", false);
    if persistence.is_loading() {
        write_loading(report);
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
    report.field("rdb_last_load_keys_loaded", persistence.loaded_keys.load(SeqCst));
    // Expired keys are loaded like the others, and counted when they are removed.
    report.field("rdb_last_load_keys_expired", 0);
    report.field("current_save_keys_processed", persistence.snapshots.written_keys.load(SeqCst));
    report.field("current_save_keys_total", persistence.snapshots.total_keys.load(SeqCst));
    write_aof(report);
}

fn write_loading(report: &mut Report<'_>) {
    let persistence = &report.node.persistence;
    let (loaded, total) = (persistence.loaded_bytes.load(SeqCst), persistence.total_bytes_to_load.load(SeqCst));
    let since_ms = persistence.loading_since_ms.load(SeqCst);
    let (done, seconds) = (loaded.min(total) as f64 / total.max(1) as f64, (clock::now_ms() - since_ms) as f64 / 1e3);
    report.field("loading_start_time", since_ms / 1000);
    report.field("loading_total_bytes", total);
    report.field("loading_loaded_bytes", loaded);
    report.field("loading_loaded_perc", format_args!("{:.2}", done * 100.0));
    report.field("loading_eta_seconds", if done > 0.0 { (seconds / done - seconds) as u64 } else { 1 });
}

fn write_aof(report: &mut Report<'_>) {
    let node = report.node;
    let (aof, verdict) = (&node.aof, |has_failed: bool| if has_failed { "err" } else { "ok" });
    // Read before the status, so that a rewrite that begins in between is not missed by both.
    let needs_base = aof.needs_base();
    let status = aof.status();
    // Whoever switches it on and then waits for the rewrite to end must not slip through before it has begun.
    let is_imminent = needs_base && status.failed_rewrites == 0 && !node.persistence.is_loading();
    let is_rewriting = status.rewriting_since.is_some() || is_imminent;
    report.flag("aof_enabled", aof.is_on());
    report.flag("aof_rewrite_in_progress", is_rewriting);
    report.flag("aof_rewrite_scheduled", status.is_rewrite_scheduled || (needs_base && !is_rewriting));
    report.field("aof_last_rewrite_time_sec", status.last_rewrite.map_or(-1, |(_, took)| took.as_secs() as i64));
    let running_seconds = status.rewriting_since.map_or(-1, |since| since.elapsed().as_secs() as i64);
    report.field("aof_current_rewrite_time_sec", running_seconds);
    report.field("aof_last_bgrewrite_status", verdict(status.failed_rewrites > 0));
    report.field("aof_rewrites", status.rewrites);
    report.field("aof_rewrites_consecutive_failures", status.failed_rewrites);
    report.field("aof_last_write_status", verdict(aof.has_failed()));
    if aof.is_on() {
        report.field("aof_current_size", aof.size_bytes.load(SeqCst));
        report.field("aof_base_size", status.base_bytes);
        report.flag("aof_pending_rewrite", status.is_rewrite_scheduled);
        report.field("aof_buffer_length", aof.journal.unwritten_bytes());
        report.flag("aof_pending_bio_fsync", aof.syncer.is_running());
        report.field("aof_fsyncs", aof.syncer.calls.load(SeqCst));
        report.field("aof_delayed_fsync", aof.delays.load(SeqCst));
    }
}
