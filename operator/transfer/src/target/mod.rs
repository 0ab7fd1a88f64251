//! The server or cluster that is written to.
//!
//! No write is ever sent again unless the node said that it did not run it. Whenever it is unknown what the target has,
//! after a broken connection or a failover that may have lost writes, the call fails with a transient error. The caller
//! then starts again, with a new `Target`.

mod apply;
mod libraries;
mod link;
mod sweep;
mod write;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::Duration;

pub use apply::Failure;
pub use libraries::Libraries;
pub use link::Clock;
use link::{Link, Standing};
use slotwise_resp::SLOT_COUNT;
use tokio::time::{Instant, sleep};
pub use write::{Key, Write};

use crate::Error;
use crate::server::{Cluster, Node, PATIENCE, Reply, is_passing_refusal};
use crate::slots::Slots;

/// The deadline of what does not expire.
pub const NEVER: i64 = i64::MAX;
const RETRY_INTERVAL: Duration = Duration::from_millis(50);
/// The first release that reads the payloads which we restore.
const OLDEST_MAJOR_VERSION: u32 = 7;

/// What to do if the target has keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    Refuse,
    /// Keys of the same name are replaced, and others stay.
    Replace,
}

/// What decides the commands by which a key is rebuilt there.
#[derive(Clone, Copy)]
pub struct Profile {
    pub clock: Clock,
    /// Redis 7.0 has no place for when a consumer last got a message.
    pub keeps_active_times: bool,
}

pub struct Target {
    cluster: Option<Cluster>,
    nodes: Vec<Node>,
    /// For each slot, an index into `nodes`.
    owners: Vec<usize>,
    /// By node id.
    links: BTreeMap<String, Link>,
    confirmed_at: Instant,
    databases: BTreeMap<u64, bool>,
    max_argument_bytes: usize,
    keeps_active_times: bool,
    pub clock: Clock,
    /// How many keys it has evicted for lack of memory, between opening and the last confirmation.
    pub evicted_keys: u64,
}

impl Target {
    pub async fn open(mut cluster: Cluster) -> Result<Self, Error> {
        let mut connection = cluster.connect_to_any().await?;
        let (info, endpoint) = (connection.info().await?, connection.endpoint.clone());
        if info.major_version() < OLDEST_MAJOR_VERSION {
            return Err(Error::Unsupported(format!("{endpoint} is older than Redis 7.0, and cannot be written to")));
        }
        let limit = connection.ask(&["CONFIG", "GET", "proto-max-bulk-len"]).await?;
        let mut target = Self {
            cluster: info.is_cluster().then_some(cluster),
            nodes: vec![Node::alone(&endpoint)],
            owners: vec![0; SLOT_COUNT],
            links: BTreeMap::new(),
            confirmed_at: Instant::now(),
            databases: BTreeMap::from([(0, true)]),
            max_argument_bytes: limit
                .elements()
                .get(1)
                .and_then(|bytes| bytes.text().parse().ok())
                .unwrap_or(usize::MAX),
            keeps_active_times: true,
            clock: Clock { lead_ms: i64::MIN },
            evicted_keys: 0,
        };
        if let Some(gap) = target.find_owners().await? {
            return Err(gap);
        }
        for node in target.primaries() {
            let lead_ms = target.link(node).await?.clock_lead_ms().await?;
            target.clock.lead_ms = target.clock.lead_ms.max(lead_ms);
        }
        // The command came with the same release.
        target.keeps_active_times = target.has_command("WAITAOF").await?;
        Ok(target)
    }

    pub fn profile(&self) -> Profile {
        Profile { clock: self.clock, keeps_active_times: self.keeps_active_times }
    }

    pub fn is_cluster(&self) -> bool {
        self.cluster.is_some()
    }

    pub fn includes(&self, run_id: &str) -> bool {
        !run_id.is_empty() && self.links.values().any(|link| link.run_id == run_id)
    }

