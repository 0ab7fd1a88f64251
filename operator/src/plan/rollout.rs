//! Bringing nodes in line with a changed spec.

use super::survey::Survey;
use super::{Order, Promotion, Step, Work};
use crate::api::Phase;
use crate::observation::{Member, Place, Presence};

pub fn configure(survey: &Survey) -> Option<Work> {
    let behind = survey.staying().filter(|node| !survey.is_configured(node.member) && !node.report.loading);
    Work::act(Phase::Updating, "Applying spec.config", behind.map(|node| Step::Configure(node.place)).collect())
}

pub fn reload_credentials(survey: &Survey) -> Option<Work> {
    let behind = survey.staying().filter(|node| node.report.credentials != survey.goal.credentials);
    Work::act(Phase::Updating, "Delivering new credentials", behind.map(|node| Step::Reload(node.place)).collect())
}

/// Replaces outdated nodes that do not run, at once: they have nothing to lose, and the change may be their cure.
pub fn replace_stuck(survey: &Survey) -> Option<Work> {
    let is_stuck = |place: &Place, member: &Member| {
        let shard = survey.observation.shards.get(&place.shard).filter(|shard| shard.current);
        matches!(member.presence, Presence::Down { .. })
            && !member.stopping
            && shard.is_some_and(|shard| !member.current || member.settings != shard.settings)
    };
    let stuck = survey.observation.members.iter().filter(|(place, member)| is_stuck(place, member));
    let steps = stuck.map(|(&place, _)| Step::Restart(place)).collect();
    Work::act(Phase::Updating, "Replacing outdated nodes that do not run", steps)
}

/// One node at a time, shard by shard: the replicas, then a switchover, which makes the old primary a replica too.
pub fn roll(survey: &Survey) -> Option<Work> {
    let shard = survey.nodes.iter().find(|node| survey.is_outdated(node.member))?.place.shard;
    if shard >= survey.goal.shards {
        return None;
    }
    let replicas = || survey.nodes_of(shard).filter(|node| node.report.primary.is_some());
    let step = match replicas().find(|node| survey.is_outdated(node.member)) {
        Some(replica) => Step::Restart(replica.place),
        None => Step::Tell(replicas().next()?.place, Order::Promote(Promotion::Switchover)),
    };
    Work::act(Phase::Updating, format!("Updating shard {shard}"), vec![step])
}
