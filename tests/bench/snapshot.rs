//! `BGSAVE`, while every key is being overwritten at full speed.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Duration;

use slotwise_tests::{Program, Server, eventually};

use crate::stall::{longest_wait_for, milliseconds};
use crate::{CONTENDERS, load, table};

const KEYS: u64 = 3_000_000;
const VALUE_BYTES: usize = 200;
const ROUNDS: usize = 3;

const LABELS: [&str; 6] = [
    "peak memory, in % of resting",
    "milliseconds to save",
    "thousands of writes a second before",
    "the same during the save",
    "longest wait for a SET before, ms",
    "the same during the save",
];

pub fn run() {
    let servers = CONTENDERS.map(|program| Server::start(program, "--rdbcompression no"));
    servers.iter().for_each(|server| load::fill(server, KEYS, VALUE_BYTES));
    let samples = table::interleaved(&servers, ROUNDS, measure);
    table::heading("BGSAVE of 3M values of 200 B, overwritten");
    table::rows(LABELS, &samples);
}

fn measure(server: &Server) -> [f64; 6] {
    let mut client = server.connect();
    client.ok("MEMORY PURGE");
    let resting = kibibytes(server.process_id());
    let idle = commands(server);
    let arguments = format!("-p {} -q -l -t set -P 32 -n {KEYS} -r {KEYS} -d {VALUE_BYTES}", server.port());
    let writer =
        Command::new(Program::Redis.tool("benchmark")).args(arguments.split(' ')).stdout(Stdio::null()).spawn();
    let writer = load::Background(writer.unwrap());
    eventually("the writes have begun", || commands(server) > idle + 50_000.0);
    let [_, rate_before, wait_before] = watch(server, || std::thread::sleep(Duration::from_secs(1)));
    let mut peak = resting;
    let [elapsed, rate, wait] = watch(server, || {
        assert_eq!(client.ask("BGSAVE"), "Background saving started");
        while client.field("INFO persistence", "rdb_bgsave_in_progress") == "1" {
            peak = peak.max(kibibytes(server.process_id()));
            std::thread::sleep(Duration::from_millis(50));
        }
    });
    drop(writer);
    assert_eq!([client.info("rdb_last_bgsave_status"), client.ask("DBSIZE")], ["ok".to_owned(), KEYS.to_string()]);
    [100.0 * peak / resting, elapsed, rate_before, rate, wait_before, wait]
}

/// The milliseconds that `work` takes, the commands in each of them, and the longest wait for a write.
fn watch(server: &Server, work: impl FnOnce()) -> [f64; 3] {
    let write = format!("SET key:__rand_int__ {}", "v".repeat(VALUE_BYTES));
    let (before, mut elapsed) = (commands(server), 0.0);
    let wait = longest_wait_for(server, &write, KEYS, || elapsed = milliseconds(work));
    [elapsed, (commands(server) - before) / elapsed, wait]
}

fn commands(server: &Server) -> f64 {
    server.connect().field("INFO stats", "total_commands_processed").parse().unwrap()
}

/// What the process has resident, and what its forked children do not share with it.
fn kibibytes(process_id: u32) -> f64 {
    let field = |process: &str, file: &str, name: &str| -> Option<f64> {
        let text = fs::read_to_string(format!("/proc/{process}/{file}")).ok()?;
        text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
    };
    let processes = fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    let children = processes.filter(|process| field(process, "status", "PPid:") == Some(process_id.into()));
    let unshared: f64 = children.filter_map(|child| field(&child, "smaps_rollup", "Private_Dirty:")).sum();
    field(&process_id.to_string(), "status", "VmRSS:").unwrap() + unshared
}
