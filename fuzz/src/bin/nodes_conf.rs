//! The file in which a node keeps its view of the cluster.
#![no_main]

use libfuzzer_sys::fuzz_target;
use slotwise_cluster::Topology;
use slotwise_fuzz::cluster::{Node, nodes_conf};

fuzz_target!(init: slotwise_fuzz::sow((b'a'..=b'd').map(nodes_conf)), |input: &[u8]| {
    let Ok(topology) = Topology::from_file(&String::from_utf8_lossy(input)) else { return };
    let written = topology.to_file();
    assert_eq!(Topology::from_file(&written).map(|again| again.to_file()), Ok(written));
    Node::start(topology).wait(3000);
});
