//! Reading, and waiting on, what a server says in `INFO` and in its log.

use slotwise_tests::{Server, eventually, eventually_equal};

#[track_caller]
pub fn await_info(server: &Server, name: &str, expected: &str) {
    let mut client = server.connect();
    eventually_equal(name, || client.info(name), expected);
}

#[track_caller]
pub fn await_log(server: &Server, text: &str) {
    eventually(text, || server.log().contains(text));
}

#[track_caller]
pub fn number(server: &Server, name: &str) -> u64 {
    server.connect().info(name).parse().unwrap()
}

/// How many full and partial syncs it has served.
pub fn syncs(primary: &Server) -> (u64, u64) {
    (number(primary, "sync_full"), number(primary, "sync_partial_ok"))
}
