//! One migration, as either side records it.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use slotwise_cluster::{NodeId, SlotSet};
use tracing::{info, warn};

use super::{POLL_INTERVAL, slot_ranges_text};
use crate::clock;
use crate::net::{Stream, is_timeout};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Export,
    Import,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Connecting,
    Snapshot,
    CatchingUp,
    /// Caught up, and kept from going on by `DEBUG SLOTMIGRATION`.
    Held,
    /// Past the point where it can be cancelled.
    HandingOver,
    Success,
    Failed,
    Cancelled,
}

impl Stage {
    pub fn name(self, direction: Direction) -> &'static str {
        match self {
            Self::Connecting => "connecting",
            Self::Snapshot => "snapshotting",
            Self::CatchingUp => "replicating",
            Self::Held if direction == Direction::Export => "waiting-to-pause",
            Self::Held => "waiting-for-paused",
            Self::HandingOver => "handing-over",
            Self::Success => "success",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

#[derive(Debug, Clone)]
pub struct JobStatus {
    pub stage: Stage,
    pub message: String,
    pub updated_seconds: i64,
    pub acknowledged_seconds: i64,
    pub remaining_bytes: usize,
}

pub struct Job {
    pub name: String,
    pub direction: Direction,
    pub source: NodeId,
    pub target: NodeId,
    pub slots: SlotSet,
    pub created_seconds: i64,
    status: Mutex<JobStatus>,
    /// How the job is to end, once its thread has cleaned up.
    verdict: Mutex<Option<(Stage, String)>>,
    is_interrupted: AtomicBool,
    stream: Mutex<Option<Stream>>,
}

impl Job {
    pub fn new(name: String, direction: Direction, source: NodeId, target: NodeId, slots: SlotSet) -> Self {
        let now = clock::now_seconds();
        let (stage, message) = (Stage::Connecting, String::new());
        let status = JobStatus { stage, message, updated_seconds: now, acknowledged_seconds: now, remaining_bytes: 0 };
        let (verdict, is_interrupted, stream) = Default::default();
        Self {
            name,
            direction,
            source,
            target,
            slots,
            created_seconds: now,
            status: status.into(),
            verdict,
            is_interrupted,
            stream,
        }
    }

    pub fn status(&self) -> JobStatus {
        self.status.lock().clone()
    }

    pub(super) fn stage(&self) -> Stage {
        self.status.lock().stage
    }

    pub fn is_finished(&self) -> bool {
        matches!(self.stage(), Stage::Success | Stage::Failed | Stage::Cancelled)
    }

    pub fn cancel(&self, reason: &str) {
        self.interrupt(Stage::Cancelled, reason);
    }

    pub(super) fn interrupt(&self, verdict: Stage, reason: &str) {
        let status = self.status.lock();
        if matches!(status.stage, Stage::Connecting | Stage::Snapshot | Stage::CatchingUp | Stage::Held) {
            self.verdict.lock().get_or_insert((verdict, reason.into()));
            self.is_interrupted.store(true, SeqCst);
            self.stream.lock().iter().for_each(Stream::shut_down);
        }
    }

    #[inline]
    pub(super) fn check(&self) -> io::Result<()> {
        if self.is_interrupted.load(SeqCst) { Err(io::Error::other("the job was interrupted")) } else { Ok(()) }
    }

    /// Fails with `problem` if the condition does not come true in time.
    pub(super) fn wait_until(&self, patience: Duration, problem: &str, condition: impl Fn() -> bool) -> io::Result<()> {
        let started = Instant::now();
        while !condition() {
            self.check()?;
            if started.elapsed() > patience {
                return Err(io::Error::other(problem.to_owned()));
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }

    /// Lets an interruption end reads and writes on this stream.
    pub(super) fn watch(&self, stream: &Stream) -> io::Result<()> {
        *self.stream.lock() = Some(stream.try_clone()?);
        self.check()
    }

    pub(super) fn advance(&self, stage: Stage) -> io::Result<()> {
        let mut status = self.status.lock();
        self.check()?;
        if status.stage != stage {
            (status.stage, status.updated_seconds) = (stage, clock::now_seconds());
        }
        Ok(())
    }

    pub(super) fn note_acknowledgement(&self, remaining_bytes: usize) {
        let mut status = self.status.lock();
        (status.acknowledged_seconds, status.remaining_bytes) = (clock::now_seconds(), remaining_bytes);
    }

    /// A failure of the connection starts with the words that Valkey has for it.
    fn describe(&self, cause: &io::Error) -> String {
        use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionRefused, ConnectionReset, UnexpectedEof};
        let other = if self.direction == Direction::Export { "target" } else { "source" };
        match cause.kind() {
            _ if is_timeout(cause) => format!("Timed out after too long with no interaction: the {other} timed out"),
            BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof => {
                format!("Connection lost to {other}: {cause}")
            }
            ConnectionRefused => format!("Unable to connect to {other} node: {cause}"),
            _ => cause.to_string(),
        }
    }

    pub(super) fn finish(&self, result: io::Result<()>) {
        let mut status = self.status.lock();
        (status.stage, status.message) = match result {
            Ok(()) => (Stage::Success, String::new()),
            Err(cause) => self.verdict.lock().take().unwrap_or_else(|| (Stage::Failed, self.describe(&cause))),
        };
        (status.updated_seconds, status.remaining_bytes) = (clock::now_seconds(), 0);
        self.stream.lock().take().iter().for_each(Stream::shut_down);
        let (slots, Self { source, target, .. }) = (slot_ranges_text(&self.slots), self);
        match status.stage {
            Stage::Success => info!("Slots {slots} have moved from {source} to {target}"),
            _ => warn!("Slots {slots} have not moved from {source} to {target}: {}", status.message),
        }
    }
}
