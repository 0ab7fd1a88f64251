//! One story each. With three shards and one replica each, host 3 follows host 0.

use slotwise_cluster::{FailoverMode, Health, Member, Offer, Settings, SlotSet};

use crate::data::KEYS;
use crate::world::{NODE_TIMEOUT_MS, World, seeds};

pub fn clusters_with(shards: usize, replicas: usize, change: fn(&mut Settings)) -> impl Iterator<Item = World> {
    seeds(8).map(move |seed| {
        let mut world = World::cluster(seed, shards, replicas, change);
        world.network.max_delay_ms = 10;
        world.run_for(NODE_TIMEOUT_MS);
        world
    })
}

fn clusters() -> impl Iterator<Item = World> {
    clusters_with(3, 1, |_| {})
}

fn mixed_clusters() -> impl Iterator<Item = World> {
    seeds(8).map(|seed| World::mixed(seed, 3, 1))
}

pub fn await_promotion(world: &mut World, host: usize) -> u64 {
    world.run_until("promotion", |world| !world.slots(host).is_empty())
}

#[test]
fn a_killed_primary_is_replaced_at_once_and_returns_as_a_replica() {
    for mut world in clusters().chain(mixed_clusters()) {
        world.crash(0);
        let waited_ms = await_promotion(&mut world, 3);
        assert!(waited_ms < 500, "{waited_ms} ms");
        world.start(0);
        world.run_until("demotion", |world| {
            assert!(!world.hosts[0].serves_writes(world.now_ms));
            world.follows(0, 3)
        });
        world.converge();
    }
}

#[test]
fn a_frozen_primary_is_replaced_just_after_the_timeout() {
    for mut world in clusters() {
        let pause_ms = world.rng.u64(..NODE_TIMEOUT_MS);
        world.run_for(pause_ms);
        world.hosts[0].frozen_until_ms = world.now_ms + 2 * NODE_TIMEOUT_MS;
        let waited_ms = await_promotion(&mut world, 3);
        assert!((NODE_TIMEOUT_MS - 20..NODE_TIMEOUT_MS + 500).contains(&waited_ms), "{waited_ms} ms");
        world.converge();
    }
}

#[test]
fn a_primary_that_pauses_for_less_than_the_timeout_is_not_replaced() {
    for mut world in clusters() {
        for _ in 0..5 {
            world.hosts[0].frozen_until_ms = world.now_ms + NODE_TIMEOUT_MS - 100;
            let pause_ms = NODE_TIMEOUT_MS + world.rng.u64(..NODE_TIMEOUT_MS);
            world.run_for(pause_ms);
        }
        assert_eq!(world.invariants.elections_won(), 0);
    }
}

#[test]
fn the_replica_with_most_data_wins_and_its_sibling_follows() {
    for mut world in clusters_with(3, 2, |_| {}) {
        world.network.cuts.insert((0, 3));
        world.run_for(500);
        world.crash(0);
        await_promotion(&mut world, 6);
        world.converge();
        assert!(world.follows(3, 6));
    }
}

#[test]
fn a_minority_stops_serving_and_elects_nobody() {
    for mut world in clusters() {
        world.isolate(&[0, 4]);
        world.run_for(2 * NODE_TIMEOUT_MS);
        assert_eq!(world.engine(0).health(), Health::Down);
        assert!(world.follows(4, 1) && !world.slots(3).is_empty());
        world.network.cuts.clear();
        world.converge();
        assert!(world.follows(0, 3));
    }
}

#[test]
fn a_replica_that_is_unsynced_stale_or_barred_does_not_stand() {
    let spoilers: [fn(&mut World); 3] = [
        |world| world.hosts[3].wipe(),
        |world| {
            world.network.cuts.insert((0, 3));
            world.run_for(20 * NODE_TIMEOUT_MS);
        },
        |world| {
            let settings = Settings { never_fails_over: true, ..world.hosts[3].settings.clone() };
            world.act(3, |engine| engine.apply_settings(settings));
        },
    ];
    for (mut world, spoil) in clusters().zip(spoilers) {
        spoil(&mut world);
        world.crash(0);
        world.run_for(5 * NODE_TIMEOUT_MS);
        assert!(world.follows(3, 0));
        assert_eq!(world.engine(1).health(), Health::Down);
    }
}

