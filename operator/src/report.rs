//! The status and the events that a pass leads to. The same cluster gives the same status, so at rest none is written.

use std::collections::BTreeSet;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;

use crate::api::{DataLoss, NodeStatus, Phase, RedisCluster, RedisClusterStatus, Reshard, Role};
use crate::observation::{Member, Observation, Place};
use crate::plan::{Order, Plan, Promotion, Step};
use crate::slots::{SLOT_COUNT, Slots};
use crate::terminal::counted;

/// Something that happened, for people to read.
#[derive(Debug, PartialEq)]
pub struct Notice {
    pub reason: String,
    pub message: String,
    pub warning: bool,
}

impl Notice {
    fn of_step(step: &Step) -> Option<Self> {
        let (reason, warning, message) = match step {
            Step::Shrink { shard, size: 0 } => ("NodesRemoved", false, format!("Removing shard {shard}")),
            Step::Shrink { shard, size } => {
                ("NodesRemoved", false, format!("Shrinking shard {shard} to {}", counted((*size).into(), "node")))
            }
            Step::Restart(place) => ("NodeRestarted", false, format!("Restarting node {place}")),
            Step::Tell(place, Order::Discard) => {
                ("StaleCopyDeleted", true, format!("Node {place} has lost its identity, and starts over as a replica"))
            }
            Step::Tell(place, Order::Promote(Promotion::Switchover)) => {
                ("SwitchedOver", false, format!("Switching shard {} over to node {place}", place.shard))
            }
            Step::Tell(place, Order::Promote(Promotion::AcceptLoss)) => (
                "DataLost",
                true,
                format!("Going on from the copy of node {place}, which may lack acknowledged writes"),
            ),
            Step::Tell(place, Order::Promote(_)) => {
                ("ReplicaPromoted", true, format!("Promoting node {place}, whose primary is gone"))
            }
            _ => return None,
        };
        Some(Self { reason: reason.to_owned(), message, warning })
    }

    pub fn of_transition(before: Option<&RedisClusterStatus>, after: &RedisClusterStatus) -> Option<Self> {
        before.is_none_or(|before| before.phase != after.phase).then(|| Self {
            reason: after.phase.to_string(),
            message: after.message.clone(),
            warning: matches!(after.phase, Phase::Healing | Phase::Blocked),
        })
    }
}

/// What there is to tell of the steps that were taken. Slots that are assigned a second time have lost their keys.
pub fn steps(status: &mut RedisClusterStatus, taken: &[Step], bootstrapped: bool) -> Vec<Notice> {
    let mut notices: Vec<Notice> = taken.iter().filter_map(Notice::of_step).collect();
    let assigned = taken.iter().filter_map(|step| match step {
        Step::Tell(_, Order::Claim { slots, .. }) => Some(slots),
        _ => None,
    });
    let lost: Slots = assigned.collect();
    if bootstrapped && !lost.is_empty() {
        let message = format!("No copy was left of {} slots, which are now served empty: {lost}", lost.len());
        notices.push(Notice { reason: "DataLost".to_owned(), message, warning: true });
        status.last_data_loss = Some(DataLoss { time: Time(Timestamp::now()), slots: lost.to_string() });
    }
    for step in taken {
        if let Step::Tell(place, Order::Promote(Promotion::AcceptLoss)) = step {
            let slots = slots_of_shard(status, place.shard).to_string();
            status.last_data_loss = Some(DataLoss { time: Time(Timestamp::now()), slots });
        }
    }
    notices
}

fn slots_of_shard(status: &RedisClusterStatus, shard: u16) -> Slots {
    let is_member = |node: &&NodeStatus| Place::of_node(&node.name).is_some_and(|place| place.shard == shard);
    let members = status.nodes.iter().chain(&status.missing).filter(is_member);
    let owned: Vec<Slots> = members.filter_map(|node| node.slots.as_ref()?.parse().ok()).collect();
    owned.iter().collect()
}

pub fn status(cluster: &RedisCluster, observation: &Observation, plan: &Plan) -> RedisClusterStatus {
    let mut status = with_phase(cluster, phase(cluster.status.as_ref(), plan), plan.obstacle, plan.message.clone());
    let name = cluster.name_any();
    let is_missing = |node: &&NodeStatus| node.id.as_ref().is_some_and(|id| observation.missing.contains_key(id));
    status.missing = status.missing.iter().chain(&status.nodes).filter(is_missing).cloned().collect();
    status.nodes = observation.members.iter().map(|(&place, member)| node(&name, place, member)).collect();
    let ready = status.nodes.iter().filter(|node| node.ready).count();
    status.ready = format!("{ready}/{}", cluster.spec.shards * (cluster.spec.replicas_per_shard + 1));
    status.bootstrapped |= plan.unserved_slots == 0;
    if let Some(left) = plan.slots_to_move {
        let owners = observation.members.iter().filter(|(_, it)| it.report().is_some_and(|it| !it.slots.is_empty()));
        status.shards = owners.map(|(place, _)| place.shard).collect::<BTreeSet<_>>().len() as i32;
        status.reshard = progress(status.reshard, cluster.spec.shards, left as i32);
    }
    let (available, reason, message) = match plan.unserved_slots {
        0 => ("True", "AllSlotsServed", "All slots are served".to_owned()),
        count => ("False", "SlotsNotServed", format!("{count} of {SLOT_COUNT} slots are not served")),
    };
    set_condition(&mut status, "Available", available, reason, message);
    status
}

