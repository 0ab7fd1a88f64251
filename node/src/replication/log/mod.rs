//! The one log: Redis's replication stream, byte for byte.
//!
//! Writers append while they hold their slots' locks, so the log's order is the order in which things happened.
//! Replicas read it by offset. Slot migrations get copies of their slots' commands through taps. Until the first of
//! either appears nothing is kept, and the offset stays at 0. The append-only file gets its copy through the journal.

mod backlog;
mod effects;
mod history;
mod reader;
mod tap;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::{Condvar, Mutex};
use slotwise_config::Settings;
use slotwise_resp::encode_request;

use self::backlog::Backlog;
pub use self::effects::{EXEC, Effects, MULTI, select};
pub use self::history::{Position, parse_id};
use self::reader::Cursor;
pub(super) use self::reader::{READ_BYTES, Reader};
pub use self::tap::Tap;
use self::tap::TapState;
use crate::id::random_id;
use crate::persistence::aof::{Journal, Place};

/// What may pile up for one reader or tap if `client-output-buffer-limit` sets no limit.
const DEFAULT_LAG_LIMIT_BYTES: u64 = 4 << 30;

/// For `INFO`.
pub struct Summary {
    pub id: String,
    pub parent: Option<(String, u64)>,
    /// The offsets that the backlog holds, if there is one.
    pub held: Option<Range<u64>>,
}

pub struct Log {
    state: Mutex<State>,
    grown: Condvar,
    journal: Arc<Journal>,
    offset: AtomicU64,
    /// Whether there is a backlog or a tap. It turns true only while all slots are locked.
    is_read: AtomicBool,
    has_news: AtomicBool,
}

#[derive(Default)]
struct State {
    id: String,
    /// The history that this one branched from, and where.
    parent: Option<(String, u64)>,
    backlog: Option<Backlog>,
    selected_db: Option<u32>,
    kept_bytes: u64,
    lag_limit_bytes: u64,
    last_subscriber: u64,
    readers: Vec<Cursor>,
    /// The last write that was too big to count as lag: no replica could have kept it within the limit.
    excused: Range<u64>,
    taps: Vec<TapState>,
}

impl State {
    #[inline]
    fn end(&self) -> u64 {
        self.backlog.as_ref().map_or(0, Backlog::end)
    }

    fn position(&self) -> Position {
        Position { id: self.id.clone(), offset: self.end(), db: self.selected_db }
    }

    #[inline]
    fn place(&self) -> Option<Place<'_>> {
        self.backlog.as_ref().map(|backlog| Place { id: &self.id, offset: backlog.end(), db: self.selected_db })
    }

    fn next_subscriber(&mut self) -> u64 {
        self.last_subscriber += 1;
        self.last_subscriber
    }
}

impl Log {
    pub fn new(settings: &Settings, journal: Arc<Journal>) -> Self {
        let state = Mutex::new(State { id: random_id(), ..State::default() });
        let (grown, offset, is_read, has_news) = Default::default();
        let log = Self { state, grown, journal, offset, is_read, has_news };
        log.apply_settings(settings);
        log
    }

    pub fn apply_settings(&self, settings: &Settings) {
        let mut state = self.state.lock();
        state.kept_bytes = settings.repl_backlog_size;
        state.lag_limit_bytes = match settings.client_output_buffer_limit.replica.hard_bytes {
            0 => DEFAULT_LAG_LIMIT_BYTES,
            limit => limit.max(settings.repl_backlog_size),
        };
    }

    #[inline]
    pub fn is_read(&self) -> bool {
        self.is_read.load(SeqCst)
    }

    pub fn offset(&self) -> u64 {
        self.offset.load(SeqCst)
    }

