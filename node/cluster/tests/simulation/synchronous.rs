//! Stories under `durability sync`. The world checks every reply.

use slotwise_cluster::{Engine, FailoverMode, Health, Refusal, Settings, Terms};

use crate::faults::{end_faults, inject_faults, move_a_key};
use crate::scenarios::{await_promotion, clusters_with};
use crate::voters::join;
use crate::world::{NODE_TIMEOUT_MS, World};

fn in_memory(settings: &mut Settings) {
    settings.is_sync = true;
}

fn on_disk(settings: &mut Settings) {
    (settings.is_sync, settings.has_journal) = (true, true);
}

fn await_in_sync(world: &mut World, primary: usize, count: usize) {
    world.run_until("the in-sync set", |world| {
        world.engine(primary).in_sync_copies().is_some_and(|it| it.len() == count)
    });
}

#[test]
fn a_primary_that_is_cut_off_with_its_clients_acknowledges_nothing_that_is_lost() {
    for mut world in clusters_with(3, 1, on_disk) {
        world.sever(&[0]);
        await_promotion(&mut world, 3);
        world.hear_from_every_key();
        world.network.cuts.clear();
        world.converge();
        world.hear_from_every_key();
    }
}

#[test]
fn the_last_copy_takes_writes_only_if_it_has_a_disk() {
    for (victim, survivor) in [(0, 3), (3, 0)] {
        for mut world in clusters_with(3, 1, on_disk).take(2).chain(clusters_with(3, 1, in_memory).take(2)) {
            world.crash(victim);
            await_in_sync(&mut world, survivor, 1);
            world.hear_from_every_key();
            assert_eq!(world.hosts[survivor].serves_writes(world.now_ms), world.hosts[survivor].settings.has_journal);
        }
    }
}

#[test]
fn a_replica_that_has_been_dropped_is_promoted_only_by_a_takeover() {
    for mut world in clusters_with(3, 1, on_disk) {
        world.isolate(&[3]);
        await_in_sync(&mut world, 0, 1);
        world.hear_from_every_key();
        world.crash(0);
        world.network.cuts.clear();
        world.run_for(5 * NODE_TIMEOUT_MS);
        assert_eq!(world.act(3, |engine| engine.failover(FailoverMode::Force)), Err(Refusal::OutOfSync));
        assert!(world.follows(3, 0));
        world.must_be_linearizable = false;
        world.take_over(3).unwrap();
        await_promotion(&mut world, 3);
    }
}

#[test]
fn a_cluster_that_loses_power_goes_on_from_its_disks_and_without_them_refuses() {
    for mut world in clusters_with(2, 1, on_disk).chain(clusters_with(2, 1, in_memory)) {
        (0..4).for_each(|host| world.crash(host));
        (0..4).for_each(|host| world.start(host));
        if world.hosts[0].settings.has_journal {
            world.converge();
            world.hear_from_every_key();
        } else {
            world.run_for(5 * NODE_TIMEOUT_MS);
            assert_eq!([0, 1].map(|host| world.engine(host).health()), [Health::Recovering; 2]);
        }
    }
}

#[test]
fn of_two_nodes_neither_goes_on_alone_until_it_is_told_that_the_other_is_gone() {
    for (victim, survivor) in [(0, 1), (1, 0)] {
        for mut world in clusters_with(1, 1, on_disk).take(4) {
            world.crash(victim);
            world.run_for(500);
            let (replies, gone) = (world.history.replies, world.hosts[victim].id);
            world.run_for(5 * NODE_TIMEOUT_MS);
            assert_eq!(world.history.replies, replies);
            let is_primary = survivor == 0;
            world
                .act(survivor, |it| if is_primary { it.forget(gone) } else { it.failover(FailoverMode::Takeover) })
                .unwrap();
            world.hear_from_every_key();
        }
    }
}

#[test]
fn a_replica_that_its_only_peer_has_forgotten_can_meet_it_again_at_once() {
    for (caller, callee) in [(0, 1), (1, 0)] {
        for mut world in clusters_with(1, 1, on_disk).take(4) {
            world.crash(1);
            let replica = world.hosts[1].id;
            world.act(0, |engine| engine.forget(replica)).unwrap();
            world.hear_from_every_key();
            world.start(1);
            world.meet(caller, callee);
            let waited_ms = world.run_until("the return", |world| world.has_converged());
            assert!(waited_ms < NODE_TIMEOUT_MS, "{waited_ms} ms");
            assert!(world.engine(1).is_in_sync() && world.engine(0).topology().voters().contains(replica));
        }
    }
}

