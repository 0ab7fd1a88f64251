//! What the memory is used for.

use std::sync::atomic::Ordering::Relaxed;

use super::info::Report;
use crate::node::Node;
use crate::process;

/// All in bytes.
pub struct MemoryUse {
    pub used: u64,
    pub resident: u64,
    pub peak: u64,
    pub startup: u64,
    pub backlog: u64,
    /// The log that is held only for lagging replicas and migrations.
    pub replicas: u64,
    pub clients: u64,
}

impl MemoryUse {
    pub fn measure(node: &Node) -> Self {
        let used = process::used_memory() as u64;
        let held = node.log.summary().held.map_or(0, |held| held.end - held.start);
        Self {
            used,
            resident: process::resident_memory() as u64,
            peak: node.stats.peak_memory_bytes.fetch_max(used, Relaxed).max(used),
            startup: node.stats.startup_memory_bytes,
            backlog: held.min(node.settings().repl_backlog_size),
            replicas: node.log.excess_bytes() as u64,
            clients: node.clients.buffers().total_bytes as u64,
        }
    }

    pub fn overhead(&self) -> u64 {
        self.startup + self.backlog + self.replicas + self.clients
    }

    pub fn dataset(&self) -> u64 {
        self.used.saturating_sub(self.overhead())
    }

    pub fn dataset_percentage(&self) -> f64 {
        self.dataset() as f64 * 100.0 / self.used.saturating_sub(self.startup).max(1) as f64
    }

    pub fn peak_percentage(&self) -> f64 {
        self.used as f64 * 100.0 / self.peak.max(1) as f64
    }

    pub fn fragmentation(&self) -> f64 {
        self.resident as f64 / self.used.max(1) as f64
    }
}

pub(super) fn write(report: &mut Report<'_>) {
    let (memory, settings) = (MemoryUse::measure(report.node), report.node.settings());
    report.bytes("used_memory", memory.used);
    report.bytes("used_memory_rss", memory.resident);
    report.bytes("used_memory_peak", memory.peak);
    report.field("used_memory_peak_perc", format_args!("{:.2}%", memory.peak_percentage()));
    report.field("used_memory_overhead", memory.overhead());
    report.field("used_memory_startup", memory.startup);
    report.field("used_memory_dataset", memory.dataset());
    report.field("used_memory_dataset_perc", format_args!("{:.2}%", memory.dataset_percentage()));
    write_allocator(report, &memory);
    report.bytes("total_system_memory", process::system_memory());
    write_scripts(report);
    report.bytes("maxmemory", settings.maxmemory);
    report.field("maxmemory_policy", settings.maxmemory_policy);
    report.field("mem_fragmentation_ratio", format_args!("{:.2}", memory.fragmentation()));
    report.field("mem_fragmentation_bytes", memory.resident as i64 - memory.used as i64);
    report.field("mem_not_counted_for_evict", memory.replicas);
    report.field("mem_replication_backlog", memory.backlog);
    report.field("mem_total_replication_buffers", memory.backlog + memory.replicas);
    report.field("mem_clients_slaves", memory.replicas);
    report.field("mem_clients_normal", memory.clients);
    report.field("mem_aof_buffer", report.node.aof.journal.unwritten_bytes());
    report.field("mem_allocator", "jemalloc");
    report.flag("active_defrag_running", report.node.stats.is_compacting.load(Relaxed));
    report.field("lazyfree_pending_objects", slotwise_store::pending_frees());
    report.field("lazyfreed_objects", slotwise_store::finished_frees());
}

fn write_allocator(report: &mut Report<'_>, memory: &MemoryUse) {
    let pages = process::allocator_pages();
    let resident = pages.active_bytes + pages.dirty_bytes;
    report.field("allocator_allocated", memory.used);
    report.field("allocator_active", pages.active_bytes);
    report.field("allocator_resident", resident);
    report.field("allocator_muzzy", pages.muzzy_bytes);
    let layers = [
        ("allocator_frag", pages.active_bytes, memory.used),
        ("allocator_rss", resident, pages.active_bytes),
        ("rss_overhead", memory.resident, resident),
    ];
    for (name, outer, inner) in layers {
        report.field(format_args!("{name}_ratio"), format_args!("{:.2}", outer as f64 / inner.max(1) as f64));
        report.field(format_args!("{name}_bytes"), outer as i64 - inner as i64);
    }
}

fn write_scripts(report: &mut Report<'_>) {
    let node = report.node;
    let (cache, libraries) = (node.scripts.cache.lock(), node.scripts.libraries.lock());
    report.bytes("used_memory_lua", cache.engine_bytes() as u64);
    report.field("used_memory_vm_eval", cache.engine_bytes());
    report.field("used_memory_scripts_eval", cache.source_bytes());
    report.field("number_of_cached_scripts", cache.script_count());
    report.field("number_of_functions", libraries.function_count());
    report.field("number_of_libraries", libraries.library_count());
    report.field("used_memory_vm_functions", libraries.engine_bytes());
    report.bytes("used_memory_vm_total", (cache.engine_bytes() + libraries.engine_bytes()) as u64);
    report.field("used_memory_functions", libraries.source_bytes());
    report.bytes("used_memory_scripts", (cache.source_bytes() + libraries.source_bytes()) as u64);
}
