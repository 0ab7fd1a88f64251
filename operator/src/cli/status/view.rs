//! All that `status` shows of a cluster. It is also the form of its JSON.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use serde::Serialize;

use super::problems::{self, Problem};
use super::{Readings, Vitals};
use crate::api::{NodeStatus, Phase, RedisCluster, RedisClusterStatus, Reshard, Role};
use crate::cli::Site;
use crate::observation::Place;
use crate::slots::Slots;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct View {
    pub name: String,
    pub namespace: Option<String>,
    /// Absent until the operator has reported.
    pub phase: Option<Phase>,
    pub message: String,
    pub ready_nodes: usize,
    pub wanted_nodes: i32,
    pub reshard: Option<Reshard>,
    pub unserved_slots: Slots,
    pub nodes: Vec<Node>,
    pub problems: Vec<Problem>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Node {
    pub name: String,
    #[serde(skip)]
    pub place: Place,
    pub shard: u16,
    /// Absent while it does not answer.
    pub role: Option<Role>,
    pub ready: bool,
    pub id: Option<String>,
    pub address: Option<String>,
    pub host: Option<String>,
    pub slots: Slots,
    pub keys: Option<u64>,
    pub memory_bytes: Option<u64>,
    pub max_memory_bytes: Option<u64>,
    pub lag_bytes: Option<u64>,
    #[serde(skip)]
    pub vitals: Option<Vitals>,
}

impl View {
    /// A node's own word is fresher than the operator's. If none could be asked, the fault may be on this side.
    pub fn new(cluster: &RedisCluster, readings: &Readings, site: &Site, now: Timestamp) -> Self {
        let status = cluster.status.clone().unwrap_or_default();
        let reachable = readings.values().any(Result::is_ok);
        let node = |(place, reported): (Place, &NodeStatus)| {
            Node::new(place, reported, readings.get(&place).and_then(|it| it.as_ref().ok()).copied(), reachable)
        };
        let mut nodes: Vec<Node> = Place::of_nodes(cluster).map(node).collect();
        nodes.chunk_by_mut(|left, right| left.shard == right.shard).for_each(follow_primary);
        let mut view = Self {
            name: cluster.name_any(),
            namespace: cluster.namespace(),
            phase: cluster.status.as_ref().map(|status| status.phase),
            ready_nodes: nodes.iter().filter(|node| node.ready).count(),
            wanted_nodes: cluster.spec.shards * (cluster.spec.replicas_per_shard + 1),
            unserved_slots: unserved(&status, &nodes),
            message: status.message,
            reshard: status.reshard,
            nodes,
            problems: Vec::new(),
        };
        view.problems = problems::find(cluster, &view, readings, site, now);
        view
    }

    pub fn slots_by_shard(&self) -> BTreeMap<u16, Slots> {
        self.shards().map(|nodes| (nodes[0].shard, nodes.iter().map(|node| &node.slots).collect())).collect()
    }

    pub fn shards(&self) -> impl Iterator<Item = &[Node]> {
        self.nodes.chunk_by(|left, right| left.shard == right.shard)
    }
}

impl Node {
    fn new(place: Place, reported: &NodeStatus, vitals: Option<Vitals>, reachable: bool) -> Self {
        let role = vitals.map(|it| if it.primary { Role::Primary } else { Role::Replica });
        Self {
            name: reported.name.clone(),
            place,
            shard: place.shard,
            role: if reachable { role } else { reported.role },
            ready: if reachable { vitals.is_some_and(|it| it.ready) } else { reported.ready },
            id: reported.id.clone(),
            address: reported.address.clone(),
            host: reported.host.clone(),
            slots: reported.slots.as_ref().and_then(|text| text.parse().ok()).unwrap_or_default(),
            keys: vitals.map(|it| it.keys),
            memory_bytes: vitals.map(|it| it.memory_bytes),
            max_memory_bytes: vitals.and_then(|it| it.max_memory_bytes),
            lag_bytes: None,
            vitals,
        }
    }
}

/// Works out a shard's lags, and shows its slots with the node that serves them, which may have taken over just now.
fn follow_primary(shard: &mut [Node]) {
    let leads = |node: &Node| node.ready && node.role == Some(Role::Primary);
    let mut primaries = (0..shard.len()).filter(|&index| leads(&shard[index]));
    let (Some(primary), None) = (primaries.next(), primaries.next()) else { return };
    let slots: Slots = shard.iter().map(|node| &node.slots).collect();
    let written = shard[primary].vitals.map(|it| it.offset);
    for node in shard.iter_mut() {
        node.slots = Slots::default();
        let copied = node.vitals.filter(|it| it.ready && !it.primary).map(|it| it.offset);
        node.lag_bytes = written.zip(copied).map(|(written, copied)| written.saturating_sub(copied));
    }
    shard[primary].slots = slots;
}

/// While the operator finds every slot served, one with no owner is only changing hands. So are those of a primary that
/// answers during a reshard and is not ready: it has given its last ones away.
fn unserved(status: &RedisClusterStatus, nodes: &[Node]) -> Slots {
    let owned =
        |chosen: &dyn Fn(&Node) -> bool| nodes.iter().filter(|it| chosen(it)).map(|it| &it.slots).collect::<Slots>();
    let is_drained = |node: &Node| status.reshard.is_some() && node.role == Some(Role::Primary);
    match condition(status, "Available") {
        _ if !status.bootstrapped => Slots::default(),
        Some(available) if available.status == "True" => owned(&|node| !node.ready && !is_drained(node)),
        _ => owned(&|node| node.ready).complement(),
    }
}

pub fn condition<'a>(status: &'a RedisClusterStatus, kind: &str) -> Option<&'a Condition> {
    status.conditions.iter().find(|condition| condition.type_ == kind)
}
