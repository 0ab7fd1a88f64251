//! How long a shard takes no writes after its primary has been killed or frozen.

use std::time::{Duration, Instant};

use slotwise_tests::{PATIENCE, Program, eventually_equal};

use crate::cluster::Cluster;
use crate::{CONTENDERS, table};

const ROUNDS: usize = 3;

pub fn run() {
    table::heading("Milliseconds without writes, 5 s timeout");
    for (label, signal) in [("kill -9", "KILL"), ("freeze", "STOP")] {
        let rounds = |program, settings| (0..ROUNDS).map(|_| outage_ms(program, settings, signal)).collect::<Vec<_>>();
        table::row(label, &mut CONTENDERS.map(|program| rounds(program, "")));
        table::row(
            &format!("{label}, durability sync"),
            &mut [rounds(Program::Slotwise, "--durability sync --appendonly yes")],
        );
    }
}

fn outage_ms(program: Program, settings: &str, signal: &str) -> f64 {
    let cluster = Cluster::of(&[program; 6], 3, &format!("--cluster-node-timeout 5000 {settings}"));
    eventually_equal("the primary takes writes", || cluster[0].ask("SET b older"), "OK");
    cluster.await_replication();
    // So that the cluster is at rest, and the fault comes at any point between two pings.
    std::thread::sleep(Duration::from_millis(fastrand::u64(2000..4500)));
    let started = Instant::now();
    cluster[0].signal(signal);
    while cluster[3].ask("SET b newer") != "OK" {
        assert!(started.elapsed() < PATIENCE, "{program:?} has not failed over");
        std::thread::sleep(Duration::from_millis(5));
    }
    started.elapsed().as_secs_f64() * 1000.0
}
