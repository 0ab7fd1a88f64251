//! The other commands, and `SET` with more to do, per second of the server's CPU time at pipeline 32.

use slotwise_tests::{Certificates, Server, eventually_equal};

use crate::load::{self, KEYS};
use crate::{CONTENDERS, table, whole_cluster, with_every_slot};

const ROUNDS: usize = 5;
const SCRIPT: &str = "return redis.call('GET', KEYS[1])";

/// A label, the number of requests, and the arguments for `redis-benchmark`. Those that take come after those that add.
const LOADS: &[(&str, u64, &str)] = &[
    ("PING, inline", 500_000, "-t ping_inline"),
    ("PING", 500_000, "-t ping_mbulk"),
    ("INCR", 500_000, "-t incr"),
    ("LPUSH", 500_000, "-t lpush"),
    ("RPUSH", 500_000, "-t rpush"),
    ("LRANGE of 100", 20_000, "LRANGE mylist 0 99"),
    ("LRANGE of 600", 4000, "LRANGE mylist 0 599"),
    ("LPOP", 500_000, "-t lpop"),
    ("RPOP", 500_000, "-t rpop"),
    ("SADD", 500_000, "-t sadd"),
    ("SPOP", 200_000, "-t spop"),
    ("HSET", 500_000, "-t hset"),
    ("ZADD", 200_000, "-t zadd"),
    ("ZPOPMIN", 100_000, "-t zpopmin"),
    ("MSET of 4", 200_000, "MSET {m}__rand_int__ v {m}__rand_int__ v {m}__rand_int__ v {m}__rand_int__ v"),
    ("XADD", 300_000, "XADD stream * field __rand_int__"),
    ("EVALSHA of a GET", 200_000, "EVALSHA DIGEST 1 key:__rand_int__"),
    ("SET of 16 KB", 40_000, "-d 16384 -r 5000 -t set"),
    ("GET of 16 KB", 40_000, "-r 5000 -t get"),
];

pub fn run() {
    table::heading("Thousands per server CPU-second, pipeline 32");
    let servers = filled("");
    let [digest, ..] = servers.each_ref().map(|server| server.connect().call(("SCRIPT", "LOAD", SCRIPT)));
    let plain = LOADS
        .iter()
        .map(|(label, requests, arguments)| compare(&servers, label, *requests, &arguments.replace("DIGEST", &digest)));
    let mut ratios: Vec<f64> = plain.collect();
    drop(servers);

    let servers = filled("");
    let replicas = servers.each_ref().map(replica_of);
    ratios.push(compare(&servers, "SET with a replica", 1_000_000, "-t set"));
    drop((servers, replicas));
    let servers = filled("--appendonly yes --auto-aof-rewrite-percentage 0");
    ratios.push(compare(&servers, "SET with AOF", 1_000_000, "-t set"));
    drop(servers);

    let (certificates, settings) = (Certificates::default(), "--cluster-enabled yes --tls-auth-clients no");
    let servers = CONTENDERS.map(|program| with_every_slot(Server::start_with_tls(program, &certificates, settings)));
    servers.iter().for_each(|server| load::fill(server, KEYS, 64));
    let arguments = format!("--tls --cacert {} -t set", certificates.path("ca.crt").display());
    ratios.push(compare(&servers, "SET with TLS", 1_000_000, &arguments));

    let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!("  Geometric mean of the ratios to {:?}: {mean:.2}", CONTENDERS[1]);
}

fn filled(settings: &str) -> [Server; CONTENDERS.len()] {
    let servers = CONTENDERS.map(|program| whole_cluster(program, settings));
    servers.iter().for_each(|server| load::fill(server, KEYS, 64));
    servers
}

/// Prints a row, and returns our ratio to the first peer.
fn compare(servers: &[Server; CONTENDERS.len()], label: &str, requests: u64, arguments: &str) -> f64 {
    let arguments = format!("-P 32 {arguments}");
    let mut samples =
        table::interleaved(servers, ROUNDS, |server| load::drive_server(server, requests, &arguments).per_cpu_second);
    table::row(label, &mut samples);
    table::median(samples[0].clone()) / table::median(samples[1].clone())
}

fn replica_of(primary: &Server) -> Server {
    let replica = Server::start(primary.program, "--cluster-enabled yes");
    replica.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", primary.port()));
    let follow = format!("CLUSTER REPLICATE {}", primary.ask("CLUSTER MYID"));
    eventually_equal("the replica knows its primary", || replica.ask(&follow), "OK");
    eventually_equal("the replica's link", || replica.connect().info("master_link_status"), "up");
    replica
}
