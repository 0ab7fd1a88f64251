//! What the process takes of the machine, as the kernel counts it.
#![allow(unsafe_code)]

use std::ffi::c_int;

#[derive(Clone, Copy, Default)]
pub struct CpuTime {
    pub system_seconds: f64,
    pub user_seconds: f64,
}

pub fn cpu_time() -> CpuTime {
    cpu_time_of(libc::RUSAGE_SELF)
}

/// Of those that have ended, such as a Sentinel's scripts.
pub fn children_cpu_time() -> CpuTime {
    cpu_time_of(libc::RUSAGE_CHILDREN)
}

fn cpu_time_of(who: c_int) -> CpuTime {
    // SAFETY: `rusage` is plain numbers, for which zero is valid, and the call only fills it in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(who, &raw mut usage);
        usage
    };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    CpuTime { system_seconds: seconds(usage.ru_stime), user_seconds: seconds(usage.ru_utime) }
}

/// Of the thread that runs the first event loop.
#[cfg(target_os = "linux")]
pub fn main_thread_cpu_time() -> CpuTime {
    thread_local! {
        // SAFETY: the call takes nothing, and cannot fail.
        static IS_MAIN: bool = unsafe { libc::gettid() } as u32 == std::process::id();
    }
    if IS_MAIN.with(|is_main| *is_main) {
        return cpu_time_of(libc::RUSAGE_THREAD);
    }
    // The times are the 12th and 13th fields after the program's name, which may hold any character.
    let line = std::fs::read_to_string(format!("/proc/self/task/{}/stat", std::process::id())).unwrap_or_default();
    let fields = line.rsplit(") ").next().unwrap_or_default().split(' ');
    let mut seconds = fields.skip(11).map(|ticks| ticks.parse().unwrap_or(0.0) / constant(libc::_SC_CLK_TCK) as f64);
    let user_seconds = seconds.next().unwrap_or_default();
    CpuTime { system_seconds: seconds.next().unwrap_or_default(), user_seconds }
}

/// Only Linux tells the threads apart.
#[cfg(not(target_os = "linux"))]
pub fn main_thread_cpu_time() -> CpuTime {
    CpuTime::default()
}

#[cfg(not(target_os = "macos"))]
pub fn resident_memory() -> usize {
    let figures = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let pages: u64 = figures.split(' ').nth(1).and_then(|pages| pages.parse().ok()).unwrap_or(0);
    (pages * constant(libc::_SC_PAGESIZE)) as usize
}

#[cfg(target_os = "macos")]
pub fn resident_memory() -> usize {
    const BYTES: c_int = size_of::<libc::proc_taskinfo>() as c_int;
    // SAFETY: `proc_taskinfo` is plain numbers, for which zero is valid, and the call is told its size.
    unsafe {
        let mut task: libc::proc_taskinfo = std::mem::zeroed();
        libc::proc_pidinfo(libc::getpid(), libc::PROC_PIDTASKINFO, 0, (&raw mut task).cast(), BYTES);
        task.pti_resident_size as usize
    }
}

pub fn system_memory() -> u64 {
    constant(libc::_SC_PHYS_PAGES) * constant(libc::_SC_PAGESIZE)
}

fn constant(name: c_int) -> u64 {
    // SAFETY: the call takes and gives only numbers.
    unsafe { libc::sysconf(name) }.try_into().unwrap_or(0)
}
