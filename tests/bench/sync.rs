//! What `durability sync` costs, beside `async` with the same replica.

use slotwise_tests::{Program, eventually};

use crate::cluster::Cluster;
use crate::{load, table};

const ROUNDS: usize = 5;

const LOADS: [(&str, &str, u64); 3] = [
    ("SET, pipeline 32", "-P 32 -t set", 500_000),
    ("GET, pipeline 32", "-P 32 -t get", 500_000),
    ("SET, no pipeline", "-t set", 50_000),
];

/// `sync` calls fsync before each reply whatever `appendfsync` says, so the last two differ only for `async`.
const STORAGES: [(&str, &str); 3] = [
    ("in memory", ""),
    ("appendfsync always", "--appendonly yes --appendfsync always"),
    ("appendfsync everysec", "--appendonly yes"),
];

pub fn run() {
    for (storage, settings) in STORAGES {
        let clusters = ["sync", "async"]
            .map(|mode| Cluster::of(&[Program::Slotwise; 2], 1, &format!("--durability {mode} {settings}")));
        eventually("the replica is in sync", || {
            clusters[0][0].connect().field("CLUSTER INFO", "cluster_in_sync").contains(',')
        });
        println!("\n{:<44}{:>12}{:>12}{:>12}", format!("Thousands per second, {storage}"), "Sync", "Async", "/ Async");
        for (label, arguments, requests) in LOADS {
            let round = |cluster: &Cluster| {
                let rate = load::drive_server(&cluster[0], requests, arguments).per_second;
                cluster.await_replication();
                rate
            };
            let rounds: Vec<[f64; 2]> = (0..ROUNDS).map(|_| clusters.each_ref().map(round)).collect();
            let [held, prompt] = [0, 1].map(|index| table::median(rounds.iter().map(|rates| rates[index])));
            println!("  {label:<42}{held:>12.1}{prompt:>12.1}{:>12.2}", held / prompt);
        }
    }
}
