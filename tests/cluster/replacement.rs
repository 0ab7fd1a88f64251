//! Moving in from Redis or Valkey, and back out, one node at a time. These are the steps of `docs/moving.md`.

use slotwise_tests::cluster::{Cluster, id, lone};
use slotwise_tests::{Program, await_following, eventually_equal};

use crate::writer::Writer;

const KEYS: usize = 5000;

/// Left to themselves, spare replicas would move to other shards.
const SETTINGS: &str = "--cluster-allow-replica-migration no";

fn replace_each_node(cluster: &mut Cluster, program: Program, writer: &Writer) {
    // The replicas go first. Each new node takes the place of the old one in the list.
    for place in (0..6).rev() {
        cluster.push(lone(program, SETTINGS));
        let (new, primary) = (&cluster[6], &cluster[place % 3]);
        new.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", primary.port()));
        eventually_equal("it can follow", || new.ask(&format!("CLUSTER REPLICATE {}", id(primary))), "OK");
        await_following(new, primary);
        cluster.await_agreement();
        if place < 3 {
            new.connect().ok("CLUSTER FAILOVER");
            await_following(primary, new);
            await_following(&cluster[place + 3], new);
            cluster.await_agreement();
        }
        writer.await_round();
        let mut old = cluster.swap_remove(place);
        let forget = format!("CLUSTER FORGET {}", id(&old));
        old.kill();
        // Some have been told by their peers already.
        cluster.iter().for_each(|node| drop(node.ask(&forget)));
        cluster.await_agreement();
    }
    assert!(cluster.iter().all(|node| node.program == program));
    cluster.assert_filled(KEYS);
}

fn move_in_and_out(peer: Program) {
    let mut cluster = Cluster::of(&[peer; 6], 3, SETTINGS);
    cluster.fill(KEYS);
    let writer = Writer::start(&cluster);
    replace_each_node(&mut cluster, Program::Slotwise, &writer);
    replace_each_node(&mut cluster, peer, &writer);
    writer.finish();
}

#[test]
fn a_redis_cluster_is_replaced_under_load_and_restored() {
    move_in_and_out(Program::Redis);
}

#[test]
fn a_valkey_cluster_is_replaced_under_load_and_restored() {
    move_in_and_out(Program::Valkey);
}
