//! What a change of `spec.shards` would do. The planner's own rounds of migrations are played on a model of the
//! primaries, in which keys are spread evenly over each one's slots.

use std::collections::BTreeMap;

use super::survey::Survey;
use super::{Goal, Order, Step, balance, capacity};
use crate::observation::{Member, Memory, Observation, Place, Presence, Report};
use crate::slots::{SLOT_COUNT, Slots};

pub struct Preview {
    /// By the shard that gives and the one that takes.
    pub moves: BTreeMap<(u16, u16), Cargo>,
    /// Each shard's primary. A new shard is there before, and one that leaves is there after, with no slots.
    pub before: BTreeMap<u16, Report>,
    pub after: BTreeMap<u16, Report>,
    /// Why the operator would stop, if the data does not fit.
    pub refusal: Option<String>,
}

#[derive(Default)]
pub struct Cargo {
    pub slots: Slots,
    pub keys: u64,
    pub bytes: u64,
}

/// Nothing while some slots have no owner in sight, or two.
pub fn preview(observation: &Observation, shards: u16) -> Option<Preview> {
    let goal = Goal { shards, nodes_per_shard: 1, ..Goal::default() };
    let mut model = primaries(&goal, observation)?;
    let by_shard = |model: &BTreeMap<Place, Report>| model.iter().map(|(at, it)| (at.shard, it.clone())).collect();
    let before = by_shard(&model);
    let (mut moves, mut refusal) = (BTreeMap::<_, Cargo>::new(), None);
    loop {
        if refusal.is_none() {
            let seen = observe(&model, true);
            let survey = Survey::new(&goal, &seen);
            refusal = capacity::check(&survey, &balance::takers(&survey)?).map(|work| work.reason);
        }
        // Without limits, so that a plan that does not fit still shows by how much.
        let Some(round) = balance::migrate(&Survey::new(&goal, &observe(&model, false))) else { break };
        for step in round.steps {
            let Step::Tell(giver, Order::Migrate { slots, target }) = step else { return None };
            let cargo = give(model.get_mut(&giver)?, slots);
            let (place, taker) = model.iter_mut().find(|(_, report)| report.id == target)?;
            take(taker, &cargo);
            let sum = moves.entry((giver.shard, place.shard)).or_default();
            (sum.slots, sum.keys, sum.bytes) =
                (sum.slots.union(&cargo.slots), sum.keys + cargo.keys, sum.bytes + cargo.bytes);
        }
    }
    Some(Preview { moves, before, after: by_shard(&model), refusal })
}

/// The owner of each shard's slots, and an empty node like them for each wanted shard that has none.
fn primaries(goal: &Goal, observation: &Observation) -> Option<BTreeMap<Place, Report>> {
    let survey = Survey::new(goal, observation);
    let at_rest = |report: &Report| Report { peers: BTreeMap::new(), migrating: Slots::default(), ..report.clone() };
    let owners = survey.nodes.iter().filter(|node| !node.report.slots.is_empty());
    let mut model: BTreeMap<Place, Report> = owners.map(|node| (node.place, at_rest(node.report))).collect();
    let owned: usize = model.values().map(|report| report.slots.len()).sum();
    let shared = model.keys().zip(model.keys().skip(1)).any(|(one, next)| one.shard == next.shard);
    if shared || owned != SLOT_COUNT || survey.claimed != Slots::all() {
        return None;
    }
    let like = model.values().next()?.clone();
    let used_bytes = like.memory.used_bytes.saturating_sub(like.memory.data_bytes);
    let empty = Report {
        slots: Slots::default(),
        keys: 0,
        memory: Memory { used_bytes, data_bytes: 0, ..like.memory },
        ..like
    };
    for shard in 0..goal.shards {
        if model.keys().all(|place| place.shard != shard) {
            model.insert(Place { shard, ordinal: 0 }, Report { id: format!("new-{shard}"), ..empty.clone() });
        }
    }
    Some(model)
}

fn observe(model: &BTreeMap<Place, Report>, with_limits: bool) -> Observation {
    let member = |(&place, report): (&Place, &Report)| {
        let mut report = Box::new(report.clone());
        report.memory.limit_bytes = report.memory.limit_bytes.filter(|_| with_limits);
        (place, Member::unmanaged(Presence::Up(report)))
    };
    Observation { members: model.iter().map(member).collect(), bootstrapped: true, ..Observation::default() }
}

fn give(giver: &mut Report, slots: Slots) -> Cargo {
    let share = |whole: u64| (u128::from(whole) * slots.len() as u128 / giver.slots.len() as u128) as u64;
    let (keys, bytes) = (share(giver.keys), share(giver.memory.data_bytes));
    giver.slots = giver.slots.minus(&slots);
    giver.keys -= keys;
    giver.memory.data_bytes -= bytes;
    giver.memory.used_bytes = giver.memory.used_bytes.saturating_sub(bytes);
    Cargo { slots, keys, bytes }
}

fn take(taker: &mut Report, cargo: &Cargo) {
    taker.slots = taker.slots.union(&cargo.slots);
    taker.keys += cargo.keys;
    taker.memory.data_bytes += cargo.bytes;
    taker.memory.used_bytes += cargo.bytes;
}
