//! What `rdbcompression` saves, and what it costs.

use slotwise_tests::{Server, eventually_equal};

use crate::stall::milliseconds;
use crate::{CONTENDERS, load, table};

const KEYS: u64 = 300_000;
const ROUNDS: usize = 3;
const LABELS: [&str; 4] = ["file, MB", "SAVE, ms", "load, ms", "full sync, ms"];

/// A title, and the command that makes each key.
type Shape = (&'static str, fn(u64, &mut fastrand::Rng) -> String);

const SHAPES: [Shape; 3] = [
    ("JSON of 500 B", |number, random| format!("SET key:{number} '[{}]'", [(); 6].map(|()| order(random)).join(","))),
    ("random 500 B", |number, random| format!("SET key:{number} {}", letters(500, random))),
    ("lists of 6 x 80 B", |number, random| {
        format!("RPUSH key:{number} '{}'", [(); 6].map(|()| order(random)).join("' '"))
    }),
];

fn letters(count: usize, random: &mut fastrand::Rng) -> String {
    (0..count).map(|_| random.alphanumeric()).collect()
}

fn order(random: &mut fastrand::Rng) -> String {
    let status = ["open", "paid", "shipped"][random.usize(..3)];
    let (id, customer, cents) = (random.u32(..), letters(8, random), random.u16(..));
    format!(r#"{{"id":{id},"customer":"{customer}","status":"{status}","total_cents":{cents}}}"#)
}

pub fn run() {
    for (title, command) in SHAPES {
        for setting in ["yes", "no"] {
            let mut servers = CONTENDERS.map(|program| Server::start(program, &format!("--rdbcompression {setting}")));
            for server in &servers {
                let mut random = fastrand::Rng::with_seed(1);
                load::send_all(server, (0..KEYS).map(move |number| command(number, &mut random)));
            }
            let mut samples = CONTENDERS.map(|_| Vec::new());
            for index in (0..ROUNDS).flat_map(|_| 0..CONTENDERS.len()) {
                samples[index].push(measure(&mut servers[index]));
            }
            table::heading(&format!("300k {title}, rdbcompression {setting}"));
            table::rows(LABELS, &samples);
        }
    }
}

fn measure(server: &mut Server) -> [f64; 4] {
    let save_ms = milliseconds(|| server.connect().ok("SAVE"));
    let megabytes = std::fs::metadata(server.path("dump.rdb")).unwrap().len() as f64 / 1e6;
    server.kill();
    let load_ms = milliseconds(|| server.restart());
    let replica = Server::start(server.program, "");
    let sync_ms = milliseconds(|| {
        replica.connect().ok(&format!("REPLICAOF 127.0.0.1 {}", server.port()));
        eventually_equal("the link", || replica.connect().field("INFO replication", "master_link_status"), "up");
    });
    assert_eq!(replica.ask("DBSIZE"), KEYS.to_string());
    [megabytes, save_ms, load_ms, sync_ms]
}
