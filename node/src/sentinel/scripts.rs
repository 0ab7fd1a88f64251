//! Running notification and reconfiguration scripts. One that exits with 1 or is killed is tried again later.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use slotwise_sentinel::{Event, Fields, Script, Timing};

/// Beyond this the oldest that is waiting is dropped.
const MAX_QUEUED: usize = 256;
const MAX_RUNNING: usize = 16;
const MAX_ATTEMPTS: u32 = 10;

const TRY_AGAIN: i32 = 1;
/// What a script that could not be started counts as having exited with.
const NOT_STARTED: i32 = 2;

pub fn can_run(path: &str) -> bool {
    std::fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

#[derive(Default)]
pub(super) struct Scripts(Vec<Job>);

struct Job {
    script: Script,
    attempts: u32,
    child: Option<Child>,
    is_killed: bool,
    /// When it started, or while it waits when it may.
    start_ms: u64,
}

impl Scripts {
    pub fn add(&mut self, script: Script) {
        self.0.push(Job { script, attempts: 0, child: None, is_killed: false, start_ms: 0 });
        if let Some(oldest) = self.0.iter().position(|job| job.child.is_none()).filter(|_| self.0.len() > MAX_QUEUED) {
            self.0.remove(oldest);
        }
    }

    /// Collects those that have ended, kills those that overrun, and starts those that are due.
    pub fn tend(&mut self, now_ms: u64, timing: &Timing) -> Vec<Event> {
        let mut events = Vec::new();
        self.0.retain_mut(|job| job.watch(now_ms, timing, &mut events));
        let mut running = self.running();
        self.0.retain_mut(|job| {
            let is_due = job.child.is_none() && job.start_ms <= now_ms && running < MAX_RUNNING;
            running += usize::from(is_due);
            !is_due || job.start(now_ms, &mut events)
        });
        events
    }

    fn running(&self) -> usize {
        self.0.iter().filter(|job| job.child.is_some()).count()
    }

    pub fn summary(&self) -> [(&'static str, String); 2] {
        [("sentinel_running_scripts", self.running()), ("sentinel_scripts_queue_length", self.0.len())]
            .map(|(name, count)| (name, count.to_string()))
    }

    pub fn describe(&self, now_ms: u64) -> Vec<(Vec<String>, Fields)> {
        let describe = |job: &Job| {
            let (flag, process_id, timer, elapsed_ms) = match &job.child {
                Some(child) => ("running", child.id(), "run-time", now_ms.saturating_sub(job.start_ms)),
                None => ("scheduled", 0, "run-delay", job.start_ms.saturating_sub(now_ms)),
            };
            let fields = vec![
                ("flags", flag.to_owned()),
                ("pid", process_id.to_string()),
                (timer, elapsed_ms.to_string()),
                ("retry-num", job.attempts.to_string()),
            ];
            ([&job.script.path].into_iter().chain(&job.script.arguments).cloned().collect(), Fields(fields))
        };
        self.0.iter().map(describe).collect()
    }
}

impl Job {
    /// Says whether it has started.
    fn start(&mut self, now_ms: u64, events: &mut Vec<Event>) -> bool {
        // A bare name is a file in `dir`, as `can_run` takes it, and is not looked for on the PATH.
        let mut command = Command::new(Path::new(".").join(&self.script.path));
        self.child = command.args(&self.script.arguments).stdin(Stdio::null()).spawn().ok();
        (self.attempts, self.start_ms, self.is_killed) = (self.attempts + 1, now_ms, false);
        events.push(match &self.child {
            Some(child) => Event { name: "+script-child", text: child.id().to_string() },
            None => self.failure(0, NOT_STARTED),
        });
        self.child.is_some()
    }

    /// Says whether it stays in the queue.
    fn watch(&mut self, now_ms: u64, timing: &Timing, events: &mut Vec<Event>) -> bool {
        let Some(child) = &mut self.child else { return true };
        let (signal, code) = match child.try_wait() {
            Ok(Some(status)) => (status.signal().unwrap_or(0), status.code().unwrap_or(0)),
            Ok(None) => {
                if now_ms.saturating_sub(self.start_ms) > timing.script_timeout_ms && !self.is_killed {
                    self.is_killed = child.kill().is_ok();
                    events
                        .push(Event { name: "-script-timeout", text: format!("{} {}", self.script.path, child.id()) });
                }
                return true;
            }
            Err(_) => return false,
        };
        events.push(Event { name: "-script-child", text: format!("{} {code} {signal}", child.id()) });
        self.child = None;
        let tries_again = (signal != 0 || code == TRY_AGAIN) && self.attempts < MAX_ATTEMPTS;
        if tries_again {
            self.start_ms = now_ms + (timing.script_retry_ms << (self.attempts - 1));
        } else if (signal, code) != (0, 0) {
            events.push(self.failure(signal, code));
        }
        tries_again
    }

    fn failure(&self, signal: i32, code: i32) -> Event {
        Event { name: "-script-error", text: format!("{} {signal} {code}", self.script.path) }
    }
}
