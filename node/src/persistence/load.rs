//! Loading an RDB file or stream into an empty keyspace.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Instant;

use slotwise_config::Settings;
use slotwise_rdb::{KeyRecord, Reader, Record};
use slotwise_resp::number::parse_integer;
use slotwise_store::codec::{self, DecodeError};
use slotwise_store::{Key, Keys, LockSet};
use tracing::{error, info, warn};

use super::KeyDelay;
use super::image::HIDDEN_SLOTS_FIELD;
use crate::clock;
use crate::dispatch::{access_clock, database_count, packings};
use crate::io_error::invalid_data;
use crate::migration::Visibility;
use crate::node::Node;
use crate::replication::{Position, parse_id};
use crate::scripting::{Collision, TRUSTED_LOAD_PATIENCE};

const PROGRESS_EVERY_KEYS: u64 = 1024;

#[derive(Debug, Default)]
pub struct Loaded {
    pub keys: u64,
    pub stream_db: Option<u32>,
    id: Option<String>,
    offset: Option<u64>,
}

impl Loaded {
    /// Where the log stood at the snapshot, if that says so.
    pub fn position(self) -> Option<Position> {
        Some(Position { id: self.id?, offset: self.offset?, db: self.stream_db })
    }
}

/// Loads the RDB file if there is one. A damaged file ends the process: serving a part of it would lose the rest.
pub fn load_snapshot(node: &'static Node) {
    let (settings, started) = (node.settings(), Instant::now());
    let path = settings.dir.join(&settings.dbfilename);
    let loaded = match File::open(&path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return,
        file => file.and_then(|file| {
            node.persistence.total_bytes_to_load.store(file.metadata()?.len(), SeqCst);
            load(node, BufReader::with_capacity(256 * 1024, file), || {})
        }),
    };
    match loaded {
        Ok(loaded) => {
            info!("DB loaded from disk: {} keys in {:.3} seconds", loaded.keys, started.elapsed().as_secs_f64());
            let _locks = node.keyspace.lock(LockSet::ALL);
            node.log.restart_at(loaded.position());
        }
        Err(cause) => {
            error!("Cannot load {}, which is left as it is: {cause}", path.display());
            std::process::exit(1);
        }
    }
}

/// Expired keys are loaded too, so that they are removed the usual way, and replicas hear of it.
pub fn load(node: &'static Node, source: impl BufRead, mut progress: impl FnMut()) -> io::Result<Loaded> {
    let (settings, now_ms) = (node.settings(), clock::now_ms());
    let (mut reader, mut loaded) = (Reader::new(source).map_err(invalid_data)?, Loaded::default());
    let mut delay = KeyDelay::new(settings.key_load_delay);
    loop {
        let offset = reader.offset();
        let result = match reader.next_record().map_err(invalid_data)? {
            None => {
                node.persistence.loaded_keys.store(loaded.keys, Relaxed);
                return Ok(loaded);
            }
            Some(Record::Aux { name, value }) => read_field(node, name, value, &mut loaded),
            Some(Record::Function(source)) => {
                let name = node.scripts.load_library(source, Collision::Refuse, TRUSTED_LOAD_PATIENCE);
                name.map(drop).map_err(|cause| format!("a function library: {}", cause.as_str().escape_debug()))
            }
            Some(Record::Key(record)) => {
                loaded.keys += 1;
                delay.count_key();
                store(node, &settings, &record, now_ms).map_err(|cause| {
                    format!("key \"{}\": {cause}", record.key[..record.key.len().min(128)].escape_ascii())
                })
            }
        };
        result.map_err(|cause| invalid_data(format!("at offset {offset}: {cause}")))?;
        node.persistence.loaded_bytes.store(offset, Relaxed);
        delay.rest(|| {
            progress();
            io::Result::Ok(())
        })?;
        if loaded.keys % PROGRESS_EVERY_KEYS == 0 {
            progress();
        }
    }
}

/// Reads a snapshot through and keeps nothing, to learn whether it is sound before data is given up for it.
pub fn check(node: &Node, source: impl BufRead, mut progress: impl FnMut()) -> io::Result<()> {
    let (settings, mut reader) = (node.settings(), Reader::new(source).map_err(invalid_data)?);
    while let Some(record) = reader.next_record().map_err(invalid_data)? {
        if let Record::Key(record) = record {
            database_of(&record, &settings).map_err(|cause| invalid_data(format!("a key: {cause}")))?;
        }
        progress();
    }
    Ok(())
}

fn database_of(record: &KeyRecord<'_>, settings: &Settings) -> Result<u32, String> {
    let count = database_count(settings);
    let db = u32::try_from(record.db).ok().filter(|db| *db < count);
    db.ok_or_else(|| format!("it is in database {}, and this node has only {count}", record.db))
}

fn read_field(node: &Node, name: &[u8], value: &[u8], loaded: &mut Loaded) -> Result<(), String> {
    match name {
        b"repl-stream-db" => {
            let db = parse_integer(value).and_then(|db| u32::try_from(db).ok());
            loaded.stream_db = db.filter(|db| *db < database_count(&node.settings()));
        }
        b"repl-offset" => loaded.offset = parse_integer(value).and_then(|offset| offset.try_into().ok()),
        Record::MODULE_DATA => {
            warn!("Leaving out what the module \"{}\" has stored apart from keys", value.escape_ascii());
        }
        b"repl-id" => loaded.id = parse_id(value),
        _ if name == HIDDEN_SLOTS_FIELD.as_bytes() && node.cluster.is_some() => {
            let visibility = Visibility::hiding(value).ok_or("the list of hidden slots is malformed")?;
            node.migrations.apply_visibility(&mut node.keyspace.lock(LockSet::ALL), &visibility);
        }
        _ => {}
    }
    Ok(())
}

fn store(node: &Node, settings: &Settings, record: &KeyRecord<'_>, now_ms: i64) -> Result<(), String> {
    let db = database_of(record, settings)?;
    let value = match codec::decode(record.value, packings(settings)) {
        Err(DecodeError::Empty) => return Ok(()),
        value => value.map_err(|cause| cause.to_string())?,
    };
    let (key, clock) = (Key::new(record.key), access_clock(settings));
    let mut keys = node.keyspace.lock(LockSet::slot(key.slot));
    (keys.db, keys.now_ms, keys.clock, keys.known_key) = (db, now_ms, Some(clock), Some(key));
    if keys.contains(record.key) {
        return Err("it occurs twice".into());
    }
    let entry = keys.put(record.key, value, record.expires_at_ms);
    if let Some(access) = clock.restored(record.idle_seconds, record.frequency, now_ms) {
        entry.set_access(access);
    }
    Ok(())
}

impl Node {
    /// Forgets all data and its history. `keys` holds all locks.
    pub fn discard_data(&self, keys: &mut Keys<'_>) {
        self.aof.journal.detach();
        self.interest.watches.touch_where(|_, _| true);
        self.interest.tracking.invalidate_all();
        keys.flush(None, true);
        drop(self.scripts.take_libraries());
        self.migrations.show_all(keys);
        self.log.restart_at(None);
        self.void_confirmations();
    }
}
