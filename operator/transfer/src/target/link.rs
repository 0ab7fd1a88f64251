//! The connection to one of the target's primaries, for as long as what it acknowledged is safe.

use jiff::Timestamp;
use slotwise_resp::encode_request;

use super::Write;
use crate::server::{Connection, Reply};
use crate::{Endpoint, Error};

pub struct Link {
    pub connection: Connection,
    pub run_id: String,
    /// The replication history that our writes are part of.
    history: String,
    db: u64,
    /// The node's count, when we last looked.
    evicted_keys: u64,
}

pub enum Standing {
    Leading,
    /// Another node leads now, and has all that this one had.
    HandedOver,
    Undecided,
}

/// The target's time, by which its keys expire.
#[derive(Clone, Copy)]
pub struct Clock {
    pub(super) lead_ms: i64,
}

impl Clock {
    pub fn now_ms(self) -> i64 {
        Timestamp::now().as_millisecond().saturating_add(self.lead_ms)
    }
}

impl Link {
    pub async fn open(endpoint: &Endpoint) -> Result<Self, Error> {
        let mut connection = Connection::open(endpoint).await?;
        let info = connection.info().await?;
        if !info.is_primary() {
            return Err(Error::Unavailable(format!("{endpoint} is a replica, and takes no writes")));
        }
        let (run_id, history) = (info.field("run_id").to_owned(), info.position().history);
        Ok(Self { connection, run_id, history, db: 0, evicted_keys: info.evicted_keys() })
    }

    /// How far the node's clock is ahead of ours, at most. Zero if it will not say.
    pub async fn clock_lead_ms(&mut self) -> Result<i64, Error> {
        let asked_at_ms = Timestamp::now().as_millisecond();
        let time = self.connection.ask(&["TIME"]).await?;
        let numbers: Vec<u32> = time.elements().iter().filter_map(|number| number.text().parse().ok()).collect();
        let [seconds, microseconds] = numbers[..] else { return Ok(0) };
        Ok(i64::from(seconds) * 1000 + i64::from(microseconds) / 1000 - asked_at_ms)
    }

    pub async fn select(&mut self, db: u64) -> Result<Reply, Error> {
        let reply = self.connection.ask(&["SELECT", &db.to_string()]).await?;
        if !matches!(reply, Reply::Error(_)) {
            self.db = db;
        }
        Ok(reply)
    }

    /// Sends the writes with these indexes, each after `ASKING` if so marked. Gives the refusals.
    pub async fn send(&mut self, writes: &[Write], chosen: Vec<(usize, bool)>) -> Result<Vec<(usize, String)>, Error> {
        let (mut refusals, mut rest) = (Vec::new(), chosen.as_slice());
        while let Some(&(first, _)) = rest.first() {
            let db = writes[first].key.db;
            // Not in the pipeline: if it failed, the writes would land in another database.
            if db != self.db
                && let Reply::Error(reply) = self.select(db).await?
            {
                return Err(self.connection.refused(format!("database {db}"), reply));
            }
            let (run, later) = rest.split_at(rest.iter().take_while(|(index, _)| writes[*index].key.db == db).count());
            let (mut requests, mut askers) = (Vec::new(), Vec::new());
            for &(index, is_asking) in run {
                if is_asking {
                    encode_request(&mut requests, &["ASKING"]);
                    askers.push(None);
                }
                requests.extend_from_slice(&writes[index].request);
                askers.push(Some(index));
            }
            let replies = self.connection.pipeline(&requests, askers.len()).await?;
            for pair in askers.into_iter().zip(replies) {
                if let (Some(index), Reply::Error(reply)) = pair {
                    refusals.push((index, reply));
                }
            }
            rest = later;
        }
        Ok(refusals)
    }

    /// Fails if writes that the node acknowledged may be lost. Adds the keys that it has evicted since the last call.
    ///
    /// A primary that steps down is let go on from its offset only if its successor has all that it has. It then keeps
    /// its old history as its second, where a full sync would clear that.
    pub async fn standing(&mut self, evicted_keys: &mut u64) -> Result<Standing, Error> {
        let info = self.connection.info().await?;
        let before = std::mem::replace(&mut self.evicted_keys, info.evicted_keys());
        *evicted_keys = evicted_keys.saturating_add(self.evicted_keys.saturating_sub(before));
        let (first, second) = (info.position().history, info.field("master_replid2"));
        let is_unbroken = first == self.history || second == self.history;
        // A primary also starts a new history, with no second, when it gets its first replica.
        if info.is_primary() && (is_unbroken || second.bytes().all(|digit| digit == b'0')) {
            self.history = first;
            return Ok(Standing::Leading);
        }
        match (info.is_primary(), info.is_linked_replica()) {
            (false, false) => Ok(Standing::Undecided),
            (false, true) if is_unbroken => Ok(Standing::HandedOver),
            _ => Err(self.superseded()),
        }
    }

    pub fn superseded(&self) -> Error {
        Error::Unavailable(format!("{} was replaced as a primary, and may have lost writes", self.connection.endpoint))
    }
}
