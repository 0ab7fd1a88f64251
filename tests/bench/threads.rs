//! Two threads against one. Prepared pipelines over a Unix socket keep the network and the client out of the figure.
//! Two nodes with a thread each, which share nothing, show what the machine's two cores can give.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use slotwise_resp::encode_request;
use slotwise_tests::{Program, Server};

use crate::load::{self, KEYS};
use crate::stall::milliseconds;
use crate::{WITH_VALKEY, table, whole_cluster};

const ROUNDS: usize = 9;
const CONNECTIONS: usize = 4;
const PIPELINE: usize = 1000;
const PIPELINES: usize = 2000;

/// A label, the command, and how long its reply is.
const LOADS: [(&str, &str, usize); 2] =
    [("GET", "GET key:__rand_int__", 23), ("SET", "SET key:__rand_int__ sixteen-bytes-16", 5)];

pub fn run() {
    table::heading_for(&WITH_VALKEY, "Thousands per second, over a Unix socket");
    for (label, command, reply_bytes) in LOADS {
        let pipelines: Vec<Vec<u8>> = (0..PIPELINES).map(|_| pipeline(command)).collect();
        // Not in turns: Valkey's threads spin on after their work, on the cores that the next round needs.
        let samples = WITH_VALKEY.map(|program| rounds(program, &pipelines, reply_bytes));
        let labels = [&format!("{label}, one thread"), "two threads", "two, in % of one", "two nodes, in % of one"];
        table::rows(labels, &samples);
    }
}

fn rounds(program: Program, pipelines: &[Vec<u8>], reply_bytes: usize) -> Vec<[f64; 4]> {
    let nodes = [1, 1, 2].map(|threads| whole_cluster(program, &format!("--unixsocket socket --io-threads {threads}")));
    nodes.iter().for_each(|node| load::fill(node, KEYS, 16));
    let round = |_| {
        nodes[2].signal("STOP");
        let [one, apart] = [&nodes[..1], &nodes[..2]].map(|nodes| rate(nodes, pipelines, reply_bytes));
        nodes[2].signal("CONT");
        let together = rate(&nodes[2..], pipelines, reply_bytes);
        [one, together, 100.0 * together / one, 100.0 * apart / one]
    };
    (0..ROUNDS).map(round).collect()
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
