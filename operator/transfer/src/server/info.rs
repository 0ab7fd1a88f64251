//! What `INFO` says.

use std::collections::BTreeMap;

use super::{Connection, Reply};
use crate::Error;

pub struct Info(String);

/// A point in a replication stream.
#[derive(Debug, Clone)]
pub struct Position {
    pub history: String,
    pub offset: u64,
}

impl Connection {
    pub async fn info(&mut self) -> Result<Info, Error> {
        Ok(Info::of(&self.call(&["INFO"]).await?))
    }
}

impl Info {
    pub fn of(reply: &Reply) -> Self {
        Self(reply.text())
    }

    fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.lines().filter_map(|line| line.split_once(':'))
    }

    /// Empty if there is none.
    pub fn field(&self, wanted: &str) -> &str {
        self.fields().find(|(name, _)| *name == wanted).map_or("", |(_, value)| value)
    }

    pub fn is_cluster(&self) -> bool {
        self.field("cluster_enabled") == "1"
    }

    pub fn is_primary(&self) -> bool {
        self.field("role") == "master"
    }

    pub fn is_linked_replica(&self) -> bool {
        self.field("master_link_status") == "up"
    }

    pub fn major_version(&self) -> u32 {
        self.field("redis_version").split('.').next().and_then(|major| major.parse().ok()).unwrap_or(0)
    }

    pub fn position(&self) -> Position {
        let offset = self.field("master_repl_offset").parse().unwrap_or(0);
        Position { history: self.field("master_replid").to_owned(), offset }
    }

    pub fn keys_by_database(&self) -> BTreeMap<u64, u64> {
        let count = |(name, value): (&str, &str)| {
            Some((name.strip_prefix("db")?.parse().ok()?, property(value, "keys")?.parse().ok()?))
        };
        self.fields().filter_map(count).collect()
    }

    pub fn keys(&self) -> u64 {
        self.keys_by_database().into_values().fold(0, u64::saturating_add)
    }

    pub fn evicted_keys(&self) -> u64 {
        self.field("evicted_keys").parse().unwrap_or(0)
    }

    /// The host and port of each replica that is a server, and not a tool.
    pub fn replicas(&self) -> Vec<(&str, u16)> {
        let lines = self.fields().filter(|(name, _)| name.starts_with("slave"));
        let addresses =
            lines.filter_map(|(_, line)| Some((property(line, "ip")?, property(line, "port")?.parse().ok()?)));
        addresses.filter(|(_, port)| *port != 0).collect()
    }
}

/// From `name=value,name=value`.
fn property<'a>(line: &'a str, name: &str) -> Option<&'a str> {
    line.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}
