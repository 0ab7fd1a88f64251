//! The simulator has teeth: without any one safety rule, it finds a lost write, a stale read or two decisions.

use slotwise_cluster::{Engine, FailoverMode, Rule};

use crate::chaos::synchronous;
use crate::faults::{end_faults, inject_faults, move_a_key, set_timeout};
use crate::voters::join;
use crate::world::{NODE_TIMEOUT_MS, World, seeds};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flaw {
    Without(Rule),
    /// A read is answered once all before it is confirmed, with no round trip of its own.
    UnconfirmedReads,
    /// A node that will trust its disk after a restart does not wait for it.
    UnsyncedWrites,
    /// A target asks for slots before its replicas have the keys.
    UnconfirmedImport,
}

impl Flaw {
    pub fn plant(self, engine: &mut Engine) {
        if let Self::Without(rule) = self {
            engine.break_rule(rule);
        }
    }
}

type Story = fn(u64, Option<Flaw>) -> World;

const CASES: [(Flaw, Story); 17] = [
    (Flaw::Without(Rule::Majority), contention),
    (Flaw::Without(Rule::BuildOnLatest), faults),
    (Flaw::Without(Rule::KeepPromises), contention),
    (Flaw::Without(Rule::JointVoters), split_while_growing),
    (Flaw::Without(Rule::RidersApart), contention_among_riders),
    (Flaw::Without(Rule::OnlyInSyncStands), faults),
    (Flaw::Without(Rule::LossMakesNewCopy), replica_restarts_empty),
    (Flaw::Without(Rule::RecordBeforeDropping), faults),
    (Flaw::Without(Rule::CatchUpBeforeJoining), crash_while_joining),
    (Flaw::Without(Rule::FenceOffers), faults),
    (Flaw::Without(Rule::GuardArrivals), both_ways_of_moving),
    (Flaw::Without(Rule::OneMoveAtATime), both_ways_of_moving),
    (Flaw::Without(Rule::GainOnlyNewSlots), both_ways_of_moving),
    (Flaw::Without(Rule::YieldMovedSlots), both_ways_of_moving),
    (Flaw::UnconfirmedReads, idle_primary_is_replaced),
    (Flaw::UnsyncedWrites, faults),
    (Flaw::UnconfirmedImport, crash_while_importing),
];

#[test]
fn each_missing_rule_is_caught() {
    let mut missed = Vec::new();
    for (flaw, story) in CASES {
        match (0..300).find_map(|seed| Some((seed, story(seed, Some(flaw)).violation()?.to_owned()))) {
            Some((seed, violation)) => println!("{flaw:?}, seed {seed}: {}", violation.lines().next().unwrap()),
            None => missed.push(flaw),
        }
    }
    assert_eq!(missed, []);
}

#[test]
fn with_every_rule_the_same_stories_end_well() {
    let stories: [Story; 7] = [
        contention,
        contention_among_riders,
        split_while_growing,
        replica_restarts_empty,
        crash_while_joining,
        idle_primary_is_replaced,
        crash_while_importing,
    ];
    for story in stories {
        seeds(10).for_each(|seed| assert_eq!(story(seed, None).violation(), None));
    }
}

#[test]
fn slots_that_move_both_ways_at_once_lose_no_write() {
    for seed in seeds(60) {
        let mut world = both_ways_of_moving(seed, None);
        world.run_until("the end of all moves", |world| !world.is_migrating());
        world.converge();
        world.hear_from_every_key();
        assert!(world.moves > 0 && world.reshards_done > 0, "seed {seed} has not moved slots both ways");
    }
}

fn flawed(mut world: World, flaw: Option<Flaw>) -> World {
    world.flaw = flaw;
    for host in 0..world.hosts.len() {
        world.act(host, |engine| flaw.into_iter().for_each(|flaw| flaw.plant(engine)));
    }
    world
}

fn cluster(seed: u64, shards: usize, replicas: usize, flaw: Option<Flaw>) -> World {
    let world = World::cluster(seed, shards, replicas, |it| (it.is_sync, it.has_journal) = (true, true));
    flawed(world, flaw)
}

/// Step by step, for five node timeouts at most.
fn watch(world: &mut World, has_happened: impl Fn(&World) -> bool) {
    let end_ms = world.now_ms + 5 * NODE_TIMEOUT_MS;
    while world.now_ms < end_ms && !has_happened(world) {
        world.step();
    }
}

fn faults(seed: u64, flaw: Option<Flaw>) -> World {
    let mut world = flawed(synchronous(seed), flaw);
    inject_faults(&mut world, true);
    end_faults(&mut world);
    world
}

fn contention(seed: u64, flaw: Option<Flaw>) -> World {
    contend(cluster(seed, 2, 2, flaw), 3)
}

fn contention_among_riders(seed: u64, flaw: Option<Flaw>) -> World {
    let mut world = World::apart(seed, 8, |it| (it.is_sync, it.has_journal) = (true, true));
    world.limit_voters(3);
    world.form(4, 0);
    world.offer_patience_ms = 500;
    contend(flawed(world, flaw), 1)
}

