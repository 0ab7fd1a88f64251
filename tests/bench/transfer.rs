//! Moving a whole data set: from a file, and to a replica.

use slotwise_tests::{Server, eventually_equal};

use crate::stall::milliseconds;
use crate::{CONTENDERS, load, table};

const KEYS: u64 = 3_000_000;
const ROUNDS: usize = 3;

pub fn run() {
    let mut servers = CONTENDERS.map(|program| Server::start(program, "--rdbcompression no"));
    for server in &servers {
        load::fill(server, KEYS, 100);
        server.connect().ok("SAVE");
    }
    let [mut loads, mut syncs] = [(); 2].map(|()| CONTENDERS.map(|_| Vec::new()));
    for index in (0..ROUNDS).flat_map(|_| 0..CONTENDERS.len()) {
        let server = &mut servers[index];
        server.kill();
        loads[index].push(milliseconds(|| server.restart()));
        let replica = Server::start(server.program, "");
        syncs[index].push(milliseconds(|| {
            replica.connect().ok(&format!("REPLICAOF 127.0.0.1 {}", server.port()));
            eventually_equal("the link", || replica.connect().field("INFO replication", "master_link_status"), "up");
        }));
        assert_eq!(replica.ask("DBSIZE"), KEYS.to_string());
    }
    table::heading("Milliseconds, for 3M keys of 100 B");
    table::row("RDB load", &mut loads);
    table::row("full sync", &mut syncs);
}
