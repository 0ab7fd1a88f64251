//! Reads whole keys from a source, each with the offset at which it had that value.

use slotwise_rdb::Decoder;
use slotwise_resp::encode_request;

use super::source::Source;
use crate::Error;
use crate::server::{Connection, Info, Position, Reply, nonsense};
use crate::snapshot::{self, Item};
use crate::target::{Key, Profile};

/// `MULTI`, three commands and `EXEC`.
const REPLIES_PER_KEY: usize = 5;

pub struct Fetcher {
    connection: Connection,
    /// Before Redis 7.0 a server tells only how long a key has left.
    tells_deadlines: bool,
    db: u64,
}

pub struct Fetched {
    pub key: Key,
    pub position: Position,
    /// Empty if there is no such key.
    pub items: Vec<Item>,
}

struct Dump {
    key: Key,
    position: Position,
    payload: Option<Vec<u8>>,
    expires_at_ms: Option<i64>,
}

impl Fetcher {
    pub async fn open(source: &mut Source) -> Result<Self, Error> {
        let mut connection = source.connect().await?;
        let tells_deadlines = connection.info().await?.major_version() >= 7;
        Ok(Self { connection, tells_deadlines, db: 0 })
    }

    /// At least one key, and all of one database.
    pub async fn fetch(&mut self, keys: &[Key], target: Profile) -> Result<Vec<Fetched>, Error> {
        if keys[0].db != self.db {
            self.connection.call(&["SELECT", &keys[0].db.to_string()]).await?;
            self.db = keys[0].db;
        }
        let mut requests = Vec::new();
        for Key { name, .. } in keys {
            let expiry = if self.tells_deadlines { "PEXPIRETIME" } else { "PTTL" };
            encode_request(&mut requests, &["MULTI"]);
            encode_request(&mut requests, &[b"DUMP".as_slice(), name]);
            encode_request(&mut requests, &[expiry.as_bytes(), name]);
            encode_request(&mut requests, &["INFO", "replication"]);
            encode_request(&mut requests, &["EXEC"]);
        }
        let replies = self.connection.pipeline(&requests, keys.len() * REPLIES_PER_KEY).await?;
        let dumps = self.read(keys, replies, target.clock.now_ms())?;
        let unpack = move || dumps.into_iter().map(|dump| dump.unpack(target)).collect::<Result<Vec<_>, _>>();
        tokio::task::spawn_blocking(unpack).await.map_err(|cause| Error::Unsupported(cause.to_string()))?
    }

    fn read(&self, keys: &[Key], replies: Vec<Reply>, now_ms: i64) -> Result<Vec<Dump>, Error> {
        for reply in replies.iter().flat_map(|reply| [reply].into_iter().chain(reply.elements())) {
            if let Reply::Error(reply) = reply {
                return Err(self.connection.refused("to DUMP a key", reply.clone()));
            }
        }
        let results = replies.into_iter().skip(REPLIES_PER_KEY - 1).step_by(REPLIES_PER_KEY);
        let read = |(key, results): (&Key, Reply)| {
            let Reply::List(results) = results else { return None };
            let [payload, Reply::Integer(time_ms), info] = <[Reply; 3]>::try_from(results).ok()? else { return None };
            let origin_ms = if self.tells_deadlines { 0 } else { now_ms };
            let expires_at_ms = (time_ms >= 0).then(|| time_ms.saturating_add(origin_ms));
            // At -2 it expired just after the `DUMP`.
            let payload = if let (Reply::Text(payload), -1..) = (payload, time_ms) { Some(payload) } else { None };
            Some(Dump { key: key.clone(), position: Info::of(&info).position(), payload, expires_at_ms })
        };
        let dumps: Option<Vec<Dump>> = keys.iter().zip(results).map(read).collect();
        dumps.ok_or_else(|| self.connection.broken(nonsense("its answer to EXEC cannot be read")))
    }
}

impl Dump {
    fn unpack(self, target: Profile) -> Result<Fetched, Error> {
        let (Self { key, position, payload, expires_at_ms }, mut items) = (self, Vec::new());
        if let Some(payload) = payload {
            let mut decoder = Decoder::default();
            let unreadable = |cause| Error::Unsupported(format!("cannot read the key \"{key}\": {cause}"));
            let value = decoder.decode(&payload).map_err(unreadable)?;
            snapshot::rebuild(&key, value, expires_at_ms, target, &mut |item| items.push(item));
        }
        Ok(Fetched { key, position, items })
    }
}