/// Many want changes at once, over a network so slow that their rounds overlap, and some do not hear of each other's.
fn contend(mut world: World, failovers: usize) -> World {
    world.network.max_delay_ms = 100;
    for turn in 0..100 {
        let [host, other] = [(); 2].map(|()| world.rng.usize(..world.hosts.len()));
        if turn % 5 == 0 {
            world.network.cuts = [(host, other), (other, host)].into();
        }
        for host in [host, other, host ^ 1].into_iter().take(failovers) {
            _ = world.act(host, |engine| engine.failover(FailoverMode::Force));
        }
        (0..3).for_each(|_| move_a_key(&mut world));
        world.run_for(200);
    }
    world
}

/// Both nodes of a shard lose their memory, and only the replica comes back.
fn replica_restarts_empty(seed: u64, flaw: Option<Flaw>) -> World {
    let mut world = flawed(World::apart(seed, 6, |settings| settings.is_sync = true), flaw);
    world.form(3, 0);
    world.run_for(500);
    [0, 3].into_iter().for_each(|host| world.crash(host));
    world.hosts[3].wipe();
    world.start(3);
    world.run_for(3 * NODE_TIMEOUT_MS);
    world
}

/// Three voters become five, and the network splits so that each half is a majority of one of the sets.
fn split_while_growing(seed: u64, flaw: Option<Flaw>) -> World {
    let mut world = cluster(seed, 1, 2, flaw);
    let (newcomers, primary) = ([(); 2].map(|()| join(&mut world)), world.hosts[0].id);
    world.converge();
    newcomers.into_iter().for_each(|host| world.act(host, |engine| engine.replicate(primary, false)).unwrap());
    let is_proposing = |world: &World, host| {
        world.engine(host).topology().ledger.pending.as_ref().is_some_and(|it| it.voters.current.len() == 5)
    };
    watch(&mut world, |world| (0..5).any(|host| is_proposing(world, host)));
    let proposer = (0..3).find(|host| is_proposing(&world, *host)).unwrap_or(0);
    world.sever(&[proposer, 3, 4]);
    (1..3).for_each(|host| _ = world.act(host, |engine| engine.failover(FailoverMode::Force)));
    world.run_for(3 * NODE_TIMEOUT_MS);
    world
}

/// A replica's link breaks as it rejoins, and the primary dies the moment that it is listed.
fn crash_while_joining(seed: u64, flaw: Option<Flaw>) -> World {
    let mut world = cluster(seed, 2, 1, flaw);
    let listed = |world: &World| world.engine(0).in_sync_copies().map_or(0, |copies| copies.len());
    world.crash(2);
    watch(&mut world, |world| listed(world) == 1);
    world.start(2);
    watch(&mut world, |world| world.engine(0).topology().ledger.pending.is_some());
    world.sever(&[0]);
    world.network.cuts.retain(|cut| [(0, 2), (2, 0)].contains(cut));
    watch(&mut world, |world| listed(world) == 2);
    world.crash(0);
    world.run_for(3 * NODE_TIMEOUT_MS);
    world
}

/// The primary has nothing unconfirmed when it is cut off, and its clock is too slow for it to notice in time.
fn idle_primary_is_replaced(seed: u64, flaw: Option<Flaw>) -> World {
    let mut world = cluster(seed, 1, 2, flaw);
    set_timeout(&mut world, 0, 10 * NODE_TIMEOUT_MS);
    world.hosts[0].is_only_read = true;
    world.run_for(500);
    world.sever(&[0]);
    world.run_for(3 * NODE_TIMEOUT_MS);
    world
}

/// The target cannot reach its replica, and dies the moment that it has the slots.
fn crash_while_importing(seed: u64, flaw: Option<Flaw>) -> World {
    let mut world = cluster(seed, 3, 1, flaw);
    world.run_for(500);
    world.network.cuts.insert((1, 4));
    world.migrate(0, 0, 1);
    watch(&mut world, |world| world.hosts[1].owns(0) || !world.is_migrating());
    world.crash(1);
    world.run_for(3 * NODE_TIMEOUT_MS);
    world
}

/// Slots move key by key and atomically at once, over a slow bus whose links come and go. No node fails over, so even an
/// asynchronous cluster must lose nothing.
fn both_ways_of_moving(seed: u64, flaw: Option<Flaw>) -> World {
    let (shards, replicas) = [(2, 1), (3, 0), (3, 1)][seed as usize % 3];
    let mut world = flawed(World::cluster(seed, shards, replicas, |settings| settings.never_fails_over = true), flaw);
    world.must_be_linearizable = true;
    world.network.max_delay_ms = [5, 30, 100][world.rng.usize(..3)];
    for turn in 0..100 {
        let [host, other] = [(); 2].map(|()| world.rng.usize(..world.hosts.len()));
        if turn % 5 == 0 {
            world.network.cuts = [(host, other), (other, host)].into();
        }
        move_a_key(&mut world);
        let pause_ms = world.rng.u64(..200);
        world.run_for(pause_ms);
    }
    world.network.cuts.clear();
    world
}
