//! Adding a shard by atomic migration, which Redis does not have.

use slotwise_tests::{Program, Server, eventually, eventually_equal};

use crate::stall::{longest_wait, milliseconds};
use crate::{WITH_VALKEY, load, table};

const KEYS: u64 = 3_000_000;
const MEMBERS: u64 = 2_000_000;
const ROUNDS: usize = 3;

pub fn run() {
    let samples = table::interleaved(&WITH_VALKEY, ROUNDS, |program| add_a_shard(*program));
    table::heading_for(&WITH_VALKEY, "Milliseconds, for 3M keys of 100 B");
    table::rows(["3 to 4 shards, with a set of 2M", "the longest wait for a read meanwhile"], &samples);
}

/// How long it took, and the longest stall of any node.
fn add_a_shard(program: Program) -> [f64; 2] {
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

    let (target_id, mut elapsed) = (target.ask("CLUSTER MYID"), 0.0);
    let migrate = || {
        for (node, first) in sources.iter().zip([3000, 6000, 12000]) {
            node.connect().ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE {first} {} NODE {target_id}", first + 1364));
        }
        let has_succeeded = |node: &Server| node.ask("CLUSTER GETSLOTMIGRATIONS").contains("success");
        eventually("the slots have moved", || sources.iter().all(has_succeeded));
    };
    // A redirection is an answer too.
    let read = || load::numbered("GET key:__rand_int__", fastrand::u64(..KEYS));
    let stall = longest_wait(&nodes, read, || elapsed = milliseconds(migrate));
    assert_eq!(target.ask("SCARD b"), MEMBERS.to_string());
    [elapsed, stall]
}