    pub async fn keys(&mut self) -> Result<u64, Error> {
        let mut keys = 0u64;
        for node in self.primaries() {
            let connection = &mut self.link(node).await?.connection;
            // Behind a proxy port, `INFO` counts only one shard.
            let selected = if let Reply::Integer(keys @ 0..) = connection.ask(&["DBSIZE"]).await? { keys } else { 0 };
            keys = keys.saturating_add(connection.info().await?.keys().max(selected as u64));
        }
        Ok(keys)
    }

    /// Gives whether it has keys.
    pub async fn admit(&mut self, existing: Existing) -> Result<bool, Error> {
        match self.keys().await? {
            keys @ 1.. if existing == Existing::Refuse => Err(Error::TargetNotEmpty { keys }),
            keys => Ok(keys > 0),
        }
    }

    pub async fn has_database(&mut self, db: u64) -> Result<bool, Error> {
        if let Some(known) = self.databases.get(&db) {
            return Ok(*known);
        }
        let link = self.link(self.owners[0]).await?;
        let exists = match link.select(db).await? {
            Reply::Error(reply) if is_passing_refusal(&reply) => return Err(link.connection.refused("SELECT", reply)),
            reply => !matches!(reply, Reply::Error(_)),
        };
        self.databases.insert(db, exists);
        Ok(exists)
    }

    /// True also if it will not say.
    pub async fn has_command(&mut self, name: &str) -> Result<bool, Error> {
        let reply = self.link(self.owners[0]).await?.connection.ask(&["COMMAND", "INFO", name]).await?;
        Ok(!matches!(reply.elements(), [Reply::Nil]))
    }

    /// Learns who owns the slots now, and makes sure that all acknowledged writes are with those owners.
    pub async fn confirm(&mut self) -> Result<(), Error> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let gap = self.find_owners().await?;
            let Some(undecided) = self.drop_former_primaries().await?.or(gap) else { break };
            if Instant::now() > deadline || self.cluster.is_none() {
                return Err(undecided);
            }
            sleep(RETRY_INTERVAL).await;
        }
        self.confirmed_at = Instant::now();
        Ok(())
    }

    /// Gives the error for slots that have no owner, if there are any.
    async fn find_owners(&mut self) -> Result<Option<Error>, Error> {
        let Some(cluster) = &mut self.cluster else { return Ok(None) };
        self.nodes = cluster.nodes().await?;
        self.owners.fill(usize::MAX);
        for (index, node) in self.nodes.iter().enumerate() {
            node.slots.iter().for_each(|slot| self.owners[usize::from(slot)] = index);
        }
        let unowned = self.nodes.iter().map(|node| &node.slots).collect::<Slots>().complement();
        let gap = || Error::Unavailable(format!("the target has no owner for the slots {}", unowned.abridged()));
        Ok((!unowned.is_empty()).then(gap))
    }

    /// Gives the error for a node whose fate is still open, if there is one.
    async fn drop_former_primaries(&mut self) -> Result<Option<Error>, Error> {
        let (mut done, mut undecided) = (Vec::new(), None);
        for (id, link) in &mut self.links {
            let is_owner = self.nodes.iter().any(|node| node.id == *id && !node.slots.is_empty());
            match link.standing(&mut self.evicted_keys).await? {
                Standing::Leading if is_owner => {}
                Standing::Leading if link.connection.myself().await?.slots.is_empty() => done.push(id.clone()),
                Standing::HandedOver if !is_owner => done.push(id.clone()),
                _ => undecided = Some(link.superseded()),
            }
        }
        self.links.retain(|id, _| !done.contains(id));
        Ok(undecided)
    }

    /// As indexes into `nodes`.
    fn primaries(&self) -> Vec<usize> {
        (0..self.nodes.len()).filter(|node| !self.nodes[*node].slots.is_empty()).collect()
    }

    async fn link(&mut self, node: usize) -> Result<&mut Link, Error> {
        let Node { id, endpoint, .. } = &self.nodes[node];
        Ok(match self.links.entry(id.clone()) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(Link::open(endpoint).await?),
        })
    }
}
