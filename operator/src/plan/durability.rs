//! What `durability: Sync` asks of the operator: to break the tie between two nodes, and to lose nothing unasked.
//!
//! With three voters or more, the nodes see to it that only a replica with every write is promoted. Two cannot vote, so
//! the status stands in for the third: the operator drops a replica only after the status has stopped vouching for it,
//! and promotes one only while it still does.

use std::cmp::Reverse;

use super::survey::{Node, Survey};
use super::{Goal, Order, Promotion, Step, Work};
use crate::api::{GIVE_UP, Phase};
use crate::observation::{Member, Observation};
use crate::settings::DURABILITY;

impl Goal {
    /// Puts off switching to `Sync` until every node can: beside an older one, the others would refuse all commands.
    pub fn attainable(mut self, observation: &Observation) -> Self {
        let members = || observation.members.values();
        let mut given = members().map(|it| &it.settings).chain(observation.shards.values().map(|it| &it.settings));
        let is_able = |member: &Member| member.report().is_some_and(|report| report.standing.can_be_synchronous);
        if !given.any(|settings| settings.contains_key(DURABILITY)) && !members().all(is_able) {
            self.is_sync_put_off = self.settings.remove(DURABILITY).is_some();
        }
        self
    }
}

/// How a replica whose primary is gone can be promoted, unless that might lose a write which the user has not given up.
pub fn promotion(survey: &Survey, replica: &Node) -> Option<Promotion> {
    let report = replica.report;
    let is_one_of_two = report.standing.voters == 2 && report.standing.votes;
    if report.has_every_write() && survey.has_majority() {
        Some(Promotion::Force)
    } else if report.has_every_write() && is_one_of_two && survey.observation.vouched_for.contains(&report.id) {
        Some(Promotion::Takeover)
    } else {
        survey.goal.given_up.contains(report.primary.as_ref()?).then_some(Promotion::AcceptLoss)
    }
}

pub fn await_consent(replica: &Node) -> Option<Work> {
    let (place, primary) = (replica.place, replica.report.primary.as_ref()?);
    let reason = format!(
        "Promoting node {place} might lose acknowledged writes. Restore its primary or, to accept that, annotate the \
         resource with {GIVE_UP}={primary}"
    );
    Work::blocked("DataAtRisk", reason)
}

/// The primary of a cluster of two nodes cannot drop its replica by itself, and holds every reply meanwhile.
pub fn break_tie(survey: &Survey) -> Option<Work> {
    let mut leaders = survey.nodes.iter().filter(|node| !node.report.slots.is_empty() && node.report.has_every_write());
    let Node { place, report, .. } = leaders.find(|node| node.report.standing.voters == 2)?;
    let (id, _) = report.peers.iter().find(|(_, peer)| peer.failing && peer.primary.as_ref() == Some(&report.id))?;
    let reason = format!("The replica of node {place} does not answer, and is dropped so that writes can go on");
    if survey.observation.vouched_for.contains(id) {
        return Work::wait(Phase::Healing, reason);
    }
    Work::act(Phase::Healing, reason, vec![Step::Tell(*place, Order::Forget(id.clone()))])
}

/// A shard whose nodes all run, and of which none has every acknowledged write, goes on only at the user's request.
pub fn release_stranded(survey: &Survey) -> Option<Work> {
    let is_stranded = |node: &&Node| {
        let has_lost = |member: Node| !member.report.loading && !member.report.has_every_write();
        !node.report.slots.is_empty()
            && node.report.standing.is_behind
            && survey.shard_answers(node.place.shard)
            && survey.nodes_of(node.place.shard).all(has_lost)
    };
    let primary = survey.nodes.iter().find(is_stranded)?;
    // The epoch keeps one request from covering a later loss.
    let (shard, request) = (primary.place.shard, format!("{}@{}", primary.report.id, primary.report.epoch));
    if !survey.goal.given_up.contains(&request) {
        let reason = format!(
            "No node of shard {shard} has every acknowledged write. Restore a volume or, to go on from what is left, \
             annotate the resource with {GIVE_UP}={request}"
        );
        return Work::blocked("DataLost", reason);
    }
    let copies = survey.nodes_of(shard).filter(|node| node.place == primary.place || node.follows(primary));
    let best = copies.max_by_key(|node| (node.report.keys, node.place == primary.place, Reverse(node.place)))?;
    let step = Step::Tell(best.place, Order::Promote(Promotion::AcceptLoss));
    Work::act(Phase::Healing, format!("Shard {shard} goes on from the copy of node {}", best.place), vec![step])
}

pub fn refusal(survey: &Survey) -> Option<String> {
    survey.nodes.iter().find_map(|node| {
        Some(format!("Node {} refuses writes: {}", node.place, node.report.standing.durability_problem.as_ref()?))
    })
}

/// It comes last, since the cure may be any of the other changes.
pub fn report_refusal(survey: &Survey) -> Option<Work> {
    let too_old = || "spec.durability is not in effect: Sync needs a newer spec.image".to_owned();
    Work::blocked("NotDurable", refusal(survey).or_else(|| survey.goal.is_sync_put_off.then(too_old))?)
}
