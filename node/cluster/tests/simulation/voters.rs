//! Small clusters, and voters that come and go.

use slotwise_cluster::{Engine, FailoverMode, Health};

use crate::host::Make;
use crate::scenarios::{await_promotion, clusters_with};
use crate::world::{NODE_TIMEOUT_MS, World};

fn await_voters(world: &mut World, count: usize) {
    world.run_until("the change of voters", |world| {
        world.views().all(|view| (view.voters().current.len(), view.voters().outgoing.len()) == (count, 0))
    });
}

/// Adds a node that has met everybody.
pub fn join(world: &mut World) -> usize {
    let host = world.add_host(world.hosts[0].settings.clone());
    let (member, id) = ((0..host).find(|host| world.is_up(*host)).unwrap(), world.hosts[host].id);
    world.meet(host, member);
    world.run_until("the meeting", |world| {
        world.views().all(|view| view.member(id).is_some() && !view.peers.is_empty())
    });
    host
}

fn forget(world: &mut World, host: usize, gone: &[usize]) {
    for id in gone.iter().map(|gone| world.hosts[*gone].id).collect::<Vec<_>>() {
        world.act(host, |engine| engine.forget(id)).unwrap();
    }
}

#[test]
fn one_or_two_shards_elect_exactly_one_successor() {
    for mut world in clusters_with(1, 2, |_| {}).chain(clusters_with(2, 1, |_| {})) {
        world.crash(0);
        world.run_for(3 * NODE_TIMEOUT_MS);
        world.converge();
        assert_eq!(world.invariants.elections_won(), 1);
    }
}

#[test]
fn voters_say_that_they_are_changing_until_a_new_replica_has_its_vote() {
    for mut world in clusters_with(3, 0, |_| {}) {
        await_voters(&mut world, 3);
        let (replica, primary) = (join(&mut world), world.hosts[0].id);
        let id = world.hosts[replica].id;
        world.act(replica, |engine| engine.replicate(primary, false)).unwrap();
        let is_at_rest = |engine: &Engine| {
            engine.topology().member(id).is_some_and(|it| it.primary() == Some(primary)) && !engine.is_changing_voters()
        };
        world.poll_until("rest", 1, |world| (0..3).all(|host| is_at_rest(world.engine(host))));
        for voters in world.views().take(3).map(|view| view.voters()) {
            assert_eq!((voters.current.len(), voters.outgoing.len()), (4, 0));
        }
    }
}

#[test]
fn a_minority_of_one_shard_elects_nobody() {
    for mut world in clusters_with(1, 2, |_| {}) {
        world.isolate(&[1]);
        world.crash(0);
        world.act(1, |engine| engine.failover(FailoverMode::Force)).unwrap();
        world.run_for(5 * NODE_TIMEOUT_MS);
        assert_eq!(world.invariants.elections_won(), 0);
    }
}

#[test]
fn a_primary_that_is_cut_off_stops_within_one_and_a_half_timeouts() {
    for mut world in clusters_with(1, 2, |_| {}) {
        world.isolate(&[0]);
        let waited_ms = world.run_until("the stop", |world| world.engine(0).health() == Health::Down);
        assert!(waited_ms < NODE_TIMEOUT_MS * 3 / 2 + 250, "{waited_ms} ms");
    }
}

#[test]
fn of_two_nodes_the_primary_serves_alone_and_a_spare_node_breaks_their_tie() {
    for mut world in clusters_with(1, 1, |_| {}) {
        world.crash(1);
        world.run_for(3 * NODE_TIMEOUT_MS);
        assert!(world.hosts[0].serves_writes(world.now_ms));
        world.start(1);
        join(&mut world);
        await_voters(&mut world, 3);
        world.converge();
        world.run_for(NODE_TIMEOUT_MS);
        world.crash(0);
        await_promotion(&mut world, 1);
    }
}

#[test]
fn the_nodes_that_are_left_go_on_once_a_lost_majority_is_forgotten() {
    for mut world in clusters_with(1, 4, |_| {}) {
        [2, 3, 4].into_iter().for_each(|host| world.crash(host));
        world.run_until("the stop", |world| world.engine(0).health() == Health::Down);
        forget(&mut world, 1, &[2, 3, 4]);
        await_voters(&mut world, 2);
        world.converge();
        assert!(world.act(0, Engine::request_successor));
        await_promotion(&mut world, 1);
    }
}

#[test]
fn the_rules_are_those_of_redis_for_as_long_as_a_redis_node_is_a_member() {
    for mut world in clusters_with(1, 2, |_| {}) {
        let foreign = world.add_host(world.hosts[0].settings.clone());
        world.hosts[foreign].make = Make::Redis;
        world.meet(foreign, 0);
        await_voters(&mut world, 1);
        world.crash(foreign);
        forget(&mut world, 0, &[foreign]);
        await_voters(&mut world, 3);
    }
}

#[test]
fn a_meeting_that_only_the_caller_has_finished_is_repeated() {
    for mut world in clusters_with(1, 2, |_| {}) {
        let host = world.add_host(world.hosts[0].settings.clone());
        world.meet(host, 0);
        while world.engine(host).topology().peers.is_empty() {
            world.step();
        }
        world.sever(&[host]);
        world.run_for(3 * NODE_TIMEOUT_MS);
        world.network.cuts.clear();
        world.converge();
    }
}

#[test]
fn in_a_large_cluster_whole_shards_vote_and_the_others_fail_over_in_a_few_rounds() {
    let mut world = World::cluster(1, 30, 1, |it| (it.is_sync, it.has_journal) = (true, true));
    await_voters(&mut world, 31);
    let voters = world.engine(0).topology().voters();
    let votes = |host: usize| voters.contains(world.hosts[host].id);
    assert_eq!((0..30).filter(|shard| votes(*shard) != votes(shard + 30)).count(), 1);

    let decisions = world.invariants.decisions();
    (0..20).for_each(|host| world.crash(host));
    world.run_for(NODE_TIMEOUT_MS / 2);
    assert_eq!(world.invariants.elections_won(), 20);
    world.converge();
    assert!(world.invariants.decisions() - decisions < 15, "{}", world.invariants.decisions() - decisions);
}
