//! What the standard library does not offer.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

/// Continues in a detached child. No thread may have been started.
pub(super) fn daemonize() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    // SAFETY: with one thread, the child is a whole copy of this process. The other calls take only numbers.
    unsafe {
        match libc::fork() {
            -1 => return Err(io::Error::last_os_error()),
            0 => libc::setsid(),
            _ => libc::_exit(0),
        };
        for standard in [libc::STDIN_FILENO, libc::STDOUT_FILENO, libc::STDERR_FILENO] {
            libc::dup2(null.as_raw_fd(), standard);
        }
    }
    Ok(())
}

/// Raises the limit on open files towards `wanted`, and returns what it then is.
pub(super) fn raise_descriptor_limit(wanted: u64) -> u64 {
    let mut limit = libc::rlimit { rlim_cur: wanted, rlim_max: wanted };
    // SAFETY: both calls get a valid `rlimit`.
    unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit);
        let raised = libc::rlimit { rlim_cur: wanted.clamp(limit.rlim_cur, limit.rlim_max), ..limit };
        if libc::setrlimit(libc::RLIMIT_NOFILE, &raw const raised) == 0 { raised.rlim_cur } else { limit.rlim_cur }
    }
}

/// Sets disk space aside for a part of a file, without changing its length.
#[cfg(target_os = "linux")]
pub fn reserve_space(file: &File, offset: u64, length: u64) -> io::Result<()> {
    // SAFETY: the call takes only numbers, and the descriptor is open.
    let result = unsafe { libc::fallocate(file.as_raw_fd(), libc::FALLOC_FL_KEEP_SIZE, offset as i64, length as i64) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

#[cfg(not(target_os = "linux"))]
pub fn reserve_space(_: &File, _offset: u64, _length: u64) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// The bytes that are left on the disk of this file.
pub fn free_space(file: &File) -> io::Result<u64> {
    // SAFETY: `statvfs` is plain numbers, for which zero is valid, and the call only fills it in.
    let (result, disk) = unsafe {
        let mut disk: libc::statvfs = std::mem::zeroed();
        (libc::fstatvfs(file.as_raw_fd(), &raw mut disk), disk)
    };
    #[allow(clippy::useless_conversion, reason = "the count is narrower on macOS")]
    let blocks = u64::from(disk.f_bavail);
    if result == 0 { Ok(blocks.saturating_mul(disk.f_frsize)) } else { Err(io::Error::last_os_error()) }
}

/// Microseconds since 1970. Every command asks, and `SystemTime`'s checked arithmetic shows in a pipeline.
#[inline]
pub fn unix_time_us() -> i64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only fills in a valid `timespec`, and cannot fail for this clock.
    unsafe { libc::clock_gettime(libc::CLOCK_REALTIME, &raw mut time) };
    time.tv_sec * 1_000_000 + time.tv_nsec / 1000
}
