//! What a replica of another make or age cannot follow. Redis never says its version, but what it offers tells 8 from 7.
//!
//! Replicas get the log's bytes unchanged, since offsets count them. So commands log what Redis 7.0 understands
//! wherever there is an equivalent, and here an older replica is stopped before whatever has none. It
//! then needs a full sync, which it gets if its format can hold the data.

use std::time::Duration;

use slotwise_rdb::{StreamRevision, Version};
use slotwise_resp::{Limits, Request as Parsed, RequestParser};
use slotwise_store::Keys;

use super::log::Reader;
use crate::client::ReplicaOffer;
use crate::dispatch::{Args, Argument, quoted};

/// What we tell our primary: the Valkey whose commands and files we understand.
pub(super) const ANNOUNCED_VERSION: &str = "9.1.0";

/// What we offer besides: we read RDB 14, and follow the commands of the Redis that writes it.
pub const NEWEST_CAPABILITY: &str = "rdb-14";

// Some of these are only ever passed on from a primary that is not Slotwise.
const OF_VALKEY_9_AND_REDIS_8: &[&str] =
    &["hexpire", "hpexpire", "hexpireat", "hpexpireat", "hpersist", "hgetex", "hsetex", "hgetdel", "msetex"];
const OF_REDIS_8: &[&str] = &["xnack", "xcfgset", "xidmprecord", "xackdel", "xdelex", "delex", "increx", "trimslots"];
const STREAM_OPTIONS_OF_REDIS_8: &[&str] = &["keepref", "delref", "acked", "idmp", "idmpauto"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Server {
    Redis7,
    /// Taken for 8.8. An earlier one refuses a snapshot that is too new for it.
    Redis8,
    Valkey8,
    /// Or a Slotwise without [`NEWEST_CAPABILITY`].
    Valkey9,
}

#[derive(Clone, Copy)]
pub(super) struct OlderDialect {
    server: Server,
    /// Its cluster mode has database 0 alone.
    has_one_database: bool,
}

impl OlderDialect {
    /// `None` for a replica that understands everything.
    pub fn of(offer: &ReplicaOffer, is_cluster: bool) -> Option<Self> {
        let server = match offer.major_version {
            _ if offer.reads_everything => return None,
            Some(9..) => Server::Valkey9,
            Some(_) => Server::Valkey8,
            None if offer.is_redis_8 => Server::Redis8,
            None => Server::Redis7,
        };
        Some(Self { server, has_one_database: is_cluster && server != Server::Valkey9 })
    }

    /// The version in which it can load a snapshot of these keys, or else what is in the way.
    pub fn version_for(self, keys: &Keys<'_>) -> Result<Version, &'static str> {
        if self.has_one_database && keys.used_databases().iter().any(|(db, _)| *db != 0) {
            return Err("a cluster's databases other than 0, which a replica needs Slotwise or Valkey 9 to load");
        }
        match (Version::oldest_for(keys.stream_revision(), keys.has_expiring_fields()), self.server) {
            (version, _) if self.loads_version(version.number()) => Ok(version),
            // It keeps no active times of consumers anyway.
            (Version::Redis11, _) => Ok(Version::Redis10),
            (Version::Valkey80, Server::Redis8) => Ok(Version::Redis12),
            _ if keys.stream_revision() >= StreamRevision::Idempotence => Err(
                "streams with idempotent ids or released entries, which a replica needs this Slotwise or Redis 8.8 to load",
            ),
            _ => Err("hash fields that expire, which a replica needs Slotwise, Valkey 9 or Redis 8 to load"),
        }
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
        let is_redis_8 = self.server == Server::Redis8;
        let is_valkey_9 = self.server == Server::Valkey9;
        let is_among = |word: &[u8], names: &[&str]| names.iter().any(|name| word.is(name));
        match args {
            [] => true,
            [name, ..] if name.is("set") && has_option(3, "ifeq") => is_redis_8 || is_valkey_9,
            [name, _, _, options @ ..] if name.is("set") => {
                is_redis_8 || !options.iter().any(|option| is_among(option, &["ifne", "ifdeq", "ifdne"]))
            }
            [name, _, _, payload, ..] if name.is("restore") || name.is("restore-asking") => self.loads(payload),
            [name, verb, payload, ..] if name.is("function") && verb.is("restore") => self.loads(payload),
            [name, ..] if name.is("geosearchstore") => is_valkey_9 || !has_option(3, "bypolygon"),
            [name, _, options @ ..] if name.is("xadd") || name.is("xtrim") => {
                is_redis_8 || !has_stream_option_of_redis_8(options)
            }
            [name, operator, ..] if name.is("bitop") => is_redis_8 || is_among(operator, &["and", "or", "xor", "not"]),
            [name, ..] if name.is("zunionstore") || name.is("zinterstore") => {
                is_redis_8 || !args.windows(2).any(|pair| pair[0].is("aggregate") && pair[1].is("count"))
            }
            [name, db] if name.is("select") => !self.has_one_database || db.is("0"),
            [name, ..] if name.is("copy") => !self.has_one_database || !has_option(3, "db"),
            [name, ..] if name.is("move") => !self.has_one_database,
            [name, ..] if name.is("delifeq") => is_valkey_9,
            [name, ..] if is_among(name, OF_REDIS_8) => is_redis_8,
            [name, ..] => is_redis_8 || is_valkey_9 || !is_among(name, OF_VALKEY_9_AND_REDIS_8),
        }
    }

    fn loads(self, payload: &[u8]) -> bool {
        let footer = payload.last_chunk::<10>();
        footer.is_some_and(|[low, high, ..]| self.loads_version(u16::from_le_bytes([*low, *high])))
    }

    fn loads_version(self, version: u16) -> bool {
        match self.server {
            Server::Redis7 => version <= 10,
            Server::Redis8 => version <= 14,
            Server::Valkey8 => version <= 11,
            Server::Valkey9 => version <= 11 || version == Version::Valkey80.number(),
        }
    }
}

/// The options end where the id of an `XADD` comes, after which any word may be a field.
fn has_stream_option_of_redis_8(mut options: Args<'_>) -> bool {
    loop {
        options = match options {
            [option, ..] if STREAM_OPTIONS_OF_REDIS_8.iter().any(|name| option.is(name)) => return true,
            [option, rest @ ..] if option.is("nomkstream") => rest,
            [_, b"=" | b"~", _, rest @ ..] if options[0].is("maxlen") || options[0].is("minid") => rest,
            [option, _, rest @ ..] if option.is("maxlen") || option.is("minid") || option.is("limit") => rest,
            _ => return false,
        };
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
            let (mut gate, mut sent) =
                (Gate::new(OlderDialect::of(&ReplicaOffer::default(), false).unwrap()), Vec::new());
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
