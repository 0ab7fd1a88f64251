//! Connections as TCP makes them: in order and without loss, but late, held up by a partition, or broken.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr};

use slotwise_sentinel::LinkId;
use slotwise_sentinel::wire::Answer;

/// Every host listens here.
pub const PORT: u16 = 6379;

pub fn ip_of(host: usize) -> IpAddr {
    Ipv4Addr::new(127, 0, 1, host as u8).into()
}

pub fn host_at(ip: IpAddr) -> usize {
    let IpAddr::V4(ip) = ip else { panic!("no host has the address {ip}") };
    ip.octets()[3].into()
}

pub enum Packet {
    Open,
    Command(Vec<String>),
    Accepted,
    Answer(Answer),
    Closed,
}

/// The Sentinel that opened a connection, and its number there.
pub type Key = (usize, LinkId);

#[derive(Default)]
pub struct Connection {
    pub target: usize,
    pub is_subscribed: bool,
    is_broken: bool,
    /// To the target, and back: each packet with the time that it is due.
    queues: [VecDeque<(u64, Packet)>; 2],
}

pub struct Network {
    pub connections: BTreeMap<Key, Connection>,
    pub cuts: BTreeSet<(usize, usize)>,
    pub max_delay_ms: u64,
    pub now_ms: u64,
    rng: fastrand::Rng,
}

impl Network {
    pub fn new(rng: fastrand::Rng) -> Self {
        Self { connections: BTreeMap::new(), cuts: BTreeSet::new(), max_delay_ms: 5, now_ms: 0, rng }
    }

    pub fn is_open(&self, one: usize, other: usize) -> bool {
        !self.cuts.contains(&(one, other)) && !self.cuts.contains(&(other, one))
    }

    pub fn open(&mut self, key: Key, target: usize) {
        self.connections.insert(key, Connection { target, ..Connection::default() });
        self.send(key, Packet::Open);
    }

    pub fn send(&mut self, key: Key, packet: Packet) {
        let due_ms = self.now_ms + self.rng.u64(..=self.max_delay_ms);
        if let Some(connection) = self.connections.get_mut(&key).filter(|connection| !connection.is_broken) {
            if matches!(packet, Packet::Closed) {
                connection.is_broken = true;
                connection.queues[0].clear();
            }
            let is_back = !matches!(packet, Packet::Open | Packet::Command(_));
            connection.queues[usize::from(is_back)].push_back((due_ms, packet));
        }
    }

    /// The next packet that can arrive on a connection.
    pub fn receive(&mut self, key: Key, is_frozen: impl Fn(usize) -> bool) -> Option<Packet> {
        let target = self.connections.get(&key)?.target;
        let (is_open, now_ms) = (self.is_open(key.0, target), self.now_ms);
        let queues = self.connections.get_mut(&key)?.queues.iter_mut().zip([target, key.0]);
        let mut open = queues.filter(|(_, receiver)| is_open && !is_frozen(*receiver));
        open.find_map(|(queue, _)| queue.pop_front_if(|(due_ms, _)| *due_ms <= now_ms)).map(|(_, packet)| packet)
    }

    pub fn keys(&self, is_wanted: impl Fn(&Connection) -> bool) -> Vec<Key> {
        self.connections.iter().filter(|(_, connection)| is_wanted(connection)).map(|(key, _)| *key).collect()
    }

    /// Breaks the connections to a host, but for one.
    pub fn close_clients(&mut self, host: usize, spared: Option<Key>) {
        let keys = self.keys(|connection| connection.target == host);
        keys.into_iter().filter(|key| Some(*key) != spared).for_each(|key| self.send(key, Packet::Closed));
    }
}