#[test]
fn a_primary_that_has_lost_data_goes_on_by_a_takeover_unless_it_has_an_heir() {
    for mut world in clusters_with(2, 1, in_memory).chain(clusters_with(1, 0, in_memory)) {
        assert_eq!(world.take_over(0), Err(Refusal::FailoverOnPrimary));
        let epoch = world.engine(0).topology().myself.config_epoch;
        let shard: Vec<_> = (0..world.hosts.len()).step_by(2).collect();
        shard.iter().for_each(|host| world.crash(*host));
        shard.iter().for_each(|host| world.hosts[*host].wipe());
        shard.iter().for_each(|host| world.start(*host));
        world.run_for(NODE_TIMEOUT_MS);
        assert_eq!(world.engine(0).health(), Health::Recovering);
        world.must_be_linearizable = false;
        world.take_over(0).unwrap();
        world.converge();
        world.hear_from_every_key();
        assert!(world.engine(0).is_in_sync() && world.engine(0).topology().myself.config_epoch > epoch);
    }
    for mut world in clusters_with(2, 1, in_memory) {
        [0, 1, 3].into_iter().for_each(|host| world.crash(host));
        world.hosts[0].wipe();
        world.start(0);
        world.run_for(NODE_TIMEOUT_MS);
        assert_eq!(world.engine(0).health(), Health::Recovering);
        assert_eq!(world.take_over(0), Err(Refusal::FailoverOnPrimary));
    }
}

#[test]
fn a_new_shard_takes_slots_once_it_can_keep_them() {
    for mut world in clusters_with(1, 2, in_memory) {
        let [primary, replica] = [(); 2].map(|()| join(&mut world));
        world.converge();
        assert!(world.migrate(0, 0, primary));
        world.run_for(1000);
        assert!(
            world.hosts[0].owns(0)
                && matches!(world.engine(primary).terms(), Terms::Leading { takes_writes: false, .. })
        );
        let id = world.hosts[primary].id;
        world.act(replica, |engine| engine.replicate(id, false)).unwrap();
        world.run_until("the move", |world| {
            if !world.is_migrating() {
                world.migrate(0, 0, primary);
            }
            world.hosts[primary].owns(0)
        });
        world.crash(primary);
        await_promotion(&mut world, replica);
        world.hear_from_every_key();
    }
}

#[test]
fn a_new_generation_loses_nothing_when_half_of_the_voters_are_destroyed_and_forgotten() {
    for mut world in clusters_with(2, 2, on_disk) {
        (world.network.max_delay_ms, world.network.loss) = (100, 0.01);
        let [destroyed, forgotten] = [0..10, 10..20].map(|turns| world.rng.usize(turns));
        for turn in 0..40 {
            if turn == destroyed {
                (3..6).for_each(|host| world.crash(host));
            }
            if (forgotten..forgotten + 3).contains(&turn) {
                let (host, id) = (world.rng.usize(..3), world.hosts[3 + turn - forgotten].id);
                world.act(host, |engine| engine.forget(id)).unwrap();
            }
            let host = 2 * world.rng.usize(..2);
            _ = world.act(host, |engine| engine.failover(FailoverMode::Force));
            move_a_key(&mut world);
            let pause_ms = world.rng.u64(..400);
            world.run_for(pause_ms);
        }
        (world.network.max_delay_ms, world.network.loss) = (10, 0.0);
        world.converge();
        world.hear_from_every_key();
        assert!(world.views().all(|view| view.ledger.decided_stamp().generation > 1));
    }
}

#[test]
fn durability_can_be_switched_node_by_node() {
    let switch = |world: &mut World, is_sync| {
        for host in 0..world.hosts.len() {
            world.hosts[host].settings.is_sync = is_sync;
            let settings = world.hosts[host].settings.clone();
            world.act(host, |engine| engine.apply_settings(settings));
            let pause_ms = world.rng.u64(..200);
            world.run_for(pause_ms);
        }
        world.converge();
    };
    for mut world in clusters_with(2, 1, |settings| settings.has_journal = true) {
        world.must_be_linearizable = true;
        [true, false, true].into_iter().for_each(|is_sync| switch(&mut world, is_sync));
        assert!(world.hosts.iter().filter_map(|host| host.engine.as_ref()).all(Engine::is_in_sync));
        inject_faults(&mut world, false);
        end_faults(&mut world);
        world.hear_from_every_key();
    }
}
