//! The log's writes on their way to the disk.
//!
//! The journal counts its own bytes. The log's offset would not do: it jumps at a full sync, stands still without
//! replicas, and counts pings and messages, which are worth no fsync.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::Sender;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use slotwise_aof::{Manifest, Part};

use super::folder::Folder;
use super::notes::{NoteWriter, Place};
use crate::replication::{EXEC, Effects, MULTI, select};

/// What the writer has to do, in order. An `origin` says which spell of the journal a step belongs to.
pub(super) enum Step {
    /// Bytes after which the journal stands at `end`.
    Append { bytes: Vec<u8>, end: u64 },
    /// Go on with the files that have just been loaded.
    Resume { folder: Folder, manifest: Manifest, origin: u64 },
    /// A base is cut here. If it `is_followed`, what comes next starts an increment.
    Cut { folder: Folder, origin: u64, is_followed: bool },
    /// That base is whole, or has failed.
    Base { origin: u64, written: io::Result<()>, done: Sender<Commit> },
    /// Nothing more belongs to the open increment.
    Close,
}

/// What has become of a base.
pub(super) struct Commit {
    pub result: io::Result<()>,
    /// Its new files, which are of no use unless the manifest lists them.
    pub leftovers: Vec<Part>,
}

#[derive(Default)]
pub struct Journal {
    queue: Mutex<Queue>,
    filled: Condvar,
    /// Whether writes are collected. It turns true only while no command can write.
    is_kept: AtomicBool,
    end: AtomicU64,
    /// Where the journal stood when it was last detached.
    origin: AtomicU64,
    unwritten_bytes: AtomicU64,
}

#[derive(Default)]
struct Queue {
    steps: Vec<Step>,
    /// What comes after the steps.
    bytes: Vec<u8>,
    selected_db: Option<u32>,
    notes: NoteWriter,
}

impl Journal {
    #[inline]
    pub fn is_kept(&self) -> bool {
        self.is_kept.load(SeqCst)
    }

    #[inline]
    pub fn end(&self) -> u64 {
        self.end.load(SeqCst)
    }

    pub(super) fn origin(&self) -> u64 {
        self.origin.load(SeqCst)
    }

    pub fn unwritten_bytes(&self) -> u64 {
        self.unwritten_bytes.load(SeqCst)
    }

    /// Copies the effects that change data. With `is_atomic`, a restart applies all or none. `place` is where the
    /// log stands after them, if they have moved it.
    #[inline]
    pub fn append(&self, effects: &Effects, is_atomic: bool, place: Option<Place<'_>>) {
        self.extend(place, |queue| {
            let lasting = || effects.iter().filter(|effect| !is_message(effect.bytes));
            let is_wrapped = is_atomic && lasting().nth(1).is_some();
            if is_wrapped {
                queue.bytes.extend_from_slice(MULTI);
            }
            for effect in lasting() {
                select(&mut queue.selected_db, effect.db, |command| queue.bytes.extend_from_slice(command));
                queue.bytes.extend_from_slice(effect.bytes);
            }
            if is_wrapped {
                queue.bytes.extend_from_slice(EXEC);
            }
        });
    }

    /// Appends an encoded command that concerns no database.
    pub fn append_notice(&self, command: &[u8], place: Option<Place<'_>>) {
        self.extend(place, |queue| queue.bytes.extend_from_slice(command));
    }

    /// Records where the log stands although nothing was written, or that it has no history.
    pub fn note_place(&self, place: Option<Place<'_>>) {
        self.extend(place, |Queue { notes, bytes, .. }| match place {
            Some(_) => notes.write(bytes),
            None => notes.forget(bytes),
        });
    }

    #[inline]
    fn extend(&self, place: Option<Place<'_>>, write: impl FnOnce(&mut Queue)) {
        if !self.is_kept() {
            return;
        }
        let mut queue = self.queue.lock();
        if self.is_kept() {
            place.into_iter().for_each(|place| queue.notes.move_to(place));
            self.count(&mut queue, write);
        }
    }

    #[inline]
    fn count(&self, queue: &mut Queue, write: impl FnOnce(&mut Queue)) {
        let before = queue.bytes.len();
        write(queue);
        let added = (queue.bytes.len() - before) as u64;
        self.unwritten_bytes.fetch_add(added, SeqCst);
        self.end.fetch_add(added, SeqCst);
    }

    #[inline]
    pub fn wake_writer(&self) {
        self.filled.notify_one();
    }

    /// The files no longer describe the data. What happens from now on is safe only once there is a new base.
    pub fn detach(&self) {
        self.detach_under(&mut self.queue.lock());
    }

    /// Detaches, unless that has happened since `origin`. Says whether it did.
    pub(super) fn abandon(&self, origin: u64) -> bool {
        let mut queue = self.queue.lock();
        let is_current = self.origin() == origin;
        if is_current {
            self.detach_under(&mut queue);
        }
        is_current
    }

    fn detach_under(&self, queue: &mut Queue) {
        self.push_under(queue, Step::Close);
        queue.notes = NoteWriter::default();
        // This one byte stands for all that the next base will hold. It is counted before any write is left out.
        self.origin.store(self.end.fetch_add(1, SeqCst) + 1, SeqCst);
        self.is_kept.store(false, SeqCst);
    }

    /// Marks where a base is cut, and returns the origin. All slots must be locked.
    pub(super) fn cut(&self, folder: Folder, is_followed: bool) -> u64 {
        let mut queue = self.queue.lock();
        self.push_under(&mut queue, Step::Cut { folder, origin: self.origin(), is_followed });
        self.is_kept.store(is_followed, SeqCst);
        self.origin()
    }

    /// Appends to these files from now on. The data must be what they hold.
    pub(super) fn resume(&self, folder: Folder, manifest: Manifest) {
        let mut queue = self.queue.lock();
        self.push_under(&mut queue, Step::Resume { folder, manifest, origin: self.origin() });
        self.is_kept.store(true, SeqCst);
    }

    pub(super) fn push(&self, step: Step) {
        self.push_under(&mut self.queue.lock(), step);
    }

    fn push_under(&self, queue: &mut Queue, step: Step) {
        self.seal(queue);
        queue.steps.push(step);
        // Every file starts in database 0, wherever the last one ended.
        queue.selected_db = None;
        queue.notes.start_file();
        self.wake_writer();
    }

    fn seal(&self, queue: &mut Queue) {
        if !queue.bytes.is_empty() {
            self.count(queue, |queue| queue.notes.write(&mut queue.bytes));
            queue.steps.push(Step::Append { bytes: std::mem::take(&mut queue.bytes), end: self.end() });
        }
    }

    /// All that there is to do, after waiting for some if there is none. `None` waits for ever.
    pub(super) fn take(&self, patience: Option<Duration>) -> Vec<Step> {
        let mut queue = self.queue.lock();
        if queue.steps.is_empty() && queue.bytes.is_empty() {
            match patience {
                Some(patience) => _ = self.filled.wait_for(&mut queue, patience),
                None => self.filled.wait(&mut queue),
            }
        }
        self.seal(&mut queue);
        std::mem::take(&mut queue.steps)
    }

    pub(super) fn note_done_with(&self, bytes: &[u8]) {
        self.unwritten_bytes.fetch_sub(bytes.len() as u64, SeqCst);
    }
}

#[inline]
fn is_message(command: &[u8]) -> bool {
    let starts_with = |start: &[u8]| command.get(..start.len()).is_some_and(|head| head.eq_ignore_ascii_case(start));
    starts_with(b"*3\r\n$7\r\npublish") || starts_with(b"*3\r\n$8\r\nspublish")
}
