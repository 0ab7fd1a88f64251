//! Which shard owns which slots.
//!
//! Each wanted shard has a quota of 16384 / shards, and the remainder goes to those that hold most already. A node
//! only gives what it holds above its quota, and only takes what it lacks. So the fewest slots move, and each moves
//! once. Quotas are worked out afresh on every pass: a taker never passes its quota, so it never turns into a giver.

use std::cmp::Reverse;

use super::survey::{Node, Survey};
use super::{Order, Step, Work, capacity, heal, rollout, shape};
use crate::api::Phase;
use crate::slots::{SLOT_COUNT, Slots};
use crate::terminal::counted;

/// Bounds what a failed migration wastes, and how long a change of spec waits for the running ones.
const SLOTS_PER_MIGRATION: usize = 1024;

/// How many slots each shard should end up with, given how many it holds.
fn quotas(held: &[usize]) -> Vec<usize> {
    let mut fullest_first: Vec<usize> = (0..held.len()).collect();
    fullest_first.sort_by_key(|&shard| Reverse(held[shard]));
    let mut quotas = vec![SLOT_COUNT / held.len(); held.len()];
    for &shard in &fullest_first[..SLOT_COUNT % held.len()] {
        quotas[shard] += 1;
    }
    quotas
}

/// By shard: how many slots its leader holds, and its quota.
fn holdings(survey: &Survey) -> Vec<(usize, usize)> {
    let held = |shard| survey.leader(shard).map_or(0, |leader| leader.report.slots.len());
    let held: Vec<usize> = (0..survey.goal.shards).map(held).collect();
    held.iter().copied().zip(quotas(&held)).collect()
}

/// Every wanted shard's leader with the number of slots that it lacks, if all have a leader.
pub fn takers<'a>(survey: &Survey<'a>) -> Option<Vec<(Node<'a>, usize)>> {
    let lacking =
        |(shard, (held, quota)): (u16, (usize, usize))| Some((survey.leader(shard)?, quota.saturating_sub(held)));
    (0..).zip(holdings(survey)).map(lacking).collect()
}

/// Unknown while some slots have no owner in sight.
pub fn slots_to_move(survey: &Survey) -> Option<usize> {
    let lacking = holdings(survey).into_iter().map(|(held, quota)| quota.saturating_sub(held));
    (survey.claimed == Slots::all()).then(|| lacking.sum())
}

/// Hands out slots that nobody owns. Every node must have been heard, or a silent one might be their owner.
pub fn assign(survey: &Survey) -> Option<Work> {
    let mut free = survey.spoken_for.complement();
    if free.is_empty() || !survey.all_answer() || survey.nodes.iter().any(|it| it.report.loading || it.member.stopping)
    {
        return None;
    }
    if let Some(objection) = heal::guard_lost_slots(survey, &free) {
        return Some(objection);
    }
    let mut steps = Vec::new();
    for (leader, lacking) in takers(survey)? {
        let slots = free.take(lacking);
        let alone = leader.report.peers.is_empty() && leader.report.greeting.is_empty() && leader.report.epoch == 0;
        let epoch = alone.then_some(u64::from(leader.place.shard) + 1);
        if !slots.is_empty() {
            steps.push(Step::Tell(leader.place, Order::Claim { slots, epoch }));
        }
    }
    Work::act(Phase::Healing, "Assigning slots", steps)
}

/// Starts a round of migrations, one from each node that holds too much, once the previous round has ended.
pub fn migrate(survey: &Survey) -> Option<Work> {
    let mut reason = format!("Moving slots to even out {}", counted(survey.goal.shards.into(), "shard"));
    if !survey.migrating().is_empty() {
        return Work::wait(Phase::Resharding, reason);
    }
    let (holdings, mut takers) = (holdings(survey), takers(survey)?);
    if let Some(refusal) = capacity::check(survey, &takers) {
        // More memory is the likely cure, and it arrives by a rollout.
        return shape::vacate(survey).or_else(|| rollout::roll(survey)).or(Some(refusal));
    }
    let mut steps = Vec::new();
    for giver in &survey.nodes {
        let leads = survey.leader(giver.place.shard).is_some_and(|leader| leader.place == giver.place);
        let quota = holdings.get(usize::from(giver.place.shard)).filter(|_| leads).map_or(0, |&(_, quota)| quota);
        let surplus = giver.report.slots.len().saturating_sub(quota);
        let Some((taker, lacking)) = takers.iter_mut().find(|(_, lacking)| surplus > 0 && *lacking > 0) else {
            continue;
        };
        let slots = giver.report.slots.clone().take(surplus.min(*lacking).min(SLOTS_PER_MIGRATION));
        *lacking -= slots.len();
        steps.push(Step::Tell(giver.place, Order::Migrate { slots, target: taker.report.id.clone() }));
        if let Some(error) = &giver.report.migration_error {
            reason = format!("Retrying a migration from node {}, which failed: {error}", giver.place);
        }
    }
    Work::act(Phase::Resharding, reason, steps)
}
