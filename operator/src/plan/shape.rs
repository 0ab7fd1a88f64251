//! How many shards there are, and how many nodes each has.

use super::survey::{Node, Survey};
use super::{Order, Promotion, Step, Work};
use crate::api::Phase;
use crate::observation::{Presence, Shard};
use crate::settings::Settings;
use crate::slots::Slots;

pub fn provision(survey: &Survey) -> Option<Work> {
    let settings = starting_settings(survey);
    let mut phase = Phase::Updating;
    let mut steps = Vec::new();
    for shard in 0..survey.goal.shards {
        let seen = survey.observation.shards.get(&shard);
        let size = seen.map_or(0, |seen| seen.size).max(survey.wanted_size(shard));
        if seen != Some(&Shard { size, current: true, settings: settings.clone() }) {
            steps.push(Step::Provision { shard, size, settings: settings.clone() });
        }
        if seen.is_none_or(|seen| seen.size < survey.goal.nodes_per_shard) {
            phase = Phase::Scaling;
        }
    }
    Work::act(phase, "Setting up the shards", steps)
}

/// New settings go to starting nodes only after a running one has accepted them, so a bad value stops no restart.
fn starting_settings<'a>(survey: &Survey<'a>) -> &'a Settings {
    let accepted = survey.nodes.iter().any(|node| survey.is_configured(node.member));
    let mut members = survey.observation.members.values();
    let none_can_start = survey.nodes.is_empty()
        && members.any(|member| matches!(member.presence, Presence::Down { crashed: true, .. }));
    match survey.observation.shards.values().next() {
        Some(shard) if !accepted && !none_can_start => &shard.settings,
        _ => &survey.goal.settings,
    }
}

/// Removes drained shards and surplus replicas.
pub fn shrink(survey: &Survey) -> Option<Work> {
    let mut oversized =
        survey.observation.shards.iter().filter(|&(&shard, seen)| is_oversized(survey, shard, seen)).peekable();
    oversized.peek()?;
    let settled = survey.served == Slots::all()
        && survey.owners_agreed()
        && survey.migrating().is_empty()
        && survey.open_slots().is_empty();
    let never_held_data = !survey.observation.bootstrapped
        && survey.spoken_for.is_empty()
        && survey.wanted_places().all(|place| survey.answers(place));
    let (mut steps, mut spare_votes) = (Vec::new(), spare_votes(survey));
    for (&shard, seen) in oversized.filter(|&(&shard, _)| never_held_data || (settled && can_shrink(survey, shard))) {
        let mut size = survey.wanted_size(shard);
        let voters = survey.nodes_of(shard).filter(|node| node.report.standing.votes && !node.member.stopping);
        let leaving: Vec<u16> = voters.map(|node| node.place.ordinal).filter(|ordinal| *ordinal >= size).collect();
        if let Some(last_kept) = leaving.iter().rev().nth(spare_votes) {
            size = last_kept + 1;
        }
        spare_votes = spare_votes.saturating_sub(leaving.len());
        if size < seen.size || size == 0 {
            steps.push(Step::Shrink { shard, size });
        }
    }
    Work::act(Phase::Scaling, "Removing nodes that are no longer wanted", steps)
}

/// How many voters can be removed now. They count until they are forgotten, and the rest must stay a majority.
fn spare_votes(survey: &Survey) -> usize {
    match (survey.staying().filter(|node| node.report.standing.votes).count(), survey.voters()) {
        // The old and the new set each need a majority, and the counts are of both together.
        _ if survey.are_voters_changing() => 0,
        // One of two is no majority, but it goes on alone once it has forgotten the other.
        (2, 2) => 1,
        (running, voters) => running.saturating_sub(voters / 2 + 1),
    }
}

fn is_oversized(survey: &Survey, shard: u16, seen: &Shard) -> bool {
    shard >= survey.goal.shards || seen.size > survey.wanted_size(shard)
}

fn can_shrink(survey: &Survey, shard: u16) -> bool {
    let size = survey.wanted_size(shard);
    let (kept, leaving): (Vec<Node>, Vec<Node>) = survey.nodes_of(shard).partition(|node| node.place.ordinal < size);
    if leaving.iter().any(|node| !node.report.slots.is_empty()) {
        return false;
    }
    let Some(owner) = kept.iter().find(|node| !node.report.slots.is_empty()) else { return true };
    let synced = |nodes: &[Node]| nodes.iter().filter(|node| !node.member.stopping && node.in_sync_with(owner)).count();
    !owner.member.stopping && (synced(&leaving) == 0 || synced(&kept) + 1 == usize::from(size))
}

/// Moves the primary's role off a node that is to be removed.
pub fn vacate(survey: &Survey) -> Option<Work> {
    let misplaced =
        |shard: &u16| survey.leader(*shard).is_some_and(|it| it.place.ordinal >= survey.wanted_size(*shard));
    let shard = (0..survey.goal.shards).find(misplaced)?;
    let heir = survey.nodes_of(shard).next()?.place;
    let step = Step::Tell(heir, Order::Promote(Promotion::Switchover));
    Work::act(Phase::Scaling, format!("Moving the primary of shard {shard} to a node that stays"), vec![step])
}
