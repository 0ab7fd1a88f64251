//! What changes at ten times the size: the cost of a read, the memory for each item, and the longest stall.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use slotwise_tests::Program;

use crate::memory::resident_bytes;
use crate::stall::longest_wait_for;
use crate::{WITH_VALKEY, load, table, whole_cluster};

const SIZES: [u64; 2] = [200_000, 2_000_000];
const CONNECTIONS: [usize; 2] = [1000, 10_000];
const READS: u64 = 300_000;
const ROUNDS: usize = 3;

/// A label, and the commands that add an item, read one, and delete all. `SCORE` stands for a scattered number.
const SHAPES: [[&str; 4]; 5] = [
    ["Keys", "SET key:__rand_int__ sixteen-bytes-16", "GET key:__rand_int__", "FLUSHALL"],
    ["Keys under one tag", "SET {t}:__rand_int__ sixteen-bytes-16", "GET {t}:__rand_int__", "FLUSHALL"],
    ["Members of a set", "SADD big one:__rand_int__", "SISMEMBER big one:__rand_int__", "DEL big"],
    ["Fields of a hash", "HSET big one:__rand_int__ sixteen-bytes-16", "HGET big one:__rand_int__", "DEL big"],
    ["Members of a sorted set", "ZADD big SCORE one:__rand_int__", "ZSCORE big one:__rand_int__", "DEL big"],
];

const LABELS: [&str; 6] = [
    "CPU nanoseconds for a read",
    "the same at ten times the size",
    "resident bytes for each",
    "the same at ten times the size",
    "longest wait while it grows, ms",
    "longest wait when it is deleted, ms",
];

pub fn run() {
    for shape in SHAPES {
        table::heading_for(&WITH_VALKEY, &format!("{}: {}", shape[0], SIZES[0]));
        table::rows(LABELS, &WITH_VALKEY.map(|program| vec![grow(program, shape)]));
    }
    table::heading_for(&WITH_VALKEY, &format!("Connections: {}", CONNECTIONS[0]));
    table::rows(std::array::from_fn(|index| LABELS[index]), &WITH_VALKEY.map(|program| vec![connect(program)]));
}

fn grow(program: Program, [_, add, read, delete]: [&str; 4]) -> [f64; 6] {
    let server = whole_cluster(program, "");
    let (empty_bytes, mut size, mut growing_ms) = (resident_bytes(&server), 0, 0.0);
    let add = |number: u64| load::numbered(add, number).replace("SCORE", &(number * 7919 % 1_000_003).to_string());
    let [small, large] = SIZES.map(|next| {
        let numbers = std::mem::replace(&mut size, next)..next;
        growing_ms =
            longest_wait_for(&server, read, size, || load::send_all(&server, numbers.map(add))).max(growing_ms);
        let bytes = (resident_bytes(&server) - empty_bytes) / size as f64;
        let rate = |_| load::drive_server(&server, READS, &format!("-P 32 -r {size} {read}")).per_cpu_second;
        (1e6 / table::median((0..ROUNDS).map(rate)), bytes)
    });
    let deleting_ms = longest_wait_for(&server, read, size, || {
        server.ask(delete);
        std::thread::sleep(Duration::from_secs(1));
    });
    assert_eq!(server.ask("DBSIZE"), "0");
    [small.0, large.0, small.1, large.1, growing_ms, deleting_ms]
}

/// All the connections are used in turn, 50 at a time, without a pipeline.
fn connect(program: Program) -> [f64; 4] {
    const REQUESTS: usize = 30_000;
    let server = whole_cluster(program, "--maxclients 10100");
    server.connect().ok("SET key v");
    let ask = |streams: &mut [TcpStream]| {
        streams.iter_mut().for_each(|stream| stream.write_all(b"GET key\r\n").unwrap());
        for stream in streams {
            let mut reply = [0; 7];
            stream.read_exact(&mut reply).unwrap();
            assert_eq!(&reply, b"$1\r\nv\r\n");
        }
    };
    let (empty_bytes, mut streams) = (resident_bytes(&server), Vec::new());
    let [few, many] = CONNECTIONS.map(|count| {
        for open in streams.len()..count {
            streams.push(TcpStream::connect(server.address()).expect("`ulimit -n` allows 10,000 connections"));
            ask(&mut streams[open..]);
        }
        let cost = |_| {
            let before = load::cpu_seconds(server.process_id());
            (0..REQUESTS / count).for_each(|_| streams.chunks_mut(50).for_each(ask));
            (load::cpu_seconds(server.process_id()) - before) * 1e9 / REQUESTS as f64
        };
        (table::median((0..ROUNDS).map(cost)), (resident_bytes(&server) - empty_bytes) / count as f64)
    });
    [few.0, many.0, few.1, many.1]
}
