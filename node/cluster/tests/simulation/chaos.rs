//! Random faults, then healing.

use std::panic::{AssertUnwindSafe, catch_unwind};

use slotwise_cluster::{Engine, SLOT_COUNT, Settings};

use crate::faults::{end_faults, inject_faults};
use crate::host::Host;
use crate::world::{NODE_TIMEOUT_MS, World, seeds};

struct Shape {
    shards: usize,
    replicas: usize,
    /// How many of the shards start without slots. They come and go as keys move, and their votes with them.
    empty: usize,
    max_voters: Option<usize>,
}

const fn shape(shards: usize, replicas: usize) -> Shape {
    Shape { shards, replicas, empty: 0, max_voters: None }
}

const SHAPES: [Shape; 7] = [
    shape(1, 2),
    shape(2, 1),
    shape(3, 1),
    shape(2, 2),
    shape(1, 3),
    Shape { empty: 1, ..shape(2, 1) },
    Shape { max_voters: Some(3), ..shape(3, 1) },
];

const PROGRESS_SEEDS: usize = 1000;

#[derive(Default, Debug)]
struct Tally {
    seeds: usize,
    seconds: u64,
    faults: usize,
    decisions: usize,
    elections: usize,
    moves: usize,
    replies: usize,
    anomalies: usize,
    /// Runs in which some shard lost every copy that was in sync.
    beyond_saving: usize,
    failed_seeds: Vec<u64>,
}

impl Tally {
    /// A single seed that is being replayed may well be mild.
    fn assert_harsh(&self, is_harsh: bool) {
        assert!(is_harsh || self.seeds == 1, "the faults were too mild to test anything");
    }
}

fn shaped(seed: u64, change: impl Fn(&mut Settings)) -> World {
    let shape = &SHAPES[seed as usize % SHAPES.len()];
    let mut world = World::apart(seed, shape.shards * (1 + shape.replicas), change);
    shape.max_voters.into_iter().for_each(|count| world.limit_voters(count));
    world.form(shape.shards, shape.empty);
    world
}

pub fn synchronous(seed: u64) -> World {
    shaped(seed, |it| (it.is_sync, it.has_journal) = (true, !seed.is_multiple_of(3)))
}

/// Goes on past a seed that fails, so that a long run finds them all.
fn run(usual_seeds: u64, make: impl Fn(u64) -> World) -> Tally {
    let mut tally = Tally::default();
    for seed in seeds(usual_seeds) {
        if catch_unwind(AssertUnwindSafe(|| run_one(make(seed), &mut tally))).is_err() {
            tally.failed_seeds.push(seed);
        }
        tally.seeds += 1;
        if tally.seeds.is_multiple_of(PROGRESS_SEEDS) {
            println!("{} seeds, {} failed", tally.seeds, tally.failed_seeds.len());
        }
    }
    println!("{tally:?}");
    assert_eq!(tally.failed_seeds, []);
    tally
}

fn run_one(mut world: World, tally: &mut Tally) {
    let loses_disks = world.rng.bool();
    inject_faults(&mut world, loses_disks);
    let has_lost = heal(&mut world);
    let settings = &world.hosts[0].settings;
    assert!(!(has_lost && settings.has_journal && !loses_disks), "a shard has given up, with all its disks whole");
    assert_eq!(world.views().map(|view| view.myself.slots.len()).sum::<usize>(), usize::from(SLOT_COUNT));
    tally.seconds += world.elapsed_ms() / 1000;
    tally.faults += world.faults;
    tally.decisions += world.invariants.decisions();
    tally.elections += world.invariants.elections_won();
    tally.moves += world.moves;
    tally.replies += world.history.replies.iter().sum::<usize>();
    tally.anomalies += usize::from(world.history.anomaly.is_some() && !has_lost);
    tally.beyond_saving += usize::from(has_lost);
}

#[test]
fn a_synchronous_cluster_stays_linearizable_under_faults_and_converges_after_them() {
    let tally = run(300, synchronous);
    tally.assert_harsh(tally.elections > 0 && tally.moves > 0);
}

#[test]
fn an_asynchronous_cluster_loses_writes_under_the_same_faults_and_converges() {
    let tally = run(100, |seed| shaped(seed, |settings| settings.replica_validity_factor = 0));
    tally.assert_harsh(tally.anomalies > 0);
}

#[test]
fn a_mixed_cluster_converges_by_the_rules_of_redis() {
    let tally = run(30, |seed| World::mixed(seed, 3 + seed as usize % 2, 1 + (seed as usize / 2) % 2));
    tally.assert_harsh(tally.elections > 0);
}

/// Says whether data had to be given up.
fn heal(world: &mut World) -> bool {
    end_faults(world);
    if !world.hosts[0].settings.is_sync {
        world.run_until("the end of all moves", |world| !world.is_migrating());
        world.run_for(2 * NODE_TIMEOUT_MS);
        world.fix_slots();
    }
    let mut has_lost = false;
    world.run_until("repair", |world| {
        world.operate();
        if world.accept_losses() {
            (has_lost, world.must_be_linearizable) = (true, false);
            world.run_for(NODE_TIMEOUT_MS);
        }
        world.replacement.is_none() && !world.is_migrating() && world.has_converged()
    });
    world.hear_from_every_key();
    // A forced failover from before the end of the faults may have been decided meanwhile.
    world.converge();
    // The operator waits for this.
    let is_changing = |host: &Host| host.engine.as_ref().is_some_and(Engine::is_changing_voters);
    world.run_until("settled voters", |world| !world.hosts.iter().any(is_changing));
    has_lost
}
