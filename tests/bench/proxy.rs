//! The proxy port of a cluster of three shards, beside Twemproxy in front of three Redis servers.

use slotwise_tests::{Port, Program, Server, Twemproxy};

use crate::cluster::{Cluster, lone};
use crate::{load, table};

const ROUNDS: usize = 5;
const KEYS: u64 = 100_000;

/// A label, the arguments of `redis-benchmark`, and how many requests. The first fills the keys.
const LOADS: [(&str, &str, u64); 5] = [
    ("SET, pipeline 32", "-P 32 -t set", 640_000),
    ("GET, pipeline 32", "-P 32 -t get", 640_000),
    ("SET, no pipeline", "-t set", 100_000),
    ("GET, no pipeline", "-t get", 100_000),
    (
        "MGET of 4 keys, pipeline 8",
        "-P 8 mget key:__rand_int__ key:__rand_int__ key:__rand_int__ key:__rand_int__",
        160_000,
    ),
];

pub fn run() {
    let port = Port::reserve();
    let settings = [format!("--proxy-port {}", port.number), String::new(), String::new()];
    let cluster = Cluster::form(settings.map(|settings| lone(Program::Slotwise, &settings)).into(), 3);
    let pool = [(); 3].map(|()| Server::start(Program::Redis, ""));
    let twemproxy = Twemproxy::start(&pool);
    let contenders: [(u16, Vec<u32>); 2] = [
        (port.number, cluster.iter().map(Server::process_id).collect()),
        (twemproxy.port(), pool.iter().map(Server::process_id).chain([twemproxy.process_id()]).collect()),
    ];
    let mut measured = LOADS.map(|(label, arguments, requests)| {
        let (mut per_cpu, mut per_second) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
        for (index, (port, processes)) in (0..ROUNDS).flat_map(|_| contenders.iter().enumerate()) {
            let cpu_seconds = || processes.iter().copied().map(load::cpu_seconds).sum::<f64>();
            let before = cpu_seconds();
            let rates = load::drive(*port, processes[0], requests, &format!("-r {KEYS} {arguments}"));
            per_second[index].push(rates.per_second);
            per_cpu[index].push(requests as f64 / (cpu_seconds() - before) / 1000.0);
        }
        (label, per_cpu, per_second)
    });
    heading("Thousands per CPU-second, all servers");
    measured.iter_mut().for_each(|(label, per_cpu, _)| table::row(label, per_cpu));
    heading("Thousands per second, one client process");
    measured.iter_mut().for_each(|(label, _, per_second)| table::row(label, per_second));
}

fn heading(title: &str) {
    println!("\n{title:<44}{:>18}{:>18}{:>29}", "Proxy port", "Twemproxy", "Ratio");
}
