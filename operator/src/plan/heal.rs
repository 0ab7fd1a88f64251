//! Shards whose primary is gone for good. While a primary may still be alive, the nodes' own election decides.

use std::cmp::Reverse;

use super::survey::{Node, Survey};
use super::{Order, Promotion, Step, Work};
use crate::api::Phase;
use crate::slots::Slots;

/// Promotes the best replica of a primary that none of its shard's places answers to any more.
pub fn promote_orphans(survey: &Survey) -> Option<Work> {
    let orphans = survey.staying().filter(|node| is_orphan(survey, node));
    let best = orphans.max_by_key(|node| (node.report.offset, Reverse(node.place)))?;
    let voters = survey.nodes.iter().filter(|node| !node.report.slots.is_empty()).count();
    let missing_voters = survey.absent.values().filter(|slots| !slots.is_empty()).count();
    // A replica that has never synced does not stand in an election.
    let can_win = voters > missing_voters && best.report.keys > 0;
    let promotion = if can_win { Promotion::Force } else { Promotion::Takeover };
    let reason = format!("The primary of shard {} is gone; promoting node {}", best.place.shard, best.place);
    Work::act(Phase::Healing, reason, vec![Step::Tell(best.place, Order::Promote(promotion))])
}

fn is_orphan(survey: &Survey, node: &Node) -> bool {
    let shard = node.place.shard;
    let copied = node.report.copied_slots();
    node.report.primary.as_ref().is_some_and(|primary| survey.absent.contains_key(primary))
        && !copied.is_empty()
        && !copied.is_within(&survey.claimed)
        && survey.shard_answers(shard)
        && survey.nodes_of(shard).all(|peer| !peer.report.link_up && !peer.report.loading)
}

/// Without volumes, slots of which no copy is left are served again, empty. With volumes, that is the user's decision.
pub fn give_up_lost_shards(survey: &Survey) -> Option<Work> {
    if !survey.all_answer() {
        return None;
    }
    let copies: Vec<Slots> = survey.nodes.iter().map(|node| node.report.copied_slots()).collect();
    let copied: Slots = copies.iter().collect();
    let (&id, slots) = survey.absent.iter().find(|&(&id, slots)| {
        let failing = survey.nodes.iter().any(|node| node.report.peers.get(id).is_some_and(|peer| peer.failing));
        failing && !slots.is_empty() && slots.intersection(&copied).is_empty()
    })?;
    let loss = format!("No node has a copy of the {} slots of {id}", slots.len());
    if survey.goal.persistent {
        let advice = format!("Restore its volume, or run CLUSTER FORGET {id} to serve them empty");
        return Work::wait(Phase::Blocked, format!("{loss}. {advice}"));
    }
    let knowing = survey.nodes.iter().filter(|node| node.report.peers.contains_key(id));
    let steps = knowing.map(|node| Step::Tell(node.place, Order::Abandon(id.clone()))).collect();
    Work::act(Phase::Healing, format!("{loss}; they will be served empty"), steps)
}
