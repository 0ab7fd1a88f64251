//! Two threads against one. Prepared pipelines over a Unix socket keep the network and the client out of the figure.
//! Two nodes with a thread each, which share nothing, show what the machine's two cores can give.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use slotwise_resp::encode_request;
use slotwise_tests::Server;

use crate::load::{self, KEYS};
use crate::stall::milliseconds;
use crate::{WITH_VALKEY, table, whole_cluster};

const ROUNDS: usize = 5;
const CONNECTIONS: usize = 4;
const PIPELINE: usize = 1000;
const PIPELINES: usize = 1000;

/// A label, the command, and how long its reply is.
const LOADS: [(&str, &str, usize); 2] =
    [("GET", "GET key:__rand_int__", 23), ("SET", "SET key:__rand_int__ sixteen-bytes-16", 5)];

pub fn run() {
    let start = |program, threads| whole_cluster(program, &format!("--unixsocket socket --io-threads {threads}"));
    let servers = WITH_VALKEY.map(|program| [1, 1, 2].map(|threads| start(program, threads)));
    servers.iter().flatten().for_each(|server| load::fill(server, KEYS, 16));
    table::heading_for(&WITH_VALKEY, "Thousands per second, over a Unix socket");
    for (label, command, reply_bytes) in LOADS {
        let pipelines: Vec<Vec<u8>> = (0..PIPELINES).map(|_| pipeline(command)).collect();
        let samples = table::interleaved(&servers, ROUNDS, |nodes| {
            let [one, threads, nodes] =
                [&nodes[..1], &nodes[2..], &nodes[..2]].map(|nodes| rate(nodes, &pipelines, reply_bytes));
            [one, threads, 100.0 * threads / one, 100.0 * nodes / one]
        });
        let labels = [&format!("{label}, one thread"), "two threads", "two, in % of one", "two nodes, in % of one"];
        table::rows(labels, &samples);
    }
}

fn pipeline(command: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    for line in (0..PIPELINE).map(|_| load::numbered(command, fastrand::u64(..KEYS))) {
        encode_request(&mut bytes, &line.split(' ').collect::<Vec<_>>());
    }
    bytes
}

fn rate(servers: &[Server], pipelines: &[Vec<u8>], reply_bytes: usize) -> f64 {
    let send = |server: &Server, share: &[Vec<u8>]| {
        let mut stream = UnixStream::connect(server.path("socket")).unwrap();
        let mut replies = vec![0; PIPELINE * reply_bytes];
        for requests in share {
            stream.write_all(requests).and_then(|()| stream.read_exact(&mut replies)).unwrap();
            // A reply of any other length would have moved the last one.
            assert!(replies.ends_with(b"\r\n") && b"+$".contains(&replies[replies.len() - reply_bytes]));
        }
    };
    let elapsed = milliseconds(|| {
        std::thread::scope(|scope| {
            for (server, share) in servers.iter().cycle().zip(pipelines.chunks(PIPELINES / CONNECTIONS)) {
                scope.spawn(move || send(server, share));
            }
        });
    });
    (PIPELINES * PIPELINE) as f64 / elapsed
}
