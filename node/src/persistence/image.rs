//! One moment of the node's data, written out as an RDB file.

use std::fs::File;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use slotwise_rdb::{Checksum, Version, write};
use slotwise_store::codec::{self, Compression, Format, Output};
use slotwise_store::{Entry, Keys, Snapshot};

use super::KeyDelay;
use super::progress::Share;
use crate::dispatch::compression;
use crate::node::Node;
use crate::replication::Position;
use crate::{clock, process};

pub(super) const HIDDEN_SLOTS_FIELD: &str = "slotwise-hidden-slots";

const PIECE_BYTES: usize = 128 * 1024;

/// Syncing as we go keeps the last sync short, and the page cache from counting against a memory limit.
const SYNC_EVERY_BYTES: usize = 32 << 20;

/// How long the writer runs before it offers its core. Left to the scheduler, it would often lose the core while it
/// holds a lock, and then keep it for a whole tick once an event loop has yielded to it for that lock.
const TURN: Duration = Duration::from_millis(1);

/// A bigger entry is copied under the lock, and compressed after it.
const COMPRESSED_UNDER_LOCK_BYTES: usize = 128;

/// What goes into an image, and how.
#[derive(Clone, Copy)]
pub struct Contents {
    pub version: Version,
    pub has_keys: bool,
    pub has_functions: bool,
}

impl Contents {
    /// In the oldest version that holds it all.
    pub fn everything(keys: &Keys<'_>) -> Self {
        let version = Version::oldest_for(keys.stream_revision(), keys.has_expiring_fields());
        Self { version, has_keys: true, has_functions: true }
    }
}

/// The caller must have released its locks before this is written or dropped.
pub struct Image {
    header: Vec<u8>,
    format: Format,
    snapshot: Snapshot<'static>,
    delay: KeyDelay,
    progress: Share,
}

impl Image {
    /// `keys` holds all locks, and `position` is where the log stands under them.
    pub fn cut(node: &'static Node, keys: &mut Keys<'_>, position: Option<Position>) -> Self {
        Self::cut_with(node, Contents::everything(keys), keys, position)
    }

    pub fn cut_with(node: &'static Node, contents: Contents, keys: &mut Keys<'_>, position: Option<Position>) -> Self {
        let mut header = Vec::new();
        write::header(&mut header, contents.version);
        let mut field = |name: &str, value: &str| write::aux(&mut header, name.as_bytes(), value.as_bytes());
        field("redis-ver", crate::REDIS_VERSION);
        field("slotwise-ver", crate::VERSION);
        field("redis-bits", "64");
        field("ctime", &clock::now_seconds().to_string());
        field("used-mem", &process::used_memory().to_string());
        if let Some(position) = position {
            field("repl-stream-db", &position.db.unwrap_or(0).to_string());
            field("repl-id", &position.id);
            field("repl-offset", &position.offset.to_string());
        }
        if let Some(slots) = node.migrations.hidden_slots_text() {
            field(HIDDEN_SLOTS_FIELD, &slots);
        }
        if contents.has_functions {
            node.scripts.write_libraries(&mut header);
        }
        let format = Format { version: contents.version, compression: compression(&node.settings()) };
        let total_keys = keys.used_databases().iter().map(|(_, counts)| counts.keys).sum();
        Self {
            header,
            format,
            progress: Share::new(&node.persistence.snapshots, total_keys),
            delay: KeyDelay::new(node.settings().rdb_key_save_delay),
            snapshot: node.keyspace.snapshot(keys, |_| contents.has_keys),
        }
    }

    /// A cancellation is an error of the kind `Interrupted`.
    pub fn write_to(self, file: &mut File, is_cancelled: impl Fn() -> bool) -> io::Result<()> {
        let mut unsynced_bytes = 0;
        self.write(|bytes| {
            if is_cancelled() {
                return Err(io::ErrorKind::Interrupted.into());
            }
            unsynced_bytes += bytes.len();
            if unsynced_bytes > SYNC_EVERY_BYTES {
                unsynced_bytes = 0;
                file.sync_data()?;
            }
            file.write_all(bytes)
        })
    }

    /// Passes the file to `send` in pieces, never under a lock.
    pub fn write(mut self, send: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        let mut out = Pieces {
            buffer: self.header,
            format: self.format,
            db: None,
            keys: 0,
            checksum: Checksum::new(),
            send,
            result: Ok(()),
        };
        let mut turn_began = Instant::now();
        let mut deferred = Vec::new();
        while let Some(objects) = self.snapshot.step(|db, entry| {
            self.delay.count_key();
            out.record_or_defer(db, entry, &mut deferred);
        }) {
            for (db, entry) in deferred.drain(..) {
                out.record(db, &entry);
            }
            for (db, entry) in objects {
                self.delay.count_key();
                out.record(db, &entry);
                out.checkpoint();
            }
            out.checkpoint();
            std::mem::replace(&mut out.result, Ok(()))?;
            self.delay.rest(|| {
                out.send_buffer();
                std::mem::replace(&mut out.result, Ok(()))
            })?;
            self.progress.advance_to(out.keys);
            if turn_began.elapsed() > TURN {
                std::thread::yield_now();
                turn_began = Instant::now();
            }
        }
        write::end_marker(&mut out.buffer);
        out.checksum.update(&out.buffer);
        out.buffer.extend_from_slice(&out.checksum.value().to_le_bytes());
        (out.send)(&out.buffer)
    }
}

impl Node {
    /// For a thread that applies another node's writes, between batches. It rests as a client would, and no longer.
    pub fn let_snapshots_keep_up(&self) {
        for _ in (0..100).take_while(|_| self.keyspace.is_congested()) {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

struct Pieces<F> {
    buffer: Vec<u8>,
    format: Format,
    db: Option<u32>,
    keys: usize,
    checksum: Checksum,
    send: F,
    /// After an error, what follows is thrown away.
    result: io::Result<()>,
}

impl<F: FnMut(&[u8]) -> io::Result<()>> Pieces<F> {
    fn send_buffer(&mut self) {
        if self.result.is_ok() {
            self.checksum.update(&self.buffer);
            self.result = (self.send)(&self.buffer);
        }
        self.buffer.clear();
    }

    fn record_or_defer(&mut self, db: u32, entry: &Entry, deferred: &mut Vec<(u32, Entry)>) {
        if self.format.compression == Compression::Lzf && entry.memory_usage(0) > COMPRESSED_UNDER_LOCK_BYTES {
            deferred.push((db, entry.clone()));
        } else {
            self.record(db, entry);
        }
    }

    fn record(&mut self, db: u32, entry: &Entry) {
        self.keys += 1;
        if self.db.replace(db) != Some(db) {
            write::select_db(&mut self.buffer, db.into());
        }
        if entry.object().is_some() {
            codec::write_record(self, entry)
        } else {
            codec::write_record(&mut (&mut self.buffer, self.format), entry)
        }
    }
}

impl<F: FnMut(&[u8]) -> io::Result<()>> Output for Pieces<F> {
    fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.buffer
    }

    fn format(&self) -> Format {
        self.format
    }

    fn checkpoint(&mut self) {
        if self.buffer.len() >= PIECE_BYTES {
            self.send_buffer();
        }
    }
}