#[test]
fn votes_that_arrive_after_the_next_round_has_begun_still_count() {
    for mut world in mixed_clusters() {
        world.converge();
        let first_epoch = world.engine(3).topology().current_epoch + 1;
        (0..3).for_each(|voter| world.hosts[voter].frozen_until_ms = world.now_ms + 800);
        world.act(3, |engine| engine.failover(FailoverMode::Force)).unwrap();
        await_promotion(&mut world, 3);
        let topology = world.engine(3).topology();
        assert_eq!((topology.myself.config_epoch, topology.current_epoch > first_epoch), (first_epoch, true));
        world.converge();
    }
}

#[test]
fn a_hand_over_loses_no_write() {
    for mut world in clusters().chain(clusters_with(1, 1, |_| {})) {
        let replica = world.hosts.len() / 2;
        world.must_be_linearizable = true;
        world.run_until("the hand-over", |world| {
            if !world.follows(0, replica) {
                world.act(0, |engine| engine.request_successor());
            }
            !world.slots(replica).is_empty()
        });
        world.hear_from_every_key();
        world.converge();
    }
}

#[test]
fn a_manual_failover_that_cannot_finish_ends_the_pause() {
    for mut world in clusters() {
        world.act(3, |engine| engine.failover(FailoverMode::Coordinated)).unwrap();
        world.run_until("the pause", |world| world.hosts[0].is_paused);
        world.crash(3);
        world.run_until("writes", |world| world.hosts[0].serves_writes(world.now_ms));
    }
}

#[test]
fn a_primary_that_restarts_empty_yields_to_its_replica_at_once() {
    for mut world in clusters().chain(clusters_with(1, 1, |_| {})) {
        let replica = world.hosts.len() / 2;
        let held = world.hosts[replica].data.values();
        world.crash(0);
        world.hosts[0].wipe();
        world.start(0);
        assert!(await_promotion(&mut world, replica) < NODE_TIMEOUT_MS / 2);
        world.converge();
        assert!(world.follows(0, replica) && held != [0; KEYS]);
        assert!(world.hosts[0].data.values().iter().zip(held).all(|(now, then)| *now >= then));
    }
}

#[test]
fn an_empty_primary_waits_for_a_missing_replica_until_it_is_forgotten() {
    for mut world in clusters() {
        [0, 3].into_iter().for_each(|host| world.crash(host));
        world.hosts[0].wipe();
        world.start(0);
        world.run_for(5 * NODE_TIMEOUT_MS);
        assert_eq!(world.engine(0).health(), Health::Recovering);
        let replica = world.hosts[3].id;
        world.act(1, |engine| engine.forget(replica)).unwrap();
        world.converge();
        assert!(world.views().all(|view| view.member(replica).is_none()));
    }
}

#[test]
fn all_restart_at_new_addresses_and_keep_their_roles() {
    for mut world in clusters() {
        for host in 0..6 {
            world.crash(host);
        }
        // Some get the address that another had.
        let mut ips: Vec<_> =
            (0..6).map(|host| if host < 3 { world.hosts[host].ip } else { world.fresh_ip() }).collect();
        world.rng.shuffle(&mut ips);
        world.hosts.iter_mut().zip(ips).for_each(|(host, ip)| host.ip = ip);
        (0..6).for_each(|host| world.start(host));
        (1..6).for_each(|host| world.meet(0, host));
        world.converge();
        assert!((0..3).all(|shard| world.follows(shard + 3, shard)));
    }
}

#[test]
fn an_old_primary_with_an_equal_epoch_becomes_a_replica() {
    for mut world in clusters() {
        world.act(0, |engine| engine.bump_epoch());
        world.converge();
        world.isolate(&[0]);
        world.take_over(3).unwrap();
        world.crash(0);
        let [old, new] =
            [0, 3].map(|host| world.engine(3).topology().member(world.hosts[host].id).unwrap().config_epoch);
        let file = &mut world.hosts[0].nodes_conf;
        *file = file.replacen(&format!(" {old} connected"), &format!(" {new} connected"), 1);
        world.network.cuts.clear();
        world.start(0);
        assert_eq!(world.engine(0).topology().myself.config_epoch, new);
        world.converge();
        assert!(world.follows(0, 3));
    }
}

