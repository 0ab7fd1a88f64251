//! What a replica older than Valkey 9 cannot follow. Redis never says its version, so it counts as 7.0.
//!
//! Replicas get the log's bytes unchanged, since offsets count them. So commands log what Redis 7.0 understands
//! wherever there is an equivalent, and here an older replica is stopped before whatever has none. It
//! then needs a full sync, which it gets if its format can hold the data.

use std::time::Duration;

use slotwise_resp::{Limits, Request as Parsed, RequestParser};
use slotwise_store::Keys;

use super::log::Reader;
use crate::dispatch::{Args, Argument, quoted};

/// What we tell our primary: the Valkey whose commands and files we understand.
pub(super) const ANNOUNCED_VERSION: &str = "9.1.0";

/// Some of these are only ever passed on from a primary that is not Slotwise.
const NEWER_COMMANDS: &[&str] =
    &["hexpire", "hpexpire", "hexpireat", "hpexpireat", "hpersist", "hgetex", "hsetex", "hgetdel", "msetex", "delifeq"];

#[derive(Clone, Copy)]
pub(super) struct OlderDialect {
    newest_rdb_version: u16,
    /// Its cluster mode has database 0 alone.
    has_one_database: bool,
}

impl OlderDialect {
    /// `None` for a replica that understands everything.
    pub fn of(major_version: Option<u32>, is_cluster: bool) -> Option<Self> {
        let newest_rdb_version = match major_version {
            Some(9..) => return None,
            Some(_) => 11,
            None => 10,
        };
        Some(Self { newest_rdb_version, has_one_database: is_cluster })
    }

    /// What it could not load in a snapshot of these keys.
    pub fn obstacle_in_data(self, keys: &Keys<'_>) -> Option<&'static str> {
        if keys.has_expiring_fields() {
            return Some("hash fields that expire");
        }
        let uses_others = self.has_one_database && keys.used_databases().iter().any(|(db, _)| *db != 0);
        uses_others.then_some("a cluster's databases other than 0")
    }

    /// Whether it could follow the next so many bytes, and whatever comes with them.
    pub fn can_follow(self, reader: &Reader, mut left_bytes: u64) -> bool {
        let (mut gate, mut bytes) = (Gate::new(self), Vec::new());
        while left_bytes > 0 && reader.read(&mut bytes, Duration::ZERO).is_some() {
            left_bytes = left_bytes.saturating_sub(bytes.len() as u64);
            if gate.pass(&mut bytes).is_err() {
                return false;
            }
            bytes.clear();
        }
        true
    }

    fn understands(self, args: Args<'_>) -> bool {
        let has_option = |first: usize, option: &str| args.iter().skip(first).any(|word| word.is(option));
        match *args {
            [] => true,
            [name, ..] if name.is("set") => !has_option(3, "ifeq"),
            [name, _, _, payload, ..] if name.is("restore") || name.is("restore-asking") => self.loads(payload),
            [name, verb, payload, ..] if name.is("function") && verb.is("restore") => self.loads(payload),
            [name, ..] if name.is("geosearchstore") => !has_option(3, "bypolygon"),
            [name, db] if name.is("select") => !self.has_one_database || db.is("0"),
            [name, ..] if name.is("copy") => !self.has_one_database || !has_option(3, "db"),
            [name, ..] if name.is("move") => !self.has_one_database,
            [name, ..] => !NEWER_COMMANDS.iter().any(|newer| name.is(newer)),
        }
    }

    fn loads(self, payload: &[u8]) -> bool {
        let footer = payload.last_chunk::<10>();
        footer.is_some_and(|[low, high, ..]| u16::from_le_bytes([*low, *high]) <= self.newest_rdb_version)
    }
}

/// Lets a stream through, a whole command at a time, up to the first that the replica would not understand.
pub(super) struct Gate {
    dialect: OlderDialect,
    parser: RequestParser,
    unfinished: Vec<u8>,
}

impl Gate {
    pub fn new(dialect: OlderDialect) -> Self {
        Self { dialect, parser: RequestParser::default(), unfinished: Vec::new() }
    }

    /// Replaces the stream's next bytes with those that may be sent. An error names the command that follows them.
    pub fn pass(&mut self, bytes: &mut Vec<u8>) -> Result<(), String> {
        self.unfinished.append(bytes);
        let (mut passed, mut args) = (0, Vec::new());
        let verdict = loop {
            args.clear();
            match self.parser.parse(&self.unfinished[passed..], Limits::TRUSTED, &mut args) {
                Ok(Parsed::Incomplete) => break Ok(()),
                Ok(Parsed::InPlace { length }) if self.dialect.understands(&args) => passed += length,
                _ => break Err(args.first().map_or("a command".to_owned(), |name| quoted(name).to_uppercase())),
            }
        };
        drop(args);
        if passed > 0 {
            let rest = self.unfinished.split_off(passed);
            *bytes = std::mem::replace(&mut self.unfinished, rest);
        }
        verdict
    }
}

#[cfg(test)]
mod tests {
    use slotwise_resp::encode_request;

    use super::*;

    #[test]
    fn all_before_a_newer_command_passes_however_the_stream_is_cut() {
        let mut stream = Vec::new();
        encode_request(&mut stream, &["SET", "hpersist", "ifeq"]);
        let known = stream.clone();
        encode_request(&mut stream, &["hpersist", "key", "FIELDS", "1", "field"]);
        for piece in [1, 7, 1000] {
            let (mut gate, mut sent) = (Gate::new(OlderDialect::of(None, false).unwrap()), Vec::new());
            let verdict: Result<(), String> = stream.chunks(piece).try_for_each(|bytes| {
                let mut bytes = bytes.to_vec();
                let verdict = gate.pass(&mut bytes);
                sent.append(&mut bytes);
                verdict
            });
            assert_eq!((&sent, verdict), (&known, Err("HPERSIST".to_owned())));
        }
    }
}
