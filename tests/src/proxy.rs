//! A cluster whose nodes all have a proxy port.

use std::ops::{Deref, DerefMut};

use crate::cluster::{Cluster, id, lone};
use crate::{Client, Port, Program, Server, encode, eventually, eventually_equal};

pub struct Proxied {
    cluster: Cluster,
    ports: Vec<Port>,
}

impl Proxied {
    /// With three shards, the keys `b`, `c` and `a` are on nodes 0, 1 and 2, and node 3 follows node 0.
    pub fn new(shards: usize, replicas: usize, settings: &str) -> Self {
        let ports: Vec<_> = (0..shards * (1 + replicas)).map(|_| Port::reserve()).collect();
        let settings = format!("--cluster-manual-failover-timeout 30000 {settings}");
        let start = |port: &Port| lone(Program::Slotwise, &format!("--proxy-port {} {settings}", port.number));
        Self { cluster: Cluster::form(ports.iter().map(start).collect(), shards), ports }
    }

    pub fn proxy_port(&self, node: usize) -> u16 {
        self.ports[node].number
    }

    pub fn proxy(&self, node: usize) -> Client {
        Client::connect(self.proxy_port(node)).unwrap()
    }

    /// Adds a primary with no slots, and returns its number.
    pub fn grow(&mut self) -> usize {
        let node = lone(Program::Slotwise, "");
        node.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", self[0].port()));
        self.push(node);
        self.await_agreement();
        self.len() - 1
    }

    pub fn move_slots(&self, first: u16, last: u16, source: usize, target: usize) {
        let order = format!("CLUSTER MIGRATESLOTS SLOTSRANGE {first} {last} NODE {}", id(&self[target]));
        let probe = format!("GET {}", key_in(first));
        // A move is called off if a replica lags, as on a busy machine. Asking again is refused while it goes on.
        let outcome = || {
            let answer = self[source].ask(&order);
            self[target].ask(&probe).starts_with("MOVED").then_some(answer)
        };
        eventually_equal("the slots have not moved", outcome, None);
        self.await_agreement();
    }
}

pub fn key_in(slot: u16) -> String {
    (0..).map(|number| format!("in:{number}")).find(|key| slotwise_resp::key_slot(key.as_bytes()) == slot).unwrap()
}

/// Writes all the requests at once, and then reads their replies.
pub fn pipeline(client: &mut Client, lines: &[impl AsRef<str>]) -> Vec<String> {
    client.0.send_packed_command(&encode(lines)).unwrap();
    lines.iter().map(|_| client.receive()).collect()
}

/// Sends the requests as one pipeline. An expected reply that ends in `...` need only start so.
#[track_caller]
pub fn expect(client: &mut Client, exchanges: &[(&str, &str)]) {
    let lines: Vec<_> = exchanges.iter().map(|(line, _)| line).collect();
    for ((line, expected), reply) in exchanges.iter().zip(pipeline(client, &lines)) {
        let is_right = expected.strip_suffix("...").map_or(reply == *expected, |start| reply.starts_with(start));
        assert!(is_right, "{line} gave {reply}, not {expected}");
    }
}

pub fn await_blocked(node: &Server, clients: usize) {
    eventually("the clients are blocked", || node.connect().info("blocked_clients") == clients.to_string());
}

impl Deref for Proxied {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.cluster
    }
}

impl DerefMut for Proxied {
    fn deref_mut(&mut self) -> &mut Cluster {
        &mut self.cluster
    }
}
