//! Shards whose primary is gone for good. While a primary may still be alive, the nodes' own election decides.
//!
//! A primary is known to be gone when the user says so, or when its place is seen to run nothing or another node, and
//! its host cannot be hiding it. That a node does not answer proves nothing.

use std::cmp::Reverse;

use super::survey::{Node, Survey};
use super::{Order, Promotion, Step, Work, durability};
use crate::api::{GIVE_UP, Phase};
use crate::observation::NodeId;
use crate::slots::Slots;

/// Promotes the best replica of a primary that is gone.
pub fn promote_orphans(survey: &Survey) -> Option<Work> {
    let orphans = survey.staying().filter(|node| is_orphan(survey, node));
    let best = orphans.max_by_key(|node| (node.report.has_every_write(), node.report.offset, Reverse(node.place)))?;
    let promotion = match survey.goal.is_synchronous() {
        true => durability::promotion(survey, &best),
        false if survey.has_majority() => Some(Promotion::Force),
        false => Some(Promotion::Takeover),
    };
    let Some(promotion) = promotion else { return durability::await_consent(&best) };
    let reason = format!("The primary of shard {} is gone; promoting node {}", best.place.shard, best.place);
    Work::act(Phase::Healing, reason, vec![Step::Tell(best.place, Order::Promote(promotion))])
}

fn is_orphan(survey: &Survey, node: &Node) -> bool {
    let Some(primary) = node.report.primary.as_ref().filter(|id| survey.absent.contains_key(id)) else { return false };
    let (shard, copied) = (node.place.shard, node.report.copied_slots());
    let failing = node.report.peers.get(primary).is_some_and(|peer| peer.failing);
    // A primary that is merely down may return with its volume. Only a replica that was following it may step in.
    let ended =
        survey.shard_answers(shard) || survey.shard_is_accounted_for(shard) && node.report.was_in_sync && failing;
    node.report.has_copy()
        && !copied.is_within(&survey.claimed)
        && survey.nodes_of(shard).all(|peer| !peer.report.loading)
        && if survey.goal.given_up.contains(primary) {
            failing
        } else {
            // A link to a host that has vanished stays up until it times out.
            let unheard = failing || survey.nodes_of(shard).all(|peer| !peer.report.link_up);
            ended && unheard && hiding_place(survey, primary).is_none()
        }
}

fn hiding_place<'a>(survey: &Survey<'a>, id: &NodeId) -> Option<&'a String> {
    survey.observation.missing.get(id)?.may_run_on.as_ref().filter(|_| !survey.goal.given_up.contains(id))
}

/// Says what it would take to replace a primary whose pod was removed without its kubelet's word.
pub fn await_proof(survey: &Survey) -> Option<Work> {
    survey.observation.missing.iter().find_map(|(id, missing)| {
        let (place, host) = (missing.place, hiding_place(survey, id)?);
        let reason = format!(
            "The former node {place} may still be running on {host}. If it is gone for good, taint that host \
             out-of-service or annotate the resource with {GIVE_UP}={id}"
        );
        Work::wait(Phase::Healing, reason).filter(|_| survey.shard_is_accounted_for(place.shard))
    })
}

/// Clears the way for slots of which no copy is left to be served again, empty.
pub fn give_up_lost_shards(survey: &Survey) -> Option<Work> {
    if !survey.all_answer() {
        return None;
    }
    let holders = survey.nodes.iter().filter(|node| node.report.has_copy() || node.report.loading);
    let copies: Vec<Slots> = holders.map(|node| node.report.copied_slots()).collect();
    let copied: Slots = copies.iter().collect();
    let (&id, slots) = survey.absent.iter().find(|&(&id, slots)| {
        let failing = survey.nodes.iter().any(|node| node.report.peers.get(id).is_some_and(|peer| peer.failing));
        failing && !slots.is_empty() && slots.intersection(&copied).is_empty() && hiding_place(survey, id).is_none()
    })?;
    // A replica cannot forget its own primary.
    let order = |node: &Node| match node.report.primary.as_ref() == Some(id) {
        true => Order::Detach,
        false => Order::Abandon(id.clone()),
    };
    let knowing = survey.nodes.iter().filter(|node| node.report.peers.contains_key(id));
    let steps = knowing.map(|node| Step::Tell(node.place, order(node))).collect();
    let reason = format!("No node has a copy of the {} slots of {id}; they will be served empty", slots.len());
    await_consent(survey, id, slots).or_else(|| Work::act(Phase::Healing, reason, steps))
}

/// What keeps slots that no node remembers from being assigned: the status knows that they had an owner.
pub fn guard_lost_slots(survey: &Survey, free: &Slots) -> Option<Work> {
    let mut owners = survey.observation.missing.iter().filter(|(_, owner)| !owner.slots.intersection(free).is_empty());
    owners.find_map(|(id, owner)| match hiding_place(survey, id) {
        Some(_) => await_proof(survey),
        None => await_consent(survey, id, &owner.slots),
    })
}

/// Without volumes, data is expected to go with its nodes. With them, or under `Sync`, the user decides.
fn await_consent(survey: &Survey, id: &NodeId, slots: &Slots) -> Option<Work> {
    let reason = format!(
        "No node has a copy of the {} slots of {id}. Restore its volume or, to serve them empty, annotate the \
         resource with {GIVE_UP}={id}",
        slots.len()
    );
    let is_precious = survey.goal.persistent || survey.goal.is_synchronous();
    Work::blocked("DataLost", reason).filter(|_| is_precious && !survey.goal.given_up.contains(id))
}