#[test]
fn slots_handed_over_without_a_vote_reach_the_target_although_the_source_outbids_it() {
    for mut world in mixed_clusters() {
        let slots: SlotSet = (0..10).collect();
        let Some(Offer::Unvoted { epoch }) = world.act(0, |engine| engine.offer_slots(&slots)) else {
            panic!("a mixed cluster has no vote on a hand-over");
        };
        world.isolate(&[1]);
        world.act(1, |engine| engine.claim_slots(&slots, epoch)).unwrap();
        world.act(0, |engine| engine.claim_slots(&SlotSet::new(), epoch + 5)).unwrap();
        world.run_for(200);
        world.network.cuts.clear();
        world.converge();
        assert_eq!(world.slots(1).intersection(&slots), slots);
    }
}

#[test]
fn whichever_side_fails_at_whichever_step_of_a_hand_over_one_owner_has_the_keys() {
    let (mut moved, mut kept) = (0, 0);
    for (step, victim) in (0..30).flat_map(|step| [(step, 0), (step, 1)]) {
        let mut world = World::cluster(step, 3, 1, |_| {});
        world.run_for(500);
        world.is_writing = false;
        world.run_for(500);
        (world.must_be_linearizable, world.network.max_delay_ms) = (true, 20);
        assert!(world.migrate(0, 0, 1));
        world.run_for(step * 15);
        world.sever(&[victim]);
        world.crash(victim);
        world.network.cuts.clear();
        await_promotion(&mut world, victim + 3);
        world.start(victim);
        world.run_until("the end of the migration", |world| !world.is_migrating());
        world.converge();
        world.hear_from_every_key();
        *if world.hosts[1].owns(0) || world.hosts[4].owns(0) { &mut moved } else { &mut kept } += 1;
    }
    assert!(moved > 0 && kept > 0, "the steps do not span the hand-over");
}

#[test]
fn a_shard_that_loses_its_last_slot_follows_the_new_owner_only_if_allowed() {
    let worlds = clusters().chain(clusters_with(3, 1, |settings| settings.allows_replica_migration = true));
    for mut world in worlds {
        let slots = world.slots(0).clone();
        let Some(Offer::Voted { ballot }) = world.act(0, |engine| engine.offer_slots(&slots)) else {
            panic!("a hand-over needs a vote");
        };
        let source = world.hosts[0].id;
        world.act(1, |engine| engine.request_slots(source, &slots, ballot));
        world.run_until("the hand-over", |world| world.slots(0).is_empty());
        world.converge();
        let is_allowed = world.hosts[0].settings.allows_replica_migration;
        assert_eq!(
            [world.follows(0, 1), world.follows(3, 1), world.follows(3, 0)],
            [is_allowed, is_allowed, !is_allowed]
        );
    }
}

#[test]
fn one_spare_replica_moves_to_an_orphaned_primary() {
    for mut world in clusters_with(3, 2, |settings| settings.allows_replica_migration = true) {
        [3, 6].into_iter().for_each(|host| world.crash(host));
        world.run_for(10 * NODE_TIMEOUT_MS);
        let view = world.engine(0).topology();
        let mut counts =
            [0, 1, 2].map(|host| view.replicas_of(world.hosts[host].id).filter(|it| Member::is_alive(it)).count());
        counts[1..].sort();
        assert_eq!(counts, [1, 1, 2]);
    }
}

#[test]
fn a_large_cluster_replaces_a_third_of_its_primaries() {
    let mut world = World::cluster(1, 15, 1, |_| {});
    world.run_for(NODE_TIMEOUT_MS);
    (0..5).for_each(|host| world.crash(host));
    let waited_ms: u64 = (15..20).map(|host| await_promotion(&mut world, host)).sum();
    assert!(waited_ms < 2 * NODE_TIMEOUT_MS, "{waited_ms} ms");
    world.converge();
}
