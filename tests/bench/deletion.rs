//! Most keys going at once, by expiry or by deletes all over.

use std::time::Duration;

use slotwise_tests::{Program, eventually_equal};

use crate::memory::unpurged_bytes;
use crate::stall::{longest_wait_for, milliseconds};
use crate::{WITH_VALKEY, load, table, whole_cluster};

const KEYS: u64 = 2_000_000;
const ROUNDS: usize = 3;
const READ: &str = "GET other:__rand_int__";

/// Longer than the allocators keep pages that are free.
const SETTLING_TIME: Duration = Duration::from_secs(12);

pub fn run() {
    table::heading_for(&WITH_VALKEY, "2M keys expire at once");
    let samples = table::interleaved(&WITH_VALKEY, ROUNDS, |program| expire(*program));
    table::rows(["milliseconds until all have gone", "longest wait for a read, ms"], &samples);
    table::heading_for(&WITH_VALKEY, "Nine in ten of 2M keys are deleted at random");
    let samples = WITH_VALKEY.map(|program| vec![delete(program)]);
    table::rows(["resident MB before", "resident MB 12 s after", "longest wait for a read, ms"], &samples);
}

fn expire(program: Program) -> [f64; 2] {
    let (server, mut elapsed) = (whole_cluster(program, ""), 0.0);
    let mut client = server.connect();
    client.ok("DEBUG SET-ACTIVE-EXPIRE 0");
    load::send_all(&server, (0..KEYS).map(|number| format!("SET key:{number:012} sixteen-bytes-16 PX 1000")));
    std::thread::sleep(Duration::from_secs(1));
    assert_eq!(client.ask("DBSIZE"), KEYS.to_string());
    let wait = longest_wait_for(&server, READ, KEYS, || {
        client.ok("DEBUG SET-ACTIVE-EXPIRE 1");
        elapsed = milliseconds(|| eventually_equal("the keys that are left", || client.ask("DBSIZE"), "0"));
    });
    [elapsed, wait]
}

fn delete(program: Program) -> [f64; 3] {
    let server = whole_cluster(program, "");
    load::fill(&server, KEYS, 100);
    let before = unpurged_bytes(&server);
    let mut numbers: Vec<u64> = (0..KEYS).collect();
    fastrand::shuffle(&mut numbers);
    let wait = longest_wait_for(&server, READ, KEYS, || {
        load::send_all(&server, numbers[KEYS as usize / 10..].iter().map(|number| format!("DEL key:{number:012}")));
        std::thread::sleep(SETTLING_TIME);
    });
    assert_eq!(server.ask("DBSIZE"), (KEYS / 10).to_string());
    [before / 1e6, unpurged_bytes(&server) / 1e6, wait]
}
