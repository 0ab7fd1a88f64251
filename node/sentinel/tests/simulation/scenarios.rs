//! One fault at a time. Unless a test says otherwise, hosts 0 to 2 are servers, and 3 to 5 Sentinels.

use slotwise_sentinel::wire::Question;
use slotwise_sentinel::{Crashes, FailoverMode, NodeId};

use crate::network::{PORT, ip_of};
use crate::servers::Servers;
use crate::world::{DOWN_AFTER_MS, FAILOVER_TIMEOUT_MS, World, seeds};

fn replace_primary(world: &mut World) -> usize {
    let old = world.primary().unwrap();
    world.crash(old);
    world.settle();
    world.primary().unwrap()
}

#[test]
fn a_dead_primary_is_replaced_once_and_follows_when_it_returns() {
    for seed in seeds(10) {
        let mut world = World::new(seed, 3, 3);
        world.crash(0);
        let took_ms = world.run_until("a new primary", |world| world.primary().is_some_and(|host| host != 0));
        assert!((DOWN_AFTER_MS..DOWN_AFTER_MS + 6000).contains(&took_ms), "it took {took_ms} ms");
        world.start(0);
        world.settle();
        assert_eq!((world.count("+promoted-slave"), world.count("+switch-master")), (1, 3));
    }
}

#[test]
fn two_sentinels_that_split_the_vote_try_again_at_once() {
    let mut splits = 0;
    for seed in seeds(20) {
        let mut world = World::new(seed, 3, 3);
        world.network.max_delay_ms = 300;
        [0, 5].into_iter().for_each(|host| world.crash(host));
        let took_ms = world.run_until("a new primary", |world| world.primary().is_some_and(|host| host != 0));
        assert!(took_ms < 2 * FAILOVER_TIMEOUT_MS, "it took {took_ms} ms");
        splits += world.count("-failover-abort-not-elected");
    }
    assert!(splits > 0, "no vote was split");
}

#[test]
fn priority_then_offset_then_run_id_choose_the_replica() {
    let mut servers = Servers::new(6);
    [(1, 0), (2, 200), (3, 50), (4, 50), (5, 50)].into_iter().for_each(|(host, it)| servers.all[host].priority = it);
    servers.all[3].is_stalled = true;
    let mut world = World::with(0, servers, 3, &[]);
    assert_eq!([(); 4].map(|()| replace_primary(&mut world)), [4, 5, 3, 2]);
    world.crash(2);
    world.run_until("only priority 0 is left", |world| world.count("-failover-abort-no-good-slave") > 0);
}

#[test]
fn a_replica_that_restarts_empty_is_not_promoted() {
    let mut world = World::new(0, 2, 3);
    [0, 1].into_iter().for_each(|host| world.crash(host));
    world.servers.all[1].counter = 0;
    world.start(1);
    world.run_for(5 * FAILOVER_TIMEOUT_MS);
    assert!(world.count("-failover-abort-no-good-slave") > 0 && world.servers.all[1].upstream == Some(0));
}

#[test]
fn a_minority_promotes_nobody_even_with_a_quorum() {
    let mut world = World::with(0, Servers::new(3), 5, &["quorum main 1"]);
    world.isolate(&[1, 3, 4]);
    world.run_for(6 * FAILOVER_TIMEOUT_MS);
    assert!(world.count("+try-failover") > 1);
    assert_eq!(world.count("+elected-leader"), 0);
}

#[test]
fn a_sentinel_that_was_cut_off_with_the_old_primary_does_not_undo_the_failover() {
    let mut world = World::new(0, 3, 3);
    world.isolate(&[0, 3]);
    world.run_for(6 * FAILOVER_TIMEOUT_MS);
    let new = world.primary_for(4);
    assert!(new != Some(0) && world.primary_for(3) == Some(0));
    world.network.cuts.clear();
    world.settle();
    assert_eq!((world.primary(), world.count("+promoted-slave")), (new, 1));
}

#[test]
fn only_a_forced_failover_loses_writes() {
    for mode in [FailoverMode::Graceful, FailoverMode::Coordinated, FailoverMode::Forced] {
        let mut world = World::new(0, 3, 3);
        world.fail_over(4, mode).unwrap().unwrap();
        world.run_for(5000);
        assert!(world.is_settled() && world.primary() != Some(0) && world.servers.client == world.primary());
        assert_eq!(world.servers.has_lost_writes, mode == FailoverMode::Forced, "{mode:?}");
    }
}

