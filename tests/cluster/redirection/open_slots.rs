//! Slots that move key by key, beside atomic moves, other databases and failovers.

use slotwise_tests::cluster::{Cluster, id};
use slotwise_tests::{Client, Program, Server, eventually, eventually_equal};

const TRY_AGAIN: &str = "TRYAGAIN Multiple keys request during rehashing of slot";

/// That of the key `b`, which the first shard has.
const SLOT: u16 = 3300;

fn open(source: &Server, target: &Server, slot: u16) {
    target.connect().ok(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", id(source)));
    source.connect().ok(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(target)));
}

fn migrate(source: &mut Client, target: &Server, key: &str, db: u32) {
    source.ok(&format!("MIGRATE 127.0.0.1 {} {key} {db} 60000", target.port()));
}

fn assign(node: &Server, slot: u16, owner: &Server) {
    node.connect().ok(&format!("CLUSTER SETSLOT {slot} NODE {}", id(owner)));
}

/// The reply to `EXEC`.
fn transact(client: &mut Client, lines: &[&str]) -> String {
    client.ok("MULTI");
    for line in lines {
        assert_eq!(client.ask(line), "QUEUED");
    }
    client.ask("EXEC")
}

#[test]
fn keys_stay_while_their_source_takes_other_slots_atomically() {
    let cluster = Cluster::new(2, 0);
    let (target, source) = (&cluster[0], &cluster[1]);
    cluster.fill(200);
    let slot_of = |key: &String| source.ask(&format!("CLUSTER KEYSLOT {key}")).parse::<u16>().unwrap();
    let keys: Vec<_> = (0..200).map(|number| format!("key:{number}")).map(|key| (slot_of(&key), key)).collect();
    let leaving = keys.iter().filter(|(slot, _)| keys.iter().filter(|other| other.0 == *slot).count() == 1);
    for (other_slot, (slot, key)) in leaving.filter(|(slot, _)| *slot >= 8192).take(60).enumerate() {
        target.connect().ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE {other_slot} {other_slot} NODE {}", id(source)));
        open(source, target, *slot);
        migrate(&mut source.connect(), target, key, 0);
        assign(target, *slot, target);
        assign(source, *slot, target);
    }
    let is_settled = |node: &Server| {
        let jobs = node.ask("CLUSTER GETSLOTMIGRATIONS");
        jobs.matches("state, ").count()
            == jobs.matches("state, success").count() + jobs.matches("state, failed").count()
    };
    eventually("the atomic moves end", || cluster.iter().all(is_settled));
    cluster.await_agreement();
    assert!(target.ask("CLUSTER GETSLOTMIGRATIONS").contains("success"));
    cluster.assert_filled(200);
}

#[test]
fn a_slot_can_move_back_at_once() {
    let cluster = Cluster::new(2, 0);
    cluster[0].connect().ok("SET b kept");
    for turn in 0..20 {
        let (source, target) = (&cluster[turn % 2], &cluster[1 - turn % 2]);
        open(source, target, SLOT);
        migrate(&mut source.connect(), target, "b", 0);
        assign(target, SLOT, target);
        assign(source, SLOT, target);
    }
    cluster.await_agreement();
    assert_eq!(cluster[0].ask("GET b"), "kept");
}

#[test]
fn no_key_goes_into_another_database_of_an_open_slot() {
    let cluster = Cluster::of(&[Program::Slotwise; 2], 2, "--cluster-databases 4");
    let (mut source, mut target) = (cluster[0].connect(), cluster[1].connect());
    source.ok("SELECT 1");
    source.ok("MSET b here {b}2 there");
    open(&cluster[0], &cluster[1], SLOT);
    migrate(&mut source, &cluster[1], "{b}2", 1);
    for line in ["MOVE b 0", "COPY b b DB 0", "COPY b b REPLACE DB 0"] {
        assert_eq!(source.ask(line), TRY_AGAIN, "{line}");
        assert_eq!(transact(&mut source, &[line]), TRY_AGAIN, "{line}");
    }
    assert!(source.call(("EVAL", "return redis.call('MOVE', KEYS[1], 0)", 1, "b")).contains("non local key"));
    target.ok("SELECT 1");
    target.ok("ASKING");
    assert_eq!(target.ask("MOVE {b}2 0"), TRY_AGAIN);
    assert_eq!(source.ask("GET b"), "here");
}

#[test]
fn a_transaction_or_script_runs_where_its_keys_are_in_whichever_database() {
    let cluster = Cluster::of(&[Program::Slotwise; 2], 2, "--cluster-databases 4");
    let (mut source, mut target) = (cluster[0].connect(), cluster[1].connect());
    assert_eq!(transact(&mut source, &["SELECT 1", "SET b 100", "SELECT 0"]), "[OK, OK, OK]");
    open(&cluster[0], &cluster[1], SLOT);
    assert_eq!(transact(&mut source, &["SELECT 1", "INCR b", "SELECT 0"]), "[OK, 101, OK]");

    // One key is at the source and the other nowhere, so neither side may run it.
    for lines in [&["INCR b", "SELECT 1", "INCR b"][..], &["SELECT 1", "INCR b", "INCR {b}2"]] {
        assert_eq!(transact(&mut source, lines), TRY_AGAIN);
        target.ok("ASKING");
        assert_eq!(transact(&mut target, lines), TRY_AGAIN);
    }
    target.ok("ASKING");
    let script = "redis.call('SELECT', 1) return redis.call('INCR', KEYS[1])";
    assert!(target.call(("EVAL", script, 1, "b")).contains("non local key"));

    source.ok("SELECT 1");
    migrate(&mut source, &cluster[1], "b", 1);
    source.ok("SELECT 0");
    assert_eq!(transact(&mut source, &["SELECT 1", "INCR b"]), format!("ASK {SLOT} {}", cluster[1].address()));
    target.ok("ASKING");
    assert_eq!(transact(&mut target, &["SELECT 1", "INCR b"]), "[OK, 102]");
}

#[test]
fn the_importer_claims_a_slot_that_only_the_source_was_told_to_give_it() {
    for source in [Program::Slotwise, Program::Valkey] {
        let cluster = Cluster::of(&[source, Program::Slotwise], 2, "");
        cluster[0].connect().ok("SET b kept");
        open(&cluster[0], &cluster[1], SLOT);
        migrate(&mut cluster[0].connect(), &cluster[1], "b", 0);
        assign(&cluster[0], SLOT, &cluster[1]);
        eventually_equal("the importer serves the slot", || cluster[1].ask("GET b"), "kept");
        cluster.await_agreement();
    }
}

#[test]
fn a_move_goes_on_after_both_sides_have_failed_over() {
    let cluster = Cluster::new(2, 1);
    cluster[0].connect().ok("MSET {b}1 one {b}2 two");
    open(&cluster[0], &cluster[1], SLOT);
    migrate(&mut cluster[0].connect(), &cluster[1], "{b}1", 0);
    let (source, target) = (&cluster[2], &cluster[3]);
    let is_open = |node: &Server| node.ask("CLUSTER NODES").contains(&format!("[{SLOT}-"));
    eventually("the replicas know of the move", || is_open(source) && is_open(target));
    cluster.switch_over(0, 2);
    cluster.switch_over(1, 3);

    eventually_equal("the source follows", || source.ask("GET {b}1"), format!("ASK {SLOT} {}", target.address()));
    migrate(&mut source.connect(), target, "{b}2", 0);
    assign(target, SLOT, target);
    assign(source, SLOT, target);
    cluster.await_agreement();
    assert_eq!(target.ask("MGET {b}1 {b}2"), "[one, two]");
}
