//! Moving a whole data set: from a file, to a replica, and to a new shard.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use slotwise_tests::{Program, Server, eventually, eventually_equal};

use crate::{CONTENDERS, load, table};

const KEYS: u64 = 3_000_000;
const MEMBERS: u64 = 2_000_000;
const ROUNDS: usize = 3;

pub fn run() {
    let mut servers = CONTENDERS.map(|program| Server::start(program, "--rdbcompression no"));
    for server in &servers {
        load::fill(server, KEYS, 100);
        server.connect().ok("SAVE");
    }
    let [mut loads, mut syncs] = [(); 2].map(|()| CONTENDERS.map(|_| Vec::new()));
    for index in (0..ROUNDS).flat_map(|_| 0..CONTENDERS.len()) {
        let server = &mut servers[index];
        server.kill();
        loads[index].push(milliseconds(|| server.restart()));
        let replica = Server::start(server.program, "");
        syncs[index].push(milliseconds(|| {
            replica.connect().ok(&format!("REPLICAOF 127.0.0.1 {}", server.port()));
            eventually_equal("the link", || replica.connect().field("INFO replication", "master_link_status"), "up");
        }));
        assert_eq!(replica.ask("DBSIZE"), KEYS.to_string());
    }
    table::heading("Milliseconds, for 3M keys of 100 B");
    table::row("RDB load", &mut loads);
    table::row("full sync", &mut syncs);
    drop(servers);

    // Redis has no atomic migration.
    let [ours, theirs] = [Program::Slotwise, Program::Valkey].map(add_a_shard);
    table::row("3 to 4 shards, with a set of 2M", &mut [vec![ours.0], vec![theirs.0]]);
    table::row("the longest wait for a PING meanwhile", &mut [vec![ours.1], vec![theirs.1]]);
}

fn milliseconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64() * 1000.0
}

/// How long it took, and the longest stall of any node.
fn add_a_shard(program: Program) -> (f64, f64) {
    let nodes = [(); 4].map(|()| Server::start(program, "--cluster-enabled yes"));
    let (sources, target, first_slot) = (&nodes[..3], &nodes[3], |shard: usize| shard * 16384 / 3);
    for (shard, node) in sources.iter().enumerate() {
        node.connect().ok(&format!("CLUSTER ADDSLOTSRANGE {} {}", first_slot(shard), first_slot(shard + 1) - 1));
        node.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", target.port()));
    }
    let state =
        |node: &Server| ["cluster_state", "cluster_known_nodes"].map(|name| node.connect().field("CLUSTER INFO", name));
    nodes.iter().for_each(|node| eventually_equal("the cluster's state", || state(node), ["ok", "4"]));
    sources.iter().for_each(|node| load::fill(node, KEYS, 100));
    // Its slot, 3300, is among those that move.
    let add_members = format!("for n = 1, {MEMBERS} do redis.call('SADD', 'b', 'member:' .. n) end");
    sources[0].connect().call(("EVAL", add_members, 1, "b"));

    let (target_id, is_done) = (target.ask("CLUSTER MYID"), AtomicBool::new(false));
    let figures = std::thread::scope(|scope| {
        let probes = nodes.each_ref().map(|node| scope.spawn(|| longest_wait(node, &is_done)));
        let elapsed = milliseconds(|| {
            for (node, first) in sources.iter().zip([3000, 6000, 12000]) {
                node.connect()
                    .ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE {first} {} NODE {target_id}", first + 1364));
            }
            let has_succeeded = |node: &Server| node.ask("CLUSTER GETSLOTMIGRATIONS").contains("success");
            eventually("the slots have moved", || sources.iter().all(has_succeeded));
        });
        is_done.store(true, Relaxed);
        (elapsed, probes.into_iter().map(|probe| probe.join().unwrap()).fold(0.0, f64::max))
    });
    assert_eq!(target.ask("SCARD b"), MEMBERS.to_string());
    figures
}

fn longest_wait(node: &Server, is_done: &AtomicBool) -> f64 {
    let (mut client, mut longest) = (node.connect(), 0.0);
    while !is_done.load(Relaxed) {
        longest = milliseconds(|| drop(client.ask("PING"))).max(longest);
        std::thread::sleep(Duration::from_millis(1));
    }
    longest
}
