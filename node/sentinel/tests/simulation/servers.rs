//! Servers as a Sentinel sees them, holding one counter that a client increments. The counter is also the offset.

use slotwise_sentinel::wire::Answer;

use crate::network::{Key, Network, PORT, Packet, host_at, ip_of};

#[derive(Clone, Default)]
pub struct Server {
    pub is_up: bool,
    pub upstream: Option<usize>,
    pub counter: u64,
    pub priority: u32,
    /// It is linked, and applies nothing.
    pub is_stalled: bool,
    /// What it is listed as, instead of its address.
    pub name: Option<String>,
    boots: u32,
    is_linked: bool,
    linked_at_ms: Option<u64>,
    /// The successor and the deadline of a `FAILOVER`.
    handover: Option<(usize, u64)>,
}

pub struct Servers {
    pub all: Vec<Server>,
    /// Where the client is connected, and the last value that it was told.
    pub client: Option<usize>,
    pub acknowledged: u64,
    pub has_lost_writes: bool,
}

impl Servers {
    /// The first leads.
    pub fn new(count: usize) -> Self {
        let server = |host| Server {
            is_up: true,
            upstream: (host > 0).then_some(0),
            counter: 100,
            priority: 100,
            ..Server::default()
        };
        Self { all: (0..count).map(server).collect(), client: None, acknowledged: 0, has_lost_writes: false }
    }

    pub fn start(&mut self, host: usize) {
        let server = &mut self.all[host];
        (server.is_up, server.boots, server.linked_at_ms, server.handover) = (true, server.boots + 1, None, None);
    }

    /// Replicas copy before the client writes, so they are always a little behind.
    pub fn step(&mut self, network: &Network) {
        for host in 0..self.all.len() {
            let source = self.all[host].upstream.filter(|_| self.reaches_primary(network, host, self.all.len()));
            let counter = source.map(|source| self.all[source].counter);
            let server = &mut self.all[host];
            server.is_linked = source.is_some();
            server.linked_at_ms = source.map(|_| network.now_ms).or(server.linked_at_ms);
            server.counter = counter.filter(|_| !server.is_stalled).unwrap_or(server.counter);
        }
        (0..self.all.len()).for_each(|host| self.advance_handover(network, host));
        self.client.take_if(|host| !self.all[*host].is_up || self.all[*host].upstream.is_some());
        if let Some(server) = self.client.map(|host| &mut self.all[host]).filter(|server| server.handover.is_none()) {
            server.counter += 1;
            self.has_lost_writes |= std::mem::replace(&mut self.acknowledged, server.counter) >= server.counter;
        }
    }

    fn reaches_primary(&self, network: &Network, host: usize, hops: usize) -> bool {
        let reaches = |next| hops > 0 && network.is_open(host, next) && self.reaches_primary(network, next, hops - 1);
        self.all[host].is_up && self.all[host].upstream.is_none_or(reaches)
    }

    fn advance_handover(&mut self, network: &Network, host: usize) {
        let Some((heir, deadline_ms)) = self.all[host].handover else { return };
        let (old, new) = (&self.all[host], &self.all[heir]);
        if new.is_linked && new.upstream == Some(host) && new.counter == old.counter {
            (self.all[host].upstream, self.all[host].handover) = (Some(heir), None);
            (self.all[heir].upstream, self.all[heir].is_linked) = (None, false);
        } else if network.now_ms > deadline_ms {
            self.all[host].handover = None;
        }
    }

    pub fn run(&mut self, network: &mut Network, key: Key, host: usize, words: &[&str]) -> Answer {
        let host_of = |text: &str| {
            let named = self.all.iter().position(|server| server.name.as_deref() == Some(text));
            named.unwrap_or_else(|| host_at(text.parse().unwrap()))
        };
        match words {
            ["PING"] => return Answer::Text("PONG".into()),
            ["INFO"] => return Answer::Text(self.info(host, network.now_ms)),
            ["SUBSCRIBE", _] => network.connections.get_mut(&key).unwrap().is_subscribed = true,
            ["PUBLISH", channel, text] => {
                let message = Answer::List(["message", channel, text].map(|part| Answer::Text(part.into())).into());
                for key in network.keys(|connection| connection.target == host && connection.is_subscribed) {
                    network.send(key, Packet::Answer(message.clone()));
                }
            }
            ["FAILOVER", "ABORT"] => self.all[host].handover = None,
            ["FAILOVER" | "SLAVEOF", ..] if self.all[host].handover.is_some() => return refusal("failing over"),
            ["FAILOVER", ..] if self.all[host].upstream.is_some() => return refusal("a replica"),
            ["FAILOVER", "TO", heir, _, "TIMEOUT", timeout_ms] => {
                self.all[host].handover = Some((host_of(heir), network.now_ms + timeout_ms.parse::<u64>().unwrap()));
            }
            ["SLAVEOF", leader, _] => {
                let upstream = (*leader != "NO").then(|| host_of(leader));
                assert_ne!(upstream, Some(host), "a server is told to follow itself");
                let server = &mut self.all[host];
                if std::mem::replace(&mut server.upstream, upstream) != upstream {
                    (server.is_linked, server.linked_at_ms) = (false, None);
                }
            }
            ["CLIENT", "KILL", ..] => network.close_clients(host, Some(key)),
            ["MULTI" | "EXEC"] | ["CLIENT", "SETNAME", _] | ["CONFIG", "REWRITE"] => {}
            _ => panic!("a server is sent {words:?}"),
        }
        Answer::Text("OK".into())
    }

    pub fn name_of(&self, host: usize) -> String {
        self.all[host].name.clone().unwrap_or_else(|| ip_of(host).to_string())
    }

    fn info(&self, host: usize, now_ms: u64) -> String {
        let Server { counter, priority, boots, upstream, is_linked, linked_at_ms, handover, .. } = self.all[host];
        let state = if handover.is_some() { "waiting-for-sync" } else { "no-failover" };
        let mut text = format!("run_id:{host}-{boots}\nmaster_repl_offset:{counter}\nmaster_failover_state:{state}\n");
        let replicas = (0..self.all.len()).filter(|it| self.all[*it].is_linked && self.all[*it].upstream == Some(host));
        text.extend(replicas.map(|replica| format!("slave{replica}:ip={},port={PORT}\n", self.name_of(replica))));
        let Some(upstream) = upstream else { return text + "role:master\n" };
        let (status, primary) = (if is_linked { "up" } else { "down" }, self.name_of(upstream));
        let down_seconds = linked_at_ms.map_or(-1, |at| (now_ms - at) as i64 / 1000);
        text += &format!("role:slave\nmaster_host:{primary}\nmaster_port:{PORT}\nslave_priority:{priority}\n");
        text + &format!("master_link_status:{status}\nmaster_link_down_since_seconds:{down_seconds}\n")
    }
}

fn refusal(state: &str) -> Answer {
    Answer::Error(format!("ERR this server is {state}"))
}
