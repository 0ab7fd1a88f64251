//! The figures that change all the time, and so are not in a resource's status. They come from the nodes' metrics.

use std::collections::BTreeMap;
use std::io;

use futures::future::join_all;
use futures::{StreamExt, stream};

use crate::api::{NodeStatus, RedisCluster, Role};
use crate::cli::admin;
use crate::cli::remote::{AT_ONCE, Remote};
use crate::observation::Place;

pub type Readings = BTreeMap<Place, io::Result<Vitals>>;

#[derive(Clone, Copy, Default)]
pub struct Vitals {
    pub ready: bool,
    pub primary: bool,
    pub keys: u64,
    pub memory_bytes: u64,
    pub max_memory_bytes: Option<u64>,
    pub evicted_keys: u64,
    pub offset: u64,
    pub last_save_failed: bool,
}

impl Vitals {
    /// Reads Prometheus's text format. The samples of one name are added up.
    fn parse(page: &str) -> Self {
        let samples = page.lines().filter_map(|line| {
            let (series, value) = line.strip_prefix("slotwise_")?.rsplit_once(' ')?;
            Some((series.split('{').next()?, value.parse::<u64>().ok()?))
        });
        let sum = |wanted: &str| {
            samples.clone().filter(|(name, _)| *name == wanted).map(|(_, value)| value).fold(0, u64::saturating_add)
        };
        Self {
            ready: sum("ready") > 0,
            primary: sum("primary") > 0,
            keys: sum("keys"),
            memory_bytes: sum("memory_used_bytes"),
            max_memory_bytes: Some(sum("memory_max_bytes")).filter(|&limit| limit > 0),
            evicted_keys: sum("evicted_keys_total"),
            offset: sum("replication_offset_bytes"),
            last_save_failed: sum("last_save_failed") > 0,
        }
    }
}

pub async fn read(remote: &Remote, cluster: &RedisCluster) -> Readings {
    let nodes: Vec<_> = Place::of_nodes(cluster).collect();
    let shards = nodes.chunk_by(|(left, _), (right, _)| left.shard == right.shard);
    let readings = stream::iter(shards).map(|shard| read_shard(remote, cluster, shard));
    readings.buffer_unordered(AT_ONCE).flat_map(stream::iter).collect().await
}

/// A primary is asked before its replicas, so that what it writes in between does not count as their lag.
async fn read_shard(remote: &Remote, cluster: &RedisCluster, nodes: &[(Place, &NodeStatus)]) -> Readings {
    let ask = |place: Place| async move {
        (place, admin::metrics(remote, cluster, place).await.map(|page| Vitals::parse(&page)))
    };
    let mut readings = Readings::new();
    for primaries in [true, false] {
        let due = nodes.iter().filter(|(_, node)| (node.role == Some(Role::Primary)) == primaries);
        readings.extend(join_all(due.map(|&(place, _)| ask(place))).await);
    }
    readings
}
