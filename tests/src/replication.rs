//! Making one server the replica of another.

use crate::{Program, Server, eventually_equal};

/// Starts a server that follows `primary`, without waiting for its sync.
pub fn start_replica(program: Program, primary: &Server, settings: &str) -> Server {
    Server::start(program, &format!("{settings} --replicaof 127.0.0.1 {}", primary.port()))
}

/// A new server, in sync with `primary`.
#[track_caller]
pub fn replica_of(program: Program, primary: &Server, settings: &str) -> Server {
    let replica = start_replica(program, primary, settings);
    await_link(&replica);
    replica
}

#[track_caller]
pub fn follow(replica: &Server, primary: &Server) {
    replica.connect().ok(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    await_link(replica);
}

/// Waits until it is in sync with whichever primary it has.
#[track_caller]
pub fn await_link(replica: &Server) {
    eventually_equal("the link", || replica.connect().info("master_link_status"), "up");
}

/// Waits until `replica` is in sync with `primary`.
#[track_caller]
pub fn await_following(replica: &Server, primary: &Server) {
    let link = || ["master_port", "master_link_status"].map(|name| replica.connect().info(name));
    eventually_equal("the replica follows", link, [primary.port().to_string(), "up".into()]);
}
