//! Random faults, then healing.

use slotwise_cluster::{FailoverMode, SLOT_COUNT};

use crate::data::KEYS;
use crate::world::{NODE_TIMEOUT_MS, World, seeds};

/// Shards, and replicas in each.
const SHAPES: [(usize, usize); 5] = [(1, 2), (2, 1), (3, 1), (2, 2), (1, 3)];

#[derive(Default, Debug)]
struct Tally {
    elections: usize,
    moves: usize,
    replies: usize,
    anomalies: usize,
    /// Runs in which some shard lost every copy that was in sync.
    beyond_saving: usize,
}

pub fn synchronous(seed: u64) -> World {
    let (shards, replicas) = SHAPES[seed as usize % SHAPES.len()];
    World::cluster(seed, shards, replicas, |it| (it.is_sync, it.has_journal) = (true, !seed.is_multiple_of(3)))
}

fn run(worlds: impl Iterator<Item = World>) -> Tally {
    let mut tally = Tally::default();
    for mut world in worlds {
        let loses_disks = world.rng.bool();
        inject_faults(&mut world, loses_disks);
        let has_lost = heal(&mut world);
        let settings = &world.hosts[0].settings;
        assert!(!(has_lost && settings.has_journal && !loses_disks), "a shard has given up, with all its disks whole");
        assert_eq!(world.views().map(|view| view.myself.slots.len()).sum::<usize>(), usize::from(SLOT_COUNT));
        tally.elections += world.invariants.elections_won();
        tally.moves += world.moves;
        tally.replies += world.history.replies.iter().sum::<usize>();
        tally.anomalies += usize::from(world.history.anomaly.is_some() && !has_lost);
        tally.beyond_saving += usize::from(has_lost);
    }
    println!("{tally:?}");
    tally
}

#[test]
fn a_synchronous_cluster_stays_linearizable_under_faults_and_converges_after_them() {
    let tally = run(seeds(200).map(synchronous));
    assert!(tally.elections > 0 && tally.moves > 0, "the faults were too mild to test anything");
}

#[test]
fn an_asynchronous_cluster_loses_writes_under_the_same_faults_and_converges() {
    let tally = run(seeds(60).map(|seed| {
        let (shards, replicas) = SHAPES[seed as usize % SHAPES.len()];
        World::cluster(seed, shards, replicas, |settings| settings.replica_validity_factor = 0)
    }));
    assert!(tally.anomalies > 0, "the faults were too mild to test anything");
}

#[test]
fn a_mixed_cluster_converges_by_the_rules_of_redis() {
    let tally = run(seeds(30).map(|seed| World::mixed(seed, 3 + seed as usize % 2, 1 + (seed as usize / 2) % 2)));
    assert!(tally.elections > 0, "the faults were too mild to test anything");
}

pub fn inject_faults(world: &mut World, loses_disks: bool) {
    let max_delay_ms = if world.rng.bool() { 20 } else { 200 };
    (world.network.max_delay_ms, world.network.loss) = (world.rng.u64(1..max_delay_ms), world.rng.f64() * 0.02);
    for _ in 0..20 {
        inject_fault(world, loses_disks);
        world.operate();
        let longest_ms = [100, 1000, 2 * NODE_TIMEOUT_MS][world.rng.usize(..3)];
        let pause_ms = world.rng.u64(..longest_ms);
        if world.rng.u8(..3) == 0 {
            ambush(world, pause_ms);
        } else {
            world.run_for(pause_ms);
        }
    }
}

fn inject_fault(world: &mut World, loses_disks: bool) {
    let [host, other] = [(); 2].map(|()| world.rng.usize(..world.hosts.len()));
    let is_mixed = world.hosts.iter().any(|host| host.is_foreign);
    match world.rng.u8(..16) {
        _ if !world.is_up(host) => revive(world, host, loses_disks),
        _ if !world.hosts[host].is_running(world.now_ms) => {}
        0 => world.crash(host),
        1 => {
            world.crash(host);
            revive(world, host, loses_disks);
        }
        2 => world.isolate(&[host, other]),
        3 => _ = world.network.cuts.insert((host, other)),
        4..7 => world.network.cuts.clear(),
        7 => _ = world.act(host, |engine| engine.failover(FailoverMode::Coordinated)),
        8 => _ = world.act(host, |engine| engine.failover(FailoverMode::Force)),
        9 => world.hosts[host].frozen_until_ms = world.now_ms + world.rng.u64(..3 * NODE_TIMEOUT_MS),
        10 if loses_disks && !is_mixed => world.replace(host),
        11 if !is_mixed => {
            // The power fails in a whole shard.
            let shard = world.engine(host).topology().myself.shard;
            let is_in_shard = |host: &usize| world.is_up(*host) && world.engine(*host).topology().myself.shard == shard;
            let hosts: Vec<_> = (0..world.hosts.len()).filter(is_in_shard).collect();
            // Without disks, one must be spared for anything to be left.
            let spared = usize::from(!world.hosts[host].settings.has_journal);
            for host in hosts.into_iter().skip(spared) {
                world.crash(host);
                revive(world, host, false);
            }
        }
        _ => move_a_key(world),
    }
}

pub fn move_a_key(world: &mut World) {
    let key = world.rng.usize(..KEYS);
    let (owners, others): (Vec<usize>, Vec<usize>) = (0..world.hosts.len())
        .filter(|host| world.hosts[*host].serves_reads(world.now_ms))
        .partition(|host| world.hosts[*host].owns(key));
    if let Some((source, target)) = world.rng.choice(owners).zip(world.rng.choice(others)) {
        world.migrate(key, source, target);
    }
}

/// Strikes in the middle of a round, if one comes in time: at a node that has just accepted a charter, or learnt one.
pub fn ambush(world: &mut World, patience_ms: u64) {
    let stamps = |world: &World| -> Vec<_> {
        let ledgers = world.hosts.iter().map(|host| host.engine.as_ref().map(|engine| &engine.topology().ledger));
        ledgers.map(|it| it.map(|it| (it.decided_stamp(), it.latest().map(|latest| latest.stamp)))).collect()
    };
    let (end_ms, before, awaits_decision) = (world.now_ms + patience_ms, stamps(world), world.rng.bool());
    while world.now_ms < end_ms {
        world.step();
        let changed = stamps(world).into_iter().zip(&before).position(|(now, before)| match awaits_decision {
            true => now.map(|it| it.0) != before.map(|it| it.0),
            false => now != *before,
        });
        if let Some(host) = changed {
            let other = world.rng.usize(..world.hosts.len());
            world.sever(&[host, other]);
            if world.rng.bool() {
                world.crash(host);
                world.network.cuts.clear();
            }
            return world.run_for(end_ms.saturating_sub(world.now_ms));
        }
    }
}

fn revive(world: &mut World, host: usize, loses_disks: bool) {
    if !world.is_up(host) {
        let settings = &world.hosts[host].settings;
        if settings.is_sync && !settings.has_journal || loses_disks && world.rng.u8(..3) == 0 {
            world.hosts[host].wipe();
        }
        world.start(host);
    }
}

pub fn end_faults(world: &mut World) {
    (world.network.loss, world.network.cuts) = Default::default();
    world.network.max_delay_ms = world.network.max_delay_ms.min(50);
    (0..world.hosts.len()).for_each(|host| revive(world, host, false));
    world.run_for(4 * NODE_TIMEOUT_MS);
}

/// Says whether data had to be given up.
fn heal(world: &mut World) -> bool {
    end_faults(world);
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
    has_lost
}
