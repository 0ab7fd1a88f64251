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
mod usage;

pub use allocator::{
    allocate_without_cache, allocator_pages, allocator_report, is_on_sparse_page, return_memory_now, used_memory,
};
pub use logging::apply_log_settings;
pub use os::{free_space, reserve_space, unix_time_us};
pub use shutdown::{Shutdown, ShutdownOptions};
pub use start::{StartError, serve};
pub use supervisor::is_supervised;
pub use tasks::{Tasks, spawn};
pub use usage::{children_cpu_time, cpu_time, main_thread_cpu_time, resident_memory, system_memory};