    /// Takes the effects, and returns the offset after them. With `is_atomic`, replicas apply all or none.
    pub fn append(&self, effects: &mut Effects, is_atomic: bool) -> u64 {
        let mut state = self.state.lock();
        let State { backlog, selected_db, taps, lag_limit_bytes, .. } = &mut *state;
        if let Some(backlog) = backlog {
            let is_wrapped = is_atomic && effects.iter().len() > 1;
            if is_wrapped {
                backlog.append(MULTI);
            }
            for effect in effects.iter() {
                select(selected_db, effect.db, |command| backlog.append(command));
                backlog.append(effect.bytes);
            }
            if is_wrapped {
                backlog.append(EXEC);
            }
        }
        taps.retain_mut(|TapState { slots, bytes, selected_db, .. }| {
            for effect in effects.iter().filter(|effect| effect.slot.is_some_and(|slot| slots.contains(slot))) {
                select(selected_db, effect.db, |command| bytes.extend_from_slice(command));
                bytes.extend_from_slice(effect.bytes);
            }
            bytes.len() as u64 <= *lag_limit_bytes
        });
        self.journal.append(effects, is_atomic, state.place());
        effects.clear();
        self.settle(&mut state)
    }

    /// Takes effects that are for the append-only file alone.
    pub fn append_local(&self, effects: &mut Effects, is_atomic: bool) {
        self.journal.append(effects, is_atomic, None);
        effects.clear();
        self.has_news.store(true, std::sync::atomic::Ordering::Release);
    }

    /// Has the append-only file record the present offset, which pings move without a write.
    pub fn note_position(&self) {
        if let Some(place) = self.state.lock().place() {
            self.journal.note_place(Some(place));
        }
    }

    /// Appends a command that concerns no key, and sends it at once. The caller must be a primary.
    pub fn announce(&self, arguments: &[&[u8]]) -> u64 {
        let mut command = Vec::new();
        encode_request(&mut command, arguments);
        let mut state = self.state.lock();
        state.backlog.iter_mut().for_each(|backlog| backlog.append(&command));
        // A ping with an argument says which slots are hidden, which must outlast a restart.
        if matches!(arguments, [b"PING", _]) {
            self.journal.append_notice(&command, state.place());
            self.journal.wake_writer();
        }
        let offset = self.settle(&mut state);
        self.grown.notify_all();
        offset
    }

    /// Appends our primary's bytes, after which its stream is in database `db`, and takes their effects here.
    pub fn relay(&self, bytes: &[u8], db: u32, effects: &mut Effects) {
        let mut state = self.state.lock();
        state.backlog.iter_mut().for_each(|backlog| backlog.append(bytes));
        state.selected_db = Some(db);
        self.journal.append(effects, true, state.place());
        effects.clear();
        self.settle(&mut state);
    }

    /// Wakes the readers. Writers call it after a batch, not after each command.
    #[inline]
    pub fn flush(&self) {
        if self.has_news.load(SeqCst) && self.has_news.swap(false, SeqCst) {
            self.grown.notify_all();
            self.journal.wake_writer();
        }
    }

    /// Drops the readers that lag too far, and the bytes that nobody needs.
    #[inline]
    fn settle(&self, state: &mut State) -> u64 {
        let (before, end, limit_bytes) = (self.offset(), state.end(), state.lag_limit_bytes);
        if end.saturating_sub(before) > limit_bytes / 2 {
            state.excused = before..end;
        }
        state.readers.retain(|cursor| cursor.lag_bytes(end, &state.excused) <= cursor.limit_bytes(limit_bytes));
        let needed =
            state.readers.iter().map(|cursor| cursor.offset).fold(end.saturating_sub(state.kept_bytes), u64::min);
        state.backlog.iter_mut().for_each(|backlog| backlog.discard_before(needed));
        self.offset.store(end, std::sync::atomic::Ordering::Release);
        self.has_news.store(true, std::sync::atomic::Ordering::Release);
        end
    }

    /// `None` until there has been a replica or a primary.
    pub fn position(&self) -> Option<Position> {
        let state = self.state.lock();
        state.backlog.is_some().then(|| state.position())
    }

    pub fn summary(&self) -> Summary {
        let state = self.state.lock();
        let held = state.backlog.as_ref().map(|backlog| backlog.start()..backlog.end());
        Summary { id: state.id.clone(), parent: state.parent.clone(), held }
    }

    /// What is held only for readers and taps. Evicting keys to make room for it would add to it.
    pub fn excess_bytes(&self) -> usize {
        let state = self.state.lock();
        let held = state.backlog.as_ref().map_or(0, |backlog| backlog.end() - backlog.start());
        held.saturating_sub(state.kept_bytes) as usize
            + state.taps.iter().map(|tap| tap.bytes.capacity()).sum::<usize>()
    }
}
