//! Every type, from each kind of server to each other, by every way that data can travel.

use std::fs;

use slotwise_tests::Program::{self, Redis, Redis8, Slotwise, Valkey};
use slotwise_tests::{Server, eventually_equal, follow};

use crate::contents::{assert_same, describe, fill, for_each_key};
use crate::files::{AOF_FOLDER, copy_folder, rewrite, stop};
use crate::reports::syncs;

const PAIRS: [(Program, Program); 7] = [
    (Slotwise, Slotwise),
    (Slotwise, Redis),
    (Redis, Slotwise),
    (Slotwise, Redis8),
    (Redis8, Slotwise),
    (Slotwise, Valkey),
    (Valkey, Slotwise),
];

#[test]
fn through_a_snapshot() {
    for (from, to) in PAIRS {
        let (source, mut target) = (Server::start(from, ""), Server::prepare(to, ""));
        fill(&source, to, "saved");
        source.connect().ok("SAVE");
        fs::copy(source.path("dump.rdb"), target.path("dump.rdb")).unwrap();
        target.restart();
        assert_same(&describe(&source), &target, &format!("{from:?} to {to:?}"));
    }
}

#[test]
fn through_the_append_only_file() {
    let with_snapshots = PAIRS.map(|(from, to)| (from, to, "yes"));
    for (from, to, has_snapshot) in with_snapshots.into_iter().chain(Program::PEERS.map(|peer| (peer, Slotwise, "no")))
    {
        let mut source = Server::start(from, &format!("--appendonly yes --aof-use-rdb-preamble {has_snapshot}"));
        // With a replica, our files also hold the notes of the log's position.
        let replica = Server::node("");
        follow(&replica, &source);
        fill(&source, to, "rewritten");
        rewrite(&source);
        fill(&source, to, "appended");
        let (expected, mut target) = (describe(&source), Server::prepare(to, "--appendonly yes"));
        drop(replica);
        stop(&mut source);
        copy_folder(&source.path(AOF_FOLDER), &target.path(AOF_FOLDER));
        target.restart();
        assert_same(&expected, &target, &format!("{from:?} to {to:?}, snapshot as base: {has_snapshot}"));
    }
}

#[test]
fn through_dump_and_restore() {
    for (from, to) in PAIRS {
        let (source, target) = (Server::start(from, ""), Server::start(to, ""));
        // A payload with fields that expire is Valkey's, and Redis refuses it.
        fill(&source, if to == Redis8 { Redis } else { to }, "dumped");
        for_each_key(&mut [source.connect(), target.connect()], |clients, _, key| {
            let expiry_ms = clients[0].ask(&format!("PEXPIRETIME {key}")).replace("-1", "0");
            let payload = clients[0].bytes(("DUMP", key));
            assert_eq!(
                clients[1].call(("RESTORE", key, expiry_ms, payload, "ABSTTL")),
                "OK",
                "{from:?} to {to:?}: {key}"
            );
        });
        let libraries = source.connect().bytes(("FUNCTION", "DUMP"));
        assert_eq!(target.connect().call(("FUNCTION", "RESTORE", libraries)), "OK");
        assert_same(&describe(&source), &target, &format!("{from:?} to {to:?}"));
    }
}

#[test]
fn through_replication_and_the_replicas_own_file() {
    for (from, to) in PAIRS {
        let (primary, mut replica) = (Server::start(from, ""), Server::start(to, "--appendonly yes"));
        fill(&primary, to, "synced");
        follow(&replica, &primary);
        fill(&primary, to, "streamed");
        primary.connect().ok("SET last 1");
        eventually_equal("the last write", || replica.ask("GET last"), "1");
        let (expected, what) = (describe(&primary), format!("{from:?} to {to:?}"));
        assert_same(&expected, &replica, &what);
        assert_eq!(syncs(&primary), (1, 0), "{what}");
        if to == Slotwise {
            stop(&mut replica);
            replica.restart();
            assert_same(&expected, &replica, &what);
        }
    }
}
