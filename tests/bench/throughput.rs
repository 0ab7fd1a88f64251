//! Commands per second of the server's own CPU time, and per second on the clock.

use std::process::Command;
use std::time::Instant;

use slotwise_tests::Server;

use crate::{CONTENDERS, table, whole_cluster};

const ROUNDS: usize = 5;
const KEYS: u64 = 1_000_000;

struct Load {
    label: &'static str,
    arguments: &'static str,
    requests: u64,
}

const LOADS: &[Load] = &[
    Load { label: "GET, pipeline 32", arguments: "-P 32 -t get", requests: 2_000_000 },
    Load { label: "SET, pipeline 32", arguments: "-P 32 -t set", requests: 2_000_000 },
    Load { label: "GET, no pipeline", arguments: "-t get", requests: 150_000 },
    Load { label: "SET, no pipeline", arguments: "-t set", requests: 150_000 },
];

pub fn run() {
    let servers = CONTENDERS.map(|program| whole_cluster(program, ""));
    for server in &servers {
        crate::memory::fill(server, KEYS, |pipeline, number| {
            _ = pipeline.set(format!("key:{number:012}"), [b'x'; 64].as_slice())
        });
    }
    let measured = LOADS.iter().map(|load| {
        let (mut per_cpu, mut per_second) = (CONTENDERS.map(|_| Vec::new()), CONTENDERS.map(|_| Vec::new()));
        for (index, server) in (0..ROUNDS).flat_map(|_| servers.iter().enumerate()) {
            let (cpu_seconds, seconds) = measure(server, load);
            per_cpu[index].push(load.requests as f64 / cpu_seconds / 1000.0);
            per_second[index].push(load.requests as f64 / seconds / 1000.0);
        }
        (load.label, per_cpu, per_second)
    });
    let mut measured: Vec<_> = measured.collect();
    table::heading("Thousands per server CPU-second");
    measured.iter_mut().for_each(|(label, per_cpu, _)| table::row(label, per_cpu));
    table::heading("Thousands per second, with one client process");
    measured.iter_mut().for_each(|(label, _, per_second)| table::row(label, per_second));
}

/// The server's CPU seconds, and the seconds that passed.
fn measure(server: &Server, load: &Load) -> (f64, f64) {
    let mut client = server.connect();
    let mut cpu_seconds =
        || ["used_cpu_sys", "used_cpu_user"].map(|name| client.field("INFO cpu", name).parse::<f64>().unwrap());
    let (before, started) = (cpu_seconds(), Instant::now());
    let arguments = format!("-p {} -q -c 50 -d 64 -r {KEYS} -n {} {}", server.port(), load.requests, load.arguments);
    let output = Command::new("redis-benchmark").args(arguments.split(' ')).output().unwrap();
    let (seconds, after) = (started.elapsed().as_secs_f64(), cpu_seconds());
    assert!(output.status.success(), "redis-benchmark failed: {}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(client.info("total_error_replies"), "0", "{:?} answered with errors", server.program);
    (after.iter().sum::<f64>() - before.iter().sum::<f64>(), seconds)
}
