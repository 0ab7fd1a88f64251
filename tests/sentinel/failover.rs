//! `kill -9` of the primary, in every mix of programs.

use slotwise_tests::Program::{Redis, Slotwise, Valkey};
use slotwise_tests::eventually_equal;

use crate::fixture::Plan;

#[test]
fn our_sentinels_replace_our_primary_tell_their_clients_and_remember_it() {
    let mut group = Plan::default().start();
    let mut listener = group.sentinels[2].connect();
    listener.ask("SUBSCRIBE +switch-master");
    group.survive_losing_the_primary();
    let message = listener.receive();
    let switch = |to: usize| {
        format!(
            "[message, +switch-master, mymaster 127.0.0.1 {} 127.0.0.1 {}]",
            group.servers[0].port(),
            group.servers[to].port()
        )
    };
    assert!([switch(1), switch(2)].contains(&message), "{message}");

    // With nobody left to tell it, only its file can.
    let address = format!("[127.0.0.1, {}]", group.servers[group.settle()].port());
    let id = group.sentinels[0].ask("SENTINEL MYID");
    group.sentinels.iter_mut().chain(&mut group.servers).for_each(|process| process.kill());
    group.sentinels[0].restart();
    assert_eq!(group.sentinels[0].ask("SENTINEL GET-MASTER-ADDR-BY-NAME mymaster"), address);
    assert_eq!(group.sentinels[0].ask("SENTINEL MYID"), id);
    assert!(group.sentinels[0].connect().info("master0").ends_with("slaves=2,sentinels=3"));
}

#[test]
fn redis_sentinels_replace_our_primary() {
    Plan { sentinels: &[Redis; 3], ..Plan::default() }.start().survive_losing_the_primary();
}

#[test]
fn our_sentinels_replace_a_redis_primary() {
    Plan { servers: Redis, ..Plan::default() }.start().survive_losing_the_primary();
}

/// The quorum is everybody, so each kind must both agree and vote.
#[test]
fn a_mixed_quorum_agrees() {
    let mut group = Plan { sentinels: &[Slotwise, Redis, Valkey], ..Plan::default() }.start();
    group.tell_sentinels("SENTINEL SET mymaster quorum 3");
    group.survive_losing_the_primary();
}

/// A Sentinel whose quorum cannot be met never stands, and still votes.
#[test]
fn either_kind_is_elected_by_the_other() {
    for sentinels in [[Slotwise, Redis, Redis], [Redis, Slotwise, Slotwise]] {
        let mut group = Plan { sentinels: &sentinels, ..Plan::default() }.start();
        group.sentinels[1..].iter().for_each(|voter| voter.connect().ok("SENTINEL SET mymaster quorum 4"));
        group.kill_server(0);
        let has_led = || group.sentinels.iter().map(|it| it.log().contains("+elected-leader")).collect::<Vec<_>>();
        eventually_equal("who has led", has_led, [true, false, false]);
    }
}
