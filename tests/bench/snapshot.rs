//! Peak memory during `BGSAVE`, while every key is being overwritten at full speed.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Duration;

use slotwise_tests::{Program, Server, eventually};

use crate::{CONTENDERS, load, table};

const KEYS: u64 = 3_000_000;
const VALUE_BYTES: usize = 200;

pub fn run() {
    table::heading("BGSAVE of 3M values of 200 B, overwritten");
    let measured = CONTENDERS.map(measure);
    table::row("peak memory, in % of resting", &mut measured.map(|(percentage, _)| vec![percentage]));
    table::row("thousands of writes during the save", &mut measured.map(|(_, writes)| vec![writes / 1000.0]));
}

fn measure(program: Program) -> (f64, f64) {
    let server = Server::start(program, "");
    let mut client = server.connect();
    load::fill(&server, KEYS, VALUE_BYTES);
    client.ok("MEMORY PURGE");
    let resting = kibibytes(server.process_id());
    let commands = || server.connect().field("INFO stats", "total_commands_processed").parse::<f64>().unwrap();
    let idle = commands();
    let arguments = format!("-p {} -q -l -t set -P 32 -n {KEYS} -r {KEYS} -d {VALUE_BYTES}", server.port());
    let mut writer = Command::new("redis-benchmark").args(arguments.split(' ')).stdout(Stdio::null()).spawn().unwrap();
    eventually("the writes have begun", || commands() > idle + 50_000.0);
    let (before, mut peak) = (commands(), resting);
    assert_eq!(client.ask("BGSAVE"), "Background saving started");
    while client.field("INFO persistence", "rdb_bgsave_in_progress") == "1" {
        peak = peak.max(kibibytes(server.process_id()));
        std::thread::sleep(Duration::from_millis(50));
    }
    let writes = commands() - before;
    writer.kill().and_then(|()| writer.wait()).unwrap();
    assert_eq!([client.info("rdb_last_bgsave_status"), client.ask("DBSIZE")], ["ok".to_owned(), KEYS.to_string()]);
    (100.0 * peak / resting, writes)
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
