//! The commands of a replication stream, as changes.
//!
//! A command is in the stream because it took effect, so its conditions (`NX`, `IFEQ`) are known to hold. Any command
//! that is not named here writes the key that is its first argument.

use bytes::Bytes;
use slotwise_rdb::dump;
use slotwise_resp::number::{parse_integer, parse_unsigned};

use super::change::{Change, Kind};
use super::streams;
use crate::target::{Key, NEVER, Write};

pub type Args<'a> = &'a [&'a [u8]];

pub enum Obstacle {
    /// Only a new snapshot shows what this command did.
    NeedsSnapshot(String),
    Script,
}

pub struct Translator {
    pub db: u64,
    pub now_ms: i64,
}

impl Translator {
    pub fn translate(&mut self, args: Args<'_>) -> Result<Vec<Change>, Obstacle> {
        let Some((name, rest)) = args.split_first() else { return Ok(Vec::new()) };
        let name = String::from_utf8_lossy(name).to_ascii_uppercase();
        let changes = match (name.as_str(), rest) {
            ("PING" | "REPLCONF" | "MULTI" | "EXEC" | "PUBLISH" | "SPUBLISH" | "SCRIPT", _) => Some(Vec::new()),
            ("EVAL" | "EVALSHA" | "FCALL", _) => return Err(Obstacle::Script),
            ("CLUSTER", [verb, ..]) => (!is(verb, "FLUSHSLOT")).then(Vec::new),
            ("SWAPDB" | "SFLUSH" | "TRIMSLOTS", _) => None,
            ("SELECT", [db]) => parse_unsigned(db).map(|db| {
                self.db = db;
                Vec::new()
            }),
            ("FLUSHALL", _) => Some(vec![Change::Flush(None)]),
            ("FLUSHDB", _) => Some(vec![Change::Flush(Some(self.db))]),
            ("FUNCTION", _) => function(rest),
            ("XADD" | "XTRIM", [key, ..]) => {
                let mut changes = Vec::new();
                streams::for_a_client(args, |args| changes.push(self.write(key, args, Kind::Update, NEVER)))
                    .map(|()| changes)
            }
            _ if name.starts_with("FT.") || name.starts_with("_FT.") => Some(vec![Change::ModuleData("search")]),
            _ => self.of_several_keys(&name, args).or_else(|| self.of_one_key(&name, args).map(|change| vec![change])),
        };
        changes.ok_or(Obstacle::NeedsSnapshot(name))
    }

    fn of_one_key(&self, name: &str, args: Args<'_>) -> Option<Change> {
        let update = |key: &[u8], deadline_ms| Some(self.write(key, args, Kind::Update, deadline_ms));
        match (name, &args[1..]) {
            ("SET", [key, value, options @ ..]) => Some(self.set(key, value, options)),
            ("SETEX", [key, time, value]) => Some(self.set(key, value, &[b"EX", time])),
            ("PSETEX", [key, time, value]) => Some(self.set(key, value, &[b"PX", time])),
            // The target may be too old for the payload.
            ("RESTORE" | "RESTORE-ASKING", [key, ..]) => Some(Change::Fetch(self.key(key))),
            ("EXPIRE" | "HEXPIRE", [key, time, ..]) => update(key, self.deadline_ms(b"EX", time)?),
            ("PEXPIRE" | "HPEXPIRE", [key, time, ..]) => update(key, self.deadline_ms(b"PX", time)?),
            ("EXPIREAT" | "HEXPIREAT", [key, time, ..]) => update(key, self.deadline_ms(b"EXAT", time)?),
            ("PEXPIREAT" | "HPEXPIREAT", [key, time, ..]) => update(key, self.deadline_ms(b"PXAT", time)?),
            ("GETEX" | "HGETEX" | "HSETEX", [key, options @ ..]) => {
                let (before, after) = around_fields(options, if name == "HSETEX" { 2 } else { 1 });
                let mut pairs = before.windows(2).chain(after.windows(2));
                update(key, pairs.find_map(|pair| self.deadline_ms(pair[0], pair[1])).unwrap_or(NEVER))
            }
            ("DELEX" | "DELIFEQ", [key, ..]) => Some(Change::Delete(self.key(key))),
            ("HDEL", [key, ..]) => Some(self.write(key, args, Kind::DeleteFields, NEVER)),
            ("XGROUP" | "PFDEBUG", [_, key, ..]) | (_, [key, ..]) => update(key, NEVER),
            _ => None,
        }
    }

    fn of_several_keys(&self, name: &str, args: Args<'_>) -> Option<Vec<Change>> {
        let store = |key: &[u8], read: Args<'_>| self.combine(args, &[key], read, Vec::new());
        let update = |args: Args<'_>| self.write(args[1], args, Kind::Update, NEVER);
        let set_all = |pairs: Args<'_>, options: Args<'_>| -> Vec<Change> {
            pairs.as_chunks().0.iter().map(|[key, value]| self.set(key, value, options)).collect()
        };
        let pop_and_push =
            |from: &[u8], to: &[u8], pop: &[u8]| self.combine(args, &[to, from], &[from], vec![update(&[pop, from])]);
        Some(match (name, &args[1..]) {
            ("DEL" | "UNLINK", keys) => keys.iter().map(|key| Change::Delete(self.key(key))).collect(),
            ("MSET" | "MSETNX", pairs) => set_all(pairs, &[]),
            ("MSETEX", [count, rest @ ..]) => {
                let (pairs, options) = rest.split_at_checked(number(count)?.checked_mul(2)?)?;
                set_all(pairs, options)
            }
            ("SMOVE", [from, to, member]) => vec![update(&[b"SREM", from, member]), update(&[b"SADD", to, member])],
            ("RPOPLPUSH", [from, to]) => vec![pop_and_push(from, to, b"RPOP")],
            ("LMOVE", [from, to, end, _]) => {
                vec![pop_and_push(from, to, if is(end, "LEFT") { b"LPOP" } else { b"RPOP" })]
            }
            ("RENAME" | "RENAMENX", [from, to]) if from == to => Vec::new(),
            ("RENAME" | "RENAMENX", [from, to]) => vec![store(to, &[from]), Change::Delete(self.key(from))],
            ("MOVE", [key, db, ..]) => vec![Change::Delete(self.key(key)), self.fetch_in(db, key)?],
            ("COPY", [from, to, options @ ..]) => match value_of(options, "DB") {
                Some(db) => vec![self.fetch_in(db, to)?],
                None => vec![store(to, &[from])],
            },
            ("SUNIONSTORE" | "SINTERSTORE" | "SDIFFSTORE" | "PFMERGE", [to, read @ ..])
            | ("BITOP", [_, to, read @ ..]) => {
                vec![store(to, read)]
            }
            ("ZUNIONSTORE" | "ZINTERSTORE" | "ZDIFFSTORE", [to, count, rest @ ..]) => {
                vec![store(to, rest.get(..number(count)?)?)]
            }
            ("ZRANGESTORE" | "GEOSEARCHSTORE", [to, from, ..]) => vec![store(to, &[from])],
            // Patterns can reach any key.
            ("SORT", [_, options @ ..]) => vec![Change::Fetch(self.key(destination(options)?))],
            ("GEORADIUS", [_, _, _, _, _, options @ ..]) | ("GEORADIUSBYMEMBER", [_, _, _, _, options @ ..]) => {
                vec![Change::Fetch(self.key(destination(options)?))]
            }
            // It only fills the cache of a count.
            ("PFCOUNT", _) => Vec::new(),
            _ => return None,
        })
    }

    fn set(&self, key: &[u8], value: &[u8], options: Args<'_>) -> Change {
        let (mut args, mut kind, mut deadline_ms) = (vec![b"SET".as_slice(), key, value], Kind::Overwrite, NEVER);
        let mut options = options.iter().copied();
        while let Some(option) = options.next() {
            if is(option, "KEEPTTL") {
                args.push(option);
                kind = Kind::Update;
            } else if !["NX", "XX", "GET"].iter().any(|flag| is(option, flag))
                && let Some(time) = options.next()
                && let Some(time_ms) = self.deadline_ms(option, time)
            {
                args.extend([option, time]);
                deadline_ms = time_ms;
            }
        }
        self.write(key, &args, kind, deadline_ms)
    }

    /// If it cannot be replayed, the first written key is fetched, after the changes that stand in for the others.
    fn combine(&self, args: Args<'_>, written: Args<'_>, read: Args<'_>, mut otherwise: Vec<Change>) -> Change {
        let keys = |names: Args<'_>| names.iter().map(|name| self.key(name)).collect();
        let write = Write::new(self.key(written[0]), args);
        otherwise.push(Change::Fetch(write.key.clone()));
        Change::Combine { write, written: keys(written), read: keys(read), otherwise }
    }

    fn write(&self, key: &[u8], args: Args<'_>, kind: Kind, deadline_ms: i64) -> Change {
        Change::Write { write: Write::new(self.key(key), args), kind, deadline_ms }
    }

    fn fetch_in(&self, db: &[u8], key: &[u8]) -> Option<Change> {
        Some(Change::Fetch(Key { db: parse_unsigned(db)?, ..self.key(key) }))
    }

    fn key(&self, name: &[u8]) -> Key {
        Key { db: self.db, name: Bytes::copy_from_slice(name) }
    }

    /// `None` unless the option is one of `EX`, `PX`, `EXAT` and `PXAT`.
    fn deadline_ms(&self, option: &[u8], time: &[u8]) -> Option<i64> {
        let units = [("EX", 1000, self.now_ms), ("PX", 1, self.now_ms), ("EXAT", 1000, 0), ("PXAT", 1, 0)];
        let (_, unit_ms, origin_ms) = units.into_iter().find(|(name, ..)| is(option, name))?;
        Some(parse_integer(time)?.saturating_mul(unit_ms).saturating_add(origin_ms))
    }
}

fn function(args: Args<'_>) -> Option<Vec<Change>> {
    let (verb, rest) = args.split_first()?;
    Some(match (verb.to_ascii_uppercase().as_slice(), rest) {
        (b"LOAD", [.., code]) => vec![Change::LoadLibrary(code.to_vec())],
        (b"DELETE", [name]) => vec![Change::DeleteLibrary(Some(String::from_utf8_lossy(name).into()))],
        (b"FLUSH", _) => vec![Change::DeleteLibrary(None)],
        (b"RESTORE", [payload, policy @ ..]) => {
            let flush = policy.iter().any(|policy| is(policy, "FLUSH")).then_some(Change::DeleteLibrary(None));
            let libraries = dump::functions(payload).ok()?;
            flush.into_iter().chain(libraries.iter().map(|code| Change::LoadLibrary(code.to_vec()))).collect()
        }
        _ => return None,
    })
}

/// The key after the last `STORE` or `STOREDIST`. A pattern that reads the same is passed over.
fn destination<'a>(options: Args<'a>) -> Option<&'a [u8]> {
    let (mut options, mut found) = (options.iter().copied(), None);
    while let Some(option) = options.next() {
        if is(option, "STORE") || is(option, "STOREDIST") {
            found = options.next();
        } else if is(option, "BY") || is(option, "GET") {
            options.next();
        }
    }
    found
}

/// The options before and after a `FIELDS` clause, in which each field takes `width` arguments.
fn around_fields(options: Args<'_>, width: usize) -> (Args<'_>, Args<'_>) {
    let (before, clause) =
        options.split_at(options.iter().position(|word| is(word, "FIELDS")).unwrap_or(options.len()));
    let length = clause.get(1).and_then(|count| number(count)?.checked_mul(width)?.checked_add(2));
    (before, length.and_then(|length| clause.get(length..)).unwrap_or_default())
}

fn value_of<'a>(options: Args<'a>, name: &str) -> Option<&'a [u8]> {
    options.windows(2).rfind(|pair| is(pair[0], name)).map(|pair| pair[1])
}

fn number(text: &[u8]) -> Option<usize> {
    parse_unsigned(text)?.try_into().ok()
}

pub fn is(word: &[u8], name: &str) -> bool {
    word.eq_ignore_ascii_case(name.as_bytes())
}
