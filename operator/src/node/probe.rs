//! Gathers a node's report.

use std::collections::HashMap;
use std::io;

use redis::{InfoDict, Value};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{Connection, DEADLINE, Error, cluster, topology};
use crate::observation::{Address, Memory, Report, Standing};
use crate::slots::Slots;

/// One entry of `CLUSTER GETSLOTMIGRATIONS`.
struct Migration(HashMap<String, Value>);

impl Migration {
    fn field(&self, name: &str) -> String {
        self.0.get(name).and_then(|value| redis::from_redis_value_ref(value).ok()).unwrap_or_default()
    }

    /// If its ranges cannot be read, it is taken to be about every slot.
    fn slots_in_flight(&self) -> Option<Slots> {
        let ended = ["success", "failed", "cancelled"].contains(&self.field("state").as_str());
        (!ended).then(|| self.field("slot_ranges").parse().unwrap_or_else(|_| Slots::all()))
    }
}

impl Connection {
    pub async fn report(&mut self, readiness: impl Future<Output = io::Result<bool>>) -> Result<Report, Error> {
        let info: InfoDict =
            self.call(redis::cmd("INFO").arg(&["memory", "persistence", "replication", "keyspace"])).await?;
        let loading = info.get("loading") == Some(1);
        // Migrations before slots: one that ends in between is then seen twice, rather than not at all.
        let migrations = if loading { Vec::new() } else { self.migrations().await? };
        let topology = topology::parse(&self.call::<String>(&cluster("NODES")).await?)?;
        let state: InfoDict = self.call(&cluster("INFO")).await?;
        let in_flight: Vec<Slots> = migrations.iter().filter_map(Migration::slots_in_flight).collect();
        let link_up = info.get::<String>("master_link_status").as_deref() == Some("up");
        let databases = info.keys().filter(|name| name.starts_with("db"));
        Ok(Report {
            standing: standing(&state, !topology.myself.node.slots.is_empty()),
            id: topology.myself.id,
            address: self.address,
            primary: topology.myself.node.primary,
            slots: topology.myself.node.slots,
            epoch: topology.myself.epoch,
            open_slots: topology.myself.open_slots,
            peers: topology.peers,
            greeting: topology.greeting,
            ready: readiness.await.map_err(Error::Readiness)?,
            cluster_ok: state.get::<String>("cluster_state").as_deref() == Some("ok"),
            loading,
            link_up,
            was_in_sync: link_up || info.get::<i64>("master_link_down_since_seconds").is_some_and(|since| since >= 0),
            offset: info.get("slave_repl_offset").unwrap_or(0),
            keys: databases.filter_map(|name| key_count(&info.get::<String>(name)?)).sum(),
            memory: memory(&info),
            credentials: self.credentials().await?,
            migrating: in_flight.iter().collect(),
            migration_error: latest_failure(&migrations),
        })
    }

    async fn migrations(&mut self) -> Result<Vec<Migration>, Error> {
        let entries: Vec<HashMap<String, Value>> = self.call(&cluster("GETSLOTMIGRATIONS")).await?;
        Ok(entries.into_iter().map(Migration).collect())
    }
}

/// Longer than `redis-cli --cluster reshard` takes from one slot to the next.
const TOOL_PAUSE_SECONDS: u64 = 3;

/// An older node has none of these fields, and votes if it has slots.
fn standing(state: &InfoDict, has_slots: bool) -> Standing {
    let text = |name| state.get::<String>(name).filter(|text| !text.is_empty());
    Standing {
        can_be_synchronous: state.contains_key(&"cluster_durability"),
        votes: state.get("cluster_is_voter").unwrap_or(has_slots),
        voters: state.get("cluster_voters").or_else(|| state.get("cluster_size")).unwrap_or(0),
        are_voters_changing: state.get("cluster_voters_changing").unwrap_or(false),
        has_tool_at_work: state
            .get("cluster_last_setslot_seconds_ago")
            .is_some_and(|ago: u64| ago < TOOL_PAUSE_SECONDS),
        in_sync: text("cluster_in_sync").iter().flat_map(|ids| ids.split(',')).map(str::to_owned).collect(),
        is_behind: state.get("cluster_is_behind").unwrap_or(false),
        durability_problem: text("cluster_durability_problem"),
    }
}

fn memory(info: &InfoDict) -> Memory {
    let is_cache = info.get::<String>("maxmemory_policy").is_some_and(|policy| policy.starts_with("allkeys-"));
    Memory {
        used_bytes: info.get("used_memory").unwrap_or(0),
        data_bytes: info.get("used_memory_dataset").unwrap_or(0),
        limit_bytes: info.get::<u64>("maxmemory").filter(|&limit| limit > 0 && !is_cache),
    }
}

fn latest_failure(migrations: &[Migration]) -> Option<String> {
    let exports = migrations.iter().filter(|migration| migration.field("operation") == "EXPORT");
    let latest = exports.max_by_key(|migration| migration.field("create_time").parse::<u64>().ok())?;
    (latest.field("state") == "failed").then(|| latest.field("message"))
}

/// From `keys=12,expires=0,avg_ttl=0`.
fn key_count(line: &str) -> Option<u64> {
    line.strip_prefix("keys=")?.split(',').next()?.parse().ok()
}

pub(super) async fn is_ready(address: Address) -> io::Result<bool> {
    let ask = async {
        let mut stream = TcpStream::connect((address.ip, address.admin_port)).await?;
        stream.write_all(b"GET /readyz HTTP/1.1\r\nHost: node\r\nConnection: close\r\n\r\n").await?;
        let mut status_line = [0; b"HTTP/1.1 200".len()];
        stream.read_exact(&mut status_line).await?;
        Ok(status_line.ends_with(b" 200"))
    };
    tokio::time::timeout(DEADLINE, ask).await?
}
