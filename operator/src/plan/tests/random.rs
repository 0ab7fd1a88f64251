//! Random edits, faults and operator restarts. `SLOTWISE_SEEDS` sets how many runs there are.

use super::model::{Model, RESTART_ONLY};
use crate::observation::Place;

#[test]
fn converges_and_keeps_every_slot() {
    let seeds = std::env::var("SLOTWISE_SEEDS").map_or(50, |count| count.parse().unwrap());
    for seed in 0..seeds {
        assert!(std::panic::catch_unwind(|| run(seed)).is_ok(), "seed {seed} fails");
    }
}

fn run(seed: u64) {
    let mut model = Model::new(seed, 1 + seed as u16 % 4, 2, seed.is_multiple_of(3));
    model.hosts = 1 + (seed % 5) as u8;
    for _ in 0..120 {
        if model.random.u8(..5) == 0 {
            disturb(&mut model);
        }
        let budget = if model.random.u8(..4) == 0 { model.random.usize(..3) } else { usize::MAX };
        model.round(budget);
    }
    model.pods.values_mut().for_each(|pod| (pod.silent, pod.stuck) = (false, false));
    model.converge();
}

fn disturb(model: &mut Model) {
    let running = model.running();
    let victim = model.random.choice(running);
    match (model.random.u8(..13), victim) {
        (0, _) => model.goal.shards = model.random.u16(1..=5),
        (1, _) => model.goal.nodes_per_shard = model.random.u16(1..=3),
        (2, _) => model.image += 1,
        (3, _) => {
            let name = if model.random.bool() { RESTART_ONLY } else { "hz" };
            model.goal.settings.insert(name.to_owned(), model.random.u8(..3).to_string());
        }
        (4, Some(place)) => model.pod(place).silent = true,
        (5, _) => model.pods.values_mut().for_each(|pod| (pod.silent, pod.stuck) = (false, false)),
        // An empty node that stops slowly could still receive slots, and take their last copy with it.
        (6, Some(place)) if is_expendable(model, place) && !is_moving_slots(model) => model.pod(place).stopping = true,
        (7, Some(place)) if is_expendable(model, place) => model.kill(place),
        (8, Some(place)) if is_expendable(model, place) => model.destroy(place),
        (9, Some(place)) if is_expendable(model, place) => {
            model.destroy(place);
            model.pod(place).stuck = true;
        }
        (10, _) => model.cordoned = Some(model.random.u8(..6)),
        (11, _) => model.goal.credentials.push('+'),
        _ => {}
    }
}

fn is_moving_slots(model: &Model) -> bool {
    model.running().into_iter().any(|place| model.node(place).export.is_some())
}

/// A fault never takes the last copy itself, so that any loss is the planner's.
fn is_expendable(model: &Model, victim: Place) -> bool {
    let node = model.node(victim);
    let quiet = !is_moving_slots(model) && model.running().into_iter().all(|place| !model.pods[&place].stopping);
    let others = model.running().into_iter().filter(|&place| place != victim && place.shard == victim.shard);
    let mut keepers = others.map(|place| model.node(place)).filter(|it| it.synced || !(it.slots.is_empty() || it.held));
    node.data.is_empty() && node.slots.is_empty() || quiet && keepers.any(|keeper| node.data.is_within(&keeper.data))
}
