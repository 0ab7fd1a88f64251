//! What must hold before a working cluster is disturbed, and before it is called ready.

use std::collections::BTreeSet;

use super::balance::slots_to_move;
use super::membership::phase_of_joining;
use super::survey::{Node, Survey};
use super::{Work, durability};
use crate::api::Phase;
use crate::observation::{Place, Presence};

/// Every wanted node runs, and is its shard's primary or in sync with it.
pub fn await_nodes(survey: &Survey) -> Option<Work> {
    let absence = survey.wanted_places().find_map(|place| Some((place, absence(survey, place)?)));
    let (place, problem) = absence.or_else(|| {
        let mut wanted = survey.nodes.iter().filter(|node| node.place.ordinal < survey.wanted_size(node.place.shard));
        wanted.find_map(|node| Some((node.place, unfitness(survey, node)?.to_owned())))
    })?;
    let refusal = durability::refusal(survey).map(|refusal| format!(". {refusal}")).unwrap_or_default();
    Work::wait(phase_of_joining(survey), format!("Node {place} {problem}{refusal}"))
}

fn absence(survey: &Survey, place: Place) -> Option<String> {
    let Some(member) = survey.observation.members.get(&place) else {
        return Some("has not been created yet".to_owned());
    };
    match &member.presence {
        _ if member.stopping => Some("is stopping".to_owned()),
        Presence::Down { reason, .. } => Some(format!("is not running: {reason}")),
        Presence::Silent { reason } => Some(format!("does not answer: {reason}")),
        Presence::Up(report) => report.loading.then(|| "is loading its data".to_owned()),
    }
}

fn unfitness(survey: &Survey, node: &Node) -> Option<&'static str> {
    let Some(leader) = survey.leader(node.place.shard) else {
        return Some("has no primary yet");
    };
    if node.report.ready && !node.member.published {
        Some("cannot be found by clients yet")
    } else if !node.report.slots.is_empty() {
        (!node.report.ready).then_some("does not serve its slots yet")
    } else {
        (node.place != leader.place && !node.in_sync_with(&leader)).then_some("is not in sync with its primary yet")
    }
}

/// The keys of an open slot are on two nodes, and one of them does not own it. Only the tool that opened it knows where.
pub fn await_open_slots(survey: &Survey) -> Option<Work> {
    let open = survey.open_slots();
    if open.is_empty() {
        let work = Work::wait(Phase::Resharding, "Waiting while a tool moves slots key by key");
        return work.filter(|_| survey.has_tool_at_work());
    }
    let reason = format!(
        "Waiting while a tool moves slots key by key; these are open: {}. If it has stopped, run redis-cli --cluster fix",
        open.abridged()
    );
    Work::wait(Phase::Resharding, reason)
}

/// Every node has the same picture of the cluster, so that a vote or a hand-over can succeed.
pub fn await_agreement(survey: &Survey) -> Option<Work> {
    let unserved = survey.unserved();
    if !unserved.is_empty() {
        return Work::wait(Phase::Healing, format!("{} slots are not served", unserved.len()));
    }
    if !survey.migrating().is_empty() {
        // The picture is about to change, and nothing else starts until it has.
        return None;
    }
    let mut epochs = BTreeSet::new();
    let mut owners = survey.nodes.iter().filter(|node| !node.report.slots.is_empty());
    let agreed = owners.all(|owner| epochs.insert(owner.report.epoch))
        && survey.owners_agreed()
        && survey.staying().all(|node| node.report.cluster_ok && survey.staying().all(|other| knows(&node, &other)));
    let resharding = slots_to_move(survey).is_some_and(|count| count > 0);
    let phase = if resharding { Phase::Resharding } else { phase_of_joining(survey) };
    if !agreed {
        return Work::wait(phase, "Waiting for the nodes to agree on slots and roles");
    }
    // Until new replicas have their votes, the loss of one primary may leave no majority.
    Work::wait(phase, "Waiting for the nodes to agree on who votes").filter(|_| survey.are_voters_changing())
}

fn knows(node: &Node, other: &Node) -> bool {
    let peer = node.report.peers.get(&other.report.id);
    node.place == other.place || peer.is_some_and(|peer| peer.primary == other.report.primary && !peer.failing)
}

/// Nothing is left of nodes that were removed.
pub fn await_departures(survey: &Survey) -> Option<Work> {
    let mut places = survey.observation.members.keys();
    let reason = if let Some(place) = places.find(|place| place.ordinal >= survey.wanted_size(place.shard)) {
        format!("Waiting for node {place} to stop")
    } else {
        format!("Waiting to forget {}", survey.absent.keys().next()?)
    };
    Work::wait(phase_of_joining(survey), reason)
}
