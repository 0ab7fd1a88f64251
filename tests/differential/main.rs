//! Seeded random commands, compared between the node, Valkey and replicas. `SLOTWISE_SEEDS=100` runs more seeds.

mod command_table;
mod connection;
mod contents;
mod garbage;
mod generator;
mod leeway;
mod redis8;
mod replicas;
mod replies;

use slotwise_tests::{Server, await_link, eventually};

/// Every collection leaves its packed form at once.
const ALWAYS_BIG: &str = "--list-max-listpack-size 2 --set-max-intset-entries 0 --set-max-listpack-entries 0 \
    --zset-max-listpack-entries 0 --hash-max-listpack-entries 0 --stream-node-max-entries 2";

/// Keeps the strings that a stray offset can make, and the work of `LCS` on them, small.
const SHORT_STRINGS: &str = "--proto-max-bulk-len 1mb";

fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SLOTWISE_SEEDS").map_or(usual, |count| count.parse().expect("SLOTWISE_SEEDS is a number"))
}

/// The settings that a seed runs with.
fn settings(seed: u64) -> String {
    format!("{SHORT_STRINGS} {}", if seed % 4 < 2 { "" } else { ALWAYS_BIG })
}

/// Waits until the replica has applied all that the primary has logged.
fn catch_up(replica: &Server, primary: &Server) {
    let offset = |server: &Server| server.connect().info("master_repl_offset").parse::<u64>().unwrap();
    await_link(replica);
    let logged = offset(primary);
    eventually("the replica has caught up", || offset(replica) >= logged);
}