#[test]
fn a_replica_that_cannot_catch_up_is_not_handed_the_lead() {
    let mut world = World::new(0, 2, 3);
    world.servers.all[1].is_stalled = true;
    world.run_for(1000);
    world.fail_over(2, FailoverMode::Graceful).unwrap().unwrap();
    world.run_for(3000);
    let acknowledged = world.servers.acknowledged;
    world.run_for(1000);
    assert_eq!((world.count("-failover-abort-slave-timeout"), world.primary()), (1, Some(0)));
    assert!(world.servers.acknowledged > acknowledged && !world.servers.has_lost_writes);
}

#[test]
fn a_hand_over_whose_leader_dies_is_completed_by_the_others() {
    let mut world = World::new(0, 4, 3);
    world.fail_over(4, FailoverMode::Graceful).unwrap().unwrap();
    while world.servers.all[0].upstream.is_none() {
        world.run_for(20);
    }
    world.crash(4);
    let heir = world.servers.all[0].upstream;
    world.servers.all[3].priority = 1;
    world.settle();
    assert!(heir != Some(3) && world.primary() == heir && !world.servers.has_lost_writes);
}

#[test]
fn the_others_take_over_from_a_leader_that_crashes() {
    for after_election in [true, false] {
        let mut world = World::new(0, 3, 5);
        let crashes = Crashes { after_election, after_promotion: !after_election };
        (3..8).for_each(|host| _ = world.act(host, |engine| engine.simulate_crashes(crashes)));
        world.crash(0);
        world.run_until("the leader crashes", |world| (3..8).any(|host| !world.is_up(host)));
        (3..8).for_each(|host| _ = world.act(host, |engine| engine.simulate_crashes(Crashes::default())));
        world.settle();
        assert_eq!(world.invariants.elections_won(), 2);
    }
}

#[test]
fn a_primary_whose_name_dies_with_it_is_replaced() {
    for announces in ["announce-hostnames yes", "announce-hostnames no"] {
        let mut servers = Servers::new(3);
        (0..3).for_each(|host| servers.all[host].name = Some(format!("node-{host}.test")));
        let mut world = World::with(0, servers, 3, &["resolve-hostnames yes", announces]);
        world.names.remove("node-0.test");
        assert_ne!(replace_primary(&mut world), 0);
    }
}

#[test]
fn a_frozen_sentinel_judges_nothing_until_its_tilt_ends() {
    let mut world = World::new(0, 2, 1);
    world.frozen.insert(2);
    world.crash(0);
    world.run_for(5000);
    world.frozen.clear();
    world.run_for(29_000);
    assert_eq!((world.count("+tilt"), world.count("+sdown")), (1, 0));
    world.settle();
    assert_eq!((world.count("-tilt"), world.primary()), (1, Some(1)));
}

#[test]
fn a_vote_is_shown_only_from_disk_and_outlives_a_restart() {
    let mut world = World::new(0, 2, 3);
    let [first, second] = [(); 2].map(|()| NodeId::random(&mut world.rng));
    let ask = |world: &mut World, id: NodeId| {
        let words = [ip_of(0).to_string(), PORT.to_string(), "7".to_owned(), id.to_string()];
        let question = Question::parse(words.each_ref().map(String::as_bytes)).unwrap();
        world.act(2, |engine| engine.handle_question(&question));
        world.act(2, |engine| engine.verdict(&question)).unwrap().vote.leader
    };
    world.sentinels.get_mut(&2).unwrap().is_disk_full = true;
    assert_eq!(ask(&mut world, first), None);
    world.sentinels.get_mut(&2).unwrap().is_disk_full = false;
    world.run_for(2000);
    assert_eq!(ask(&mut world, second), Some(first));
    world.crash(2);
    world.start(2);
    assert_eq!(ask(&mut world, second), None);
}

#[test]
fn a_sentinel_does_not_count_itself_again_at_a_dead_peers_address() {
    let mut world = World::new(0, 2, 1);
    let stranger = NodeId::random(&mut world.rng);
    let hello = format!("{},{PORT},{stranger},0,main,{},{PORT},0", ip_of(2), ip_of(0));
    world.act(2, |engine| engine.handle_hello(hello.as_bytes()));
    world.crash(0);
    world.run_for(3 * FAILOVER_TIMEOUT_MS);
    assert!(world.count("+try-failover") > 0);
    assert_eq!(world.count("+elected-leader"), 0);
}
