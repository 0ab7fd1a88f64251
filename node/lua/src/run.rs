//! The state of the script that this thread is running. Native functions are made once, and find it here.

use std::cell::Cell;
use std::ptr;

use mlua::{Error, Result};
use slotwise_resp::Protocol;

use crate::limits;
use crate::registration::Registrations;

/// The server, as a script sees it.
pub trait Host {
    /// Runs a command, and gives its whole reply in this protocol. `args` is never empty.
    fn call(&mut self, args: &[&[u8]], protocol: Protocol) -> &[u8];

    /// Whether the user may run a command; `None` if there is no such command.
    fn permits(&mut self, args: &[&[u8]]) -> Option<bool>;

    /// Whether the writes that follow reach the replicas, and the append-only file.
    fn set_replicated(&mut self, to_replicas: bool, to_file: bool);

    /// Asked many times a millisecond. After a no the script ends, whatever errors it catches.
    fn may_continue(&mut self) -> bool;
}

pub(crate) struct Run<'a> {
    pub host: &'a mut dyn Host,
    /// The one that commands answer in.
    pub protocol: Protocol,
    pub is_stopped: bool,
    /// `None` until the script seeds it or first draws from it.
    pub random_state: Option<u64>,
    /// `Some` while a library is being loaded.
    pub registrations: Option<Registrations>,
}

thread_local! {
    static CURRENT: Cell<*mut Run<'static>> = const { Cell::new(ptr::null_mut()) };
}

/// Puts back what was current.
struct Previous(*mut Run<'static>);

impl Drop for Previous {
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

impl<'a> Run<'a> {
    pub fn new(host: &'a mut dyn Host) -> Self {
        Self { host, protocol: Protocol::Resp2, is_stopped: false, random_state: None, registrations: None }
    }

    /// Lends this run to [`with_run`] while `work` lasts.
    pub fn enter<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let _previous = Previous(CURRENT.replace(ptr::from_mut(self).cast()));
        work()
    }
}

pub(crate) fn with_run<T>(work: impl FnOnce(&mut Run<'_>) -> Result<T>) -> Result<T> {
    let current = Previous(CURRENT.replace(ptr::null_mut()));
    // SAFETY: the pointer is null, or comes from the exclusive borrow that `enter` holds further up this stack. It is
    // out of `CURRENT` until `work` returns, so there is no second reference, and `work` cannot name its lifetimes.
    match unsafe { current.0.as_mut() } {
        Some(run) => work(run),
        None => Err(Error::runtime("no script is running")),
    }
}

/// Lua asks the host only between its own instructions, so a conversion whose work is not bounded by the size of its
/// input calls this for each value.
pub(crate) fn count_step() -> Result<()> {
    thread_local!(static STEPS: Cell<u32> = const { Cell::new(0) });
    STEPS.set((STEPS.get() + 1) % limits::VALUES_PER_CHECK);
    if STEPS.get() == 0 { check_stop() } else { Ok(()) }
}

pub(crate) fn check_stop() -> Result<()> {
    if should_stop() { Err(Error::runtime("the script was stopped")) } else { Ok(()) }
}

pub(crate) fn should_stop() -> bool {
    let answer = with_run(|run| {
        run.is_stopped = run.is_stopped || !run.host.may_continue();
        Ok(run.is_stopped)
    });
    answer.unwrap_or(false)
}
