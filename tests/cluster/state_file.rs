//! `nodes.conf` is the old file or the new one, whenever the node or the machine stops.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use slotwise_tests::Program;
use slotwise_tests::cluster::{id, lone};

#[test]
fn a_node_that_is_killed_while_saving_keeps_its_identity_and_slots() {
    let mut node = lone(Program::Slotwise, "");
    node.connect().ok("CLUSTER ADDSLOTSRANGE 0 99");
    let before = id(&node);
    for round in 0..20 {
        let mut client = node.connect();
        (0..100).for_each(|_| client.send("CLUSTER SAVECONFIG"));
        for _ in 0..round {
            assert_eq!(client.receive(), "OK");
            assert!(std::fs::read_to_string(node.path("nodes.conf")).unwrap().contains("\nvars currentEpoch"));
        }
        node.restart();
        assert_eq!([id(&node), node.connect().field("CLUSTER INFO", "cluster_slots_assigned")], [&*before, "100"]);
    }
}

/// A power cut keeps only what was synced, so the order of the system calls decides what it can leave behind.
#[test]
fn the_new_file_is_on_disk_before_it_takes_the_name() {
    let node = lone(Program::Slotwise, "");
    node.connect().ok("CLUSTER SAVECONFIG");
    let mut tracer = Command::new("strace")
        .args(["-f", "-y", "-e", "trace=/^(write|fsync|rename.*)$", "-p", &node.process_id().to_string()])
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut trace = BufReader::new(tracer.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(trace.next().is_some_and(|line| line.contains("attached")), "strace cannot attach");
    node.connect().ok("CLUSTER SAVECONFIG");

    let folder = format!("{}>", node.path("").canonicalize().unwrap().display());
    let step = |line: String| {
        let call = ["write", "fsync", "rename"].into_iter().find(|call| line.contains(&format!(" {call}")))?;
        let target = ["nodes.conf.tmp", "nodes.conf", &folder].into_iter().find(|path| line.contains(path))?;
        Some(format!("{call} {}", target.replace(&folder, "folder")))
    };
    drop(node);
    let steps: Vec<_> = trace.filter_map(step).collect();
    tracer.wait().unwrap();
    assert_eq!(steps, ["write nodes.conf.tmp", "fsync nodes.conf.tmp", "rename nodes.conf.tmp", "fsync folder"]);
}
