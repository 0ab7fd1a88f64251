//! What a node holds, and whether it can have lost any of it.

use redis::{InfoDict, Value};

use super::{Connection, Error};

/// A point in a node's history.
#[derive(Clone, Debug, PartialEq)]
pub struct Mark {
    /// Changes when the process starts again, or the history has another author.
    pub lineage: String,
    pub offset: u64,
    pub evicted_keys: u64,
}

impl Connection {
    pub async fn mark(&mut self) -> Result<Mark, Error> {
        let info: InfoDict = self.call(redis::cmd("INFO").arg(&["server", "stats", "replication"])).await?;
        Ok(Mark {
            lineage: ["run_id", "master_replid"].map(|name| info.get::<String>(name).unwrap_or_default()).concat(),
            offset: info.get("slave_repl_offset").or(info.get("master_repl_offset")).unwrap_or(0),
            evicted_keys: info.get("evicted_keys").unwrap_or(0),
        })
    }

    /// Whether it has no key in any database, and no function.
    pub async fn is_empty(&mut self) -> Result<bool, Error> {
        let keyspace: String = self.call(redis::cmd("INFO").arg("keyspace")).await?;
        let libraries: Vec<Value> = self.call(redis::cmd("FUNCTION").arg("LIST")).await?;
        Ok(!keyspace.contains("keys=") && libraries.is_empty())
    }
}
