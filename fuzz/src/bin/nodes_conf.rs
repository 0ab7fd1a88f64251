//! The file in which a node keeps its view of the cluster.
#![no_main]

use libfuzzer_sys::fuzz_target;
use slotwise_cluster::Topology;
use slotwise_fuzz::cluster::{Node, charter, nodes_conf};

fuzz_target!(init: slotwise_fuzz::sow((b'a'..=b'd').flat_map(|myself| [nodes_conf(myself), chartered(myself)])), |input: &[u8]| {
    let Ok(topology) = Topology::from_file(&String::from_utf8_lossy(input)) else { return };
    let written = topology.to_file();
    assert_eq!(Topology::from_file(&written).map(|again| again.to_file()), Ok(written));
    Node::start(topology).wait(3000);
});

fn chartered(myself: u8) -> String {
    let mut topology = Topology::from_file(&nodes_conf(myself)).unwrap();
    (topology.ledger.decided, topology.ledger.pending) = (Some(charter(3).into()), Some(charter(4).into()));
    topology.ledger.kept_token = Some(7);
    topology.to_file()
}
