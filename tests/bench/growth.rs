//! What changes at ten times the size: the cost of a read, the memory for each item, and the longest stall.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use slotwise_tests::{Program, Server};

use crate::memory::resident_bytes;
use crate::stall::longest_wait_for;
use crate::{WITH_VALKEY, load, table, whole_cluster};

const SIZES: [u64; 2] = [200_000, 2_000_000];
const CONNECTIONS: [usize; 2] = [1000, 10_000];
const AT_A_TIME: usize = 50;
const READS: u64 = 300_000;
const ROUNDS: usize = 9;

/// A label, and the commands that add an item, read one, and delete all. `SCORE` stands for a scattered number.
const SHAPES: [[&str; 4]; 5] = [
    ["Keys", "SET key:__rand_int__ sixteen-bytes-16", "GET key:__rand_int__", "FLUSHALL"],
    ["Keys under one tag", "SET {t}:__rand_int__ sixteen-bytes-16", "GET {t}:__rand_int__", "FLUSHALL"],
    ["Members of a set", "SADD big one:__rand_int__", "SISMEMBER big one:__rand_int__", "DEL big"],
    ["Fields of a hash", "HSET big one:__rand_int__ sixteen-bytes-16", "HGET big one:__rand_int__", "DEL big"],
    ["Members of a sorted set", "ZADD big SCORE one:__rand_int__", "ZSCORE big one:__rand_int__", "DEL big"],
];

const READ_LABELS: [&str; 2] = ["CPU nanoseconds for a read", "the same at ten times the size"];
const MEMORY_LABELS: [&str; 2] = ["resident bytes for each", "the same at ten times the size"];

/// Each size has a server of its own, so that the sizes can take turns and the machine's drift favours neither.
pub fn run() {
    for [label, add, read, delete] in SHAPES {
        let grown = WITH_VALKEY.map(|program| SIZES.map(|size| Grown::new(program, size, add, read)));
        let reads = table::interleaved(&grown, ROUNDS, |sizes| sizes.each_ref().map(|one| one.read_nanoseconds(read)));
        let memory = grown.each_ref().map(|sizes| vec![sizes.each_ref().map(|one| one.bytes_for_each)]);
        table::heading_for(&WITH_VALKEY, &format!("{label}: {}", SIZES[0]));
        table::rows(READ_LABELS, &reads);
        table::rows(MEMORY_LABELS, &memory);
        let waits = grown.map(|[_, large]| vec![[large.longest_wait_ms, large.deletion_wait_ms(read, delete)]]);
        table::rows(["longest wait while it grows, ms", "longest wait when it is deleted, ms"], &waits);
    }
    // One program at a time, which halves the open files that this needs.
    let (mut reads, mut memory) = (Vec::new(), Vec::new());
    for program in WITH_VALKEY {
        let sizes = CONNECTIONS.map(|count| Connected::new(program, count));
        reads.push((0..ROUNDS).map(|_| sizes.each_ref().map(Connected::read_nanoseconds)).collect());
        memory.push(vec![sizes.map(|one| one.bytes_for_each)]);
    }
    table::heading_for(&WITH_VALKEY, &format!("Connections: {}", CONNECTIONS[0]));
    table::rows(READ_LABELS, &reads);
    table::rows(MEMORY_LABELS, &memory);
}

struct Grown {
    server: Server,
    size: u64,
    bytes_for_each: f64,
    longest_wait_ms: f64,
}

impl Grown {
    fn new(program: Program, size: u64, add: &str, read: &str) -> Self {
        let server = whole_cluster(program, "");
        let empty_bytes = resident_bytes(&server);
        let add = |number: u64| load::numbered(add, number).replace("SCORE", &(number * 7919 % 1_000_003).to_string());
        let longest_wait_ms = longest_wait_for(&server, read, size, || load::send_all(&server, (0..size).map(add)));
        let bytes_for_each = (resident_bytes(&server) - empty_bytes) / size as f64;
        Self { server, size, bytes_for_each, longest_wait_ms }
    }

    fn read_nanoseconds(&self, read: &str) -> f64 {
        1e6 / load::drive_server(&self.server, READS, &format!("-P 32 -r {} {read}", self.size)).per_cpu_second
    }

    fn deletion_wait_ms(&self, read: &str, delete: &str) -> f64 {
        let wait_ms = longest_wait_for(&self.server, read, self.size, || {
            self.server.ask(delete);
            std::thread::sleep(Duration::from_secs(1));
        });
        assert_eq!(self.server.ask("DBSIZE"), "0");
        wait_ms
    }
}

struct Connected {
    server: Server,
    streams: Vec<TcpStream>,
    bytes_for_each: f64,
}

impl Connected {
    fn new(program: Program, count: usize) -> Self {
        let server = whole_cluster(program, "--maxclients 10100");
        server.connect().ok("SET key v");
        let empty_bytes = resident_bytes(&server);
        let connect = |_| TcpStream::connect(server.address()).expect("`ulimit -n` allows 11,000 connections");
        let streams: Vec<_> = (0..count).map(connect).inspect(|stream| ask(std::slice::from_ref(stream))).collect();
        streams.chunks(AT_A_TIME).for_each(ask);
        let bytes_for_each = (resident_bytes(&server) - empty_bytes) / count as f64;
        Self { server, streams, bytes_for_each }
    }

    /// All the connections are used in turn, without a pipeline.
    fn read_nanoseconds(&self) -> f64 {
        const REQUESTS: usize = 30_000;
        let before = load::cpu_seconds(self.server.process_id());
        (0..REQUESTS / self.streams.len()).for_each(|_| self.streams.chunks(AT_A_TIME).for_each(ask));
        (load::cpu_seconds(self.server.process_id()) - before) * 1e9 / REQUESTS as f64
    }
}

fn ask(streams: &[TcpStream]) {
    streams.iter().for_each(|mut stream| stream.write_all(b"GET key\r\n").unwrap());
    for mut stream in streams {
        let mut reply = [0; 7];
        stream.read_exact(&mut reply).unwrap();
        assert_eq!(&reply, b"$1\r\nv\r\n");
    }
}
