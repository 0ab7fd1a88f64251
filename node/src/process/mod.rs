//! The node as a process: starting, stopping, logging, memory.

mod allocator;
mod log_line;
mod logging;
mod os;
mod shutdown;
mod start;
mod supervisor;
mod syslog;
mod tasks;

pub use allocator::{allocate_without_cache, allocator_report, is_on_sparse_page, return_memory_now, used_memory};
pub use logging::apply_log_settings;
pub use os::{
    cpu_seconds, free_space, group_id, main_thread_seconds, reserve_space, resident_memory, system_memory, unix_time_us,
};
pub use shutdown::{Shutdown, ShutdownOptions};
pub use start::{StartError, serve};
pub use tasks::{Tasks, spawn};