/// The planner cannot tell a repair from the tail of a change, since it has no memory. The previous status can.
fn phase(before: Option<&RedisClusterStatus>, plan: &Plan) -> Phase {
    let before = before.filter(|before| before.bootstrapped).map_or(Phase::Creating, |before| before.phase);
    match (before, plan.phase) {
        (_, Phase::Ready | Phase::Blocked | Phase::Paused) => plan.phase,
        (Phase::Creating, _) => before,
        (Phase::Scaling | Phase::Resharding | Phase::Updating, Phase::Healing) if plan.unserved_slots == 0 => before,
        _ => plan.phase,
    }
}

/// For nodes that have all been stopped, and are about to be started. What was known of them is kept.
pub fn starting(cluster: &RedisCluster) -> RedisClusterStatus {
    let mut status = with_phase(cluster, Phase::Creating, None, "Starting the nodes".to_owned());
    for node in &mut status.nodes {
        node.ready = false;
    }
    status.ready = format!("0/{}", cluster.spec.shards * (cluster.spec.replicas_per_shard + 1));
    set_condition(&mut status, "Available", "Unknown", "NotObserved", "The nodes are starting".to_owned());
    status
}

/// For a pass that could not even look at the nodes.
pub fn unobserved(cluster: &RedisCluster, message: String) -> RedisClusterStatus {
    let phase = if cluster.spec.paused { Phase::Paused } else { Phase::Blocked };
    let mut status = with_phase(cluster, phase, None, message);
    set_condition(&mut status, "Available", "Unknown", "NotObserved", "The nodes could not be observed".to_owned());
    status
}

fn with_phase(cluster: &RedisCluster, phase: Phase, obstacle: Option<&str>, message: String) -> RedisClusterStatus {
    let before = cluster.status.clone().unwrap_or_default();
    let observed_generation = cluster.metadata.generation;
    let mut status = RedisClusterStatus { observed_generation, phase, message: message.clone(), ..before };
    let ready = if phase == Phase::Ready { "True" } else { "False" };
    set_condition(&mut status, "Ready", ready, obstacle.unwrap_or(&phase.to_string()), message);
    status
}

fn node(cluster: &str, place: Place, member: &Member) -> NodeStatus {
    let report = member.report();
    NodeStatus {
        name: format!("{cluster}-{place}"),
        ready: report.is_some_and(|report| report.ready),
        role: report.map(|report| if report.primary.is_some() { Role::Replica } else { Role::Primary }),
        id: report.map(|report| report.id.clone()),
        address: report.map(|report| report.address.client().to_string()),
        host: member.host.as_ref().map(|host| host.name.clone()),
        slots: report.filter(|report| !report.slots.is_empty()).map(|report| report.slots.to_string()),
        in_sync: report.iter().flat_map(|report| report.vouches_for()).cloned().collect(),
    }
}

fn progress(before: Option<Reshard>, to_shards: i32, left: i32) -> Option<Reshard> {
    let slots_total = before.filter(|before| before.to_shards == to_shards).map_or(0, |it| it.slots_total).max(left);
    (left > 0).then_some(Reshard { to_shards, slots_moved: slots_total - left, slots_total })
}

fn set_condition(status: &mut RedisClusterStatus, kind: &str, value: &str, reason: &str, message: String) {
    let unchanged = status.conditions.iter().find(|before| before.type_ == kind && before.status == value);
    let condition = Condition {
        type_: kind.to_owned(),
        status: value.to_owned(),
        reason: reason.to_owned(),
        message,
        observed_generation: status.observed_generation,
        last_transition_time: unchanged.map_or_else(|| Time(Timestamp::now()), |it| it.last_transition_time.clone()),
    };
    status.conditions.retain(|before| before.type_ != kind);
    status.conditions.push(condition);
    status.conditions.sort_by(|left, right| left.type_.cmp(&right.type_));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn progress_counts_from_the_start_of_each_reshard() {
        let halfway = progress(progress(None, 5, 6000), 5, 2000);
        assert_eq!(halfway, Some(Reshard { to_shards: 5, slots_moved: 4000, slots_total: 6000 }));
        assert_eq!(progress(halfway.clone(), 2, 900), Some(Reshard { to_shards: 2, slots_moved: 0, slots_total: 900 }));
        assert_eq!(progress(halfway, 5, 0), None);
    }
}
