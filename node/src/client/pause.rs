//! Pauses. A paused command is not refused: it waits in its connection's input, and runs when the pause ends.

use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::time::Instant;

use parking_lot::Mutex;

use crate::node::Node;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PauseReason {
    /// `CLIENT PAUSE ... ALL`, the only one that stops reads too.
    AllCommands,
    /// `CLIENT PAUSE ... WRITE`.
    Writes,
    Failover,
    Shutdown,
    /// `DEBUG RELOAD`.
    Reload,
}

impl PauseReason {
    const ALL: [Self; 5] = [Self::AllCommands, Self::Writes, Self::Failover, Self::Shutdown, Self::Reload];

    fn bit(self) -> u8 {
        1 << self as u8
    }
}

#[derive(Default)]
pub struct Pause {
    /// A bit for each reason in force.
    reasons: AtomicU8,
    deadlines: Mutex<[Option<Instant>; PauseReason::ALL.len()]>,
}

impl Pause {
    /// The weightiest reason in force, and when it ends.
    pub fn current(&self) -> Option<(PauseReason, Option<Instant>)> {
        let reason = PauseReason::ALL.into_iter().find(|reason| self.is_for(*reason))?;
        Some((reason, self.deadlines.lock()[reason as usize]))
    }

    #[inline]
    pub fn stops_writes(&self) -> bool {
        self.reasons.load(SeqCst) != 0
    }

    #[inline]
    pub fn is_for(&self, reason: PauseReason) -> bool {
        self.reasons.load(SeqCst) & reason.bit() != 0
    }
}

impl Node {
    /// Commands that are already running go on; see [`Node::wait_for_running_commands`]. A pause is never shortened.
    pub fn begin_pause(&self, reason: PauseReason, until: Option<Instant>) {
        let mut deadlines = self.pause.deadlines.lock();
        deadlines[reason as usize] = until.map(|until| deadlines[reason as usize].map_or(until, |old| old.max(until)));
        self.pause.reasons.fetch_or(reason.bit(), SeqCst);
    }

    pub fn resume(&self, reason: PauseReason) {
        self.resume_if(reason, |_| true);
    }

    pub fn end_expired_pauses(&self) {
        if self.pause.stops_writes() {
            let has_passed = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= Instant::now());
            PauseReason::ALL.into_iter().for_each(|reason| self.resume_if(reason, has_passed));
        }
    }

    fn resume_if(&self, reason: PauseReason, condition: impl Fn(Option<Instant>) -> bool) {
        let mut deadlines = self.pause.deadlines.lock();
        if condition(deadlines[reason as usize]) {
            deadlines[reason as usize] = None;
            self.pause.reasons.fetch_and(!reason.bit(), SeqCst);
            self.clients.wake_waiting();
        }
    }
}
