//! Slotwise beside Valkey and Redis. Rounds are interleaved, because only ratios from one run mean anything on a noisy
//! machine. `docs/performance.md` has the method.

mod commands;
mod compression;
mod deletion;
mod failover;
mod growth;
mod load;
mod memory;
mod proxy;
mod reshard;
mod snapshot;
mod stall;
mod sync;
mod table;
mod threads;
mod throughput;
mod transfer;

use std::process::ExitCode;

use slotwise_tests::{Program, Server, cluster, eventually_equal};

const CONTENDERS: [Program; 4] = [Program::Slotwise, Program::Valkey, Program::Redis8, Program::Redis];
const WITH_VALKEY: [Program; 2] = [Program::Slotwise, Program::Valkey];

const SECTIONS: &[(&str, fn())] = &[
    ("throughput", throughput::run),
    ("commands", commands::run),
    ("threads", threads::run),
    ("memory", memory::run),
    ("growth", growth::run),
    ("deletion", deletion::run),
    ("snapshot", snapshot::run),
    ("transfer", transfer::run),
    ("compression", compression::run),
    ("reshard", reshard::run),
    ("failover", failover::run),
    ("sync", sync::run),
    ("proxy", proxy::run),
];

fn main() -> ExitCode {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    let names: Vec<_> = SECTIONS.iter().map(|(name, _)| *name).collect();
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("There is no section {unknown}. The sections are: {}", names.join(", "));
        return ExitCode::FAILURE;
    }
    let is_wanted = |name: &str| wanted.is_empty() || wanted.iter().any(|each| each == name);
    SECTIONS.iter().filter(|(name, _)| is_wanted(name)).for_each(|(_, run)| run());
    ExitCode::SUCCESS
}

/// A cluster of one node, which owns every slot.
fn whole_cluster(program: Program, settings: &str) -> Server {
    with_every_slot(Server::start(program, &format!("--cluster-enabled yes {settings}")))
}

fn with_every_slot(server: Server) -> Server {
    let mut client = server.connect();
    client.ok("CLUSTER ADDSLOTSRANGE 0 16383");
    eventually_equal("the cluster's state", || client.field("CLUSTER INFO", "cluster_state"), "ok");
    server
}
