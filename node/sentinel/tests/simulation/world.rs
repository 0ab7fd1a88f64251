//! Servers and Sentinels on one network. Hosts are numbered, the servers first.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::Range;

use slotwise_sentinel::wire::{Answer, Question};
use slotwise_sentinel::{Config, Engine, Event, FailoverMode, Line, Listener, Refusal, TICK_MS, Transmit};

use crate::invariants::Invariants;
use crate::network::{Key, Network, PORT, Packet, host_at, ip_of};
use crate::servers::Servers;

pub const DOWN_AFTER_MS: u64 = 2000;
pub const FAILOVER_TIMEOUT_MS: u64 = 10_000;
const STEP_MS: u64 = 20;
const PATIENCE_MS: u64 = 300_000;

/// `SIMULATION_SEEDS=0..1000` runs more.
pub fn seeds(count: u64) -> Range<u64> {
    let Ok(text) = std::env::var("SIMULATION_SEEDS") else { return 0..count };
    let (start, end) = text.split_once("..").expect("SIMULATION_SEEDS is a range");
    start.parse().unwrap()..end.parse().unwrap()
}

#[derive(Default)]
pub struct Sentinel {
    pub engine: Option<Engine>,
    pub disk: Vec<Vec<Vec<u8>>>,
    pub is_disk_full: bool,
}

pub struct World {
    pub seed: u64,
    pub rng: fastrand::Rng,
    pub network: Network,
    pub servers: Servers,
    pub sentinels: BTreeMap<usize, Sentinel>,
    pub frozen: BTreeSet<usize>,
    pub names: BTreeMap<String, IpAddr>,
    pub events: Vec<(u64, usize, Event)>,
    pub invariants: Invariants,
    lookups: Vec<(usize, String)>,
}

impl World {
    /// Runs until everybody knows everybody. The quorum is a majority.
    pub fn new(seed: u64, servers: usize, sentinels: usize) -> Self {
        Self::with(seed, Servers::new(servers), sentinels, &[])
    }

    pub fn with(seed: u64, servers: Servers, sentinels: usize, more_lines: &[&str]) -> Self {
        let (mut rng, hosts) = (fastrand::Rng::with_seed(seed), servers.all.len()..servers.all.len() + sentinels);
        let lines = [
            format!("monitor main {} {PORT} {}", servers.name_of(0), sentinels / 2 + 1),
            format!("down-after-milliseconds main {DOWN_AFTER_MS}"),
            format!("failover-timeout main {FAILOVER_TIMEOUT_MS}"),
        ];
        let lines = lines.iter().map(String::as_str).chain(more_lines.iter().copied());
        let disk: Vec<_> = lines.map(|line| line.split(' ').map(Vec::from).collect()).collect();
        let sentinels =
            hosts.clone().map(|host| (host, Sentinel { disk: disk.clone(), ..Sentinel::default() })).collect();
        let names = (0..hosts.start).map(|host| (servers.name_of(host), ip_of(host))).collect();
        let (network, (frozen, events, invariants, lookups)) = (Network::new(rng.fork()), Default::default());
        let mut world = Self { seed, rng, network, servers, sentinels, frozen, names, events, invariants, lookups };
        hosts.for_each(|host| world.start(host));
        world.run_for(6000);
        assert!(world.is_settled(), "the group has not formed");
        world
    }

    pub fn hosts(&self) -> Range<usize> {
        0..self.servers.all.len() + self.sentinels.len()
    }

    pub fn is_up(&self, host: usize) -> bool {
        self.sentinels.get(&host).map_or_else(|| self.servers.all[host].is_up, |sentinel| sentinel.engine.is_some())
    }

    pub fn start(&mut self, host: usize) {
        let Some(sentinel) = self.sentinels.get_mut(&host) else { return self.servers.start(host) };
        let lines = sentinel.disk.iter().map(|words| words.iter().map(Vec::as_slice).collect());
        let config = Config::read(&lines.map(|words| Line { words, source: "disk" }).collect::<Vec<_>>()).unwrap();
        let listener = Listener { port: PORT, ..Listener::default() };
        sentinel.engine = Some(Engine::new(config, listener, self.network.now_ms, self.rng.u64(..)));
        self.act(host, Engine::handle_tick);
    }

    pub fn crash(&mut self, host: usize) {
        match self.sentinels.get_mut(&host) {
            Some(sentinel) => sentinel.engine = None,
            None => self.servers.all[host].is_up = false,
        }
        self.frozen.remove(&host);
        self.network.connections.retain(|(opener, _), _| *opener != host);
        self.network.close_clients(host, None);
    }

    pub fn isolate(&mut self, side: &[usize]) {
        let others: Vec<usize> = self.hosts().filter(|host| !side.contains(host)).collect();
        self.network.cuts.extend(side.iter().flat_map(|host| others.iter().map(|other| (*host, *other))));
    }

    pub fn fail_over(&mut self, host: usize, mode: FailoverMode) -> Option<Result<(), Refusal>> {
        self.act(host, |engine| engine.fail_over(b"main", mode))
    }

    /// Does what the node's driver does. `None` if that Sentinel is not running.
    pub fn act<R>(&mut self, host: usize, step: impl FnOnce(&mut Engine) -> R) -> Option<R> {
        let sentinel = self.sentinels.get_mut(&host)?;
        let engine = sentinel.engine.as_mut()?;
        engine.observe(self.network.now_ms);
        let (result, output) = (step(engine), engine.poll_output());
        if output.must_save {
            if !sentinel.is_disk_full {
                let config = engine.config();
                self.invariants.note_config_epoch(host, config.groups[0].config_epoch);
                sentinel.disk = config.lines();
            }
            engine.handle_saved(!sentinel.is_disk_full);
        }
        // A leader that takes its epoch without a vote is elected in the same step in which it stands.
        let has = |name| output.events.iter().any(|event| event.name == name);
        if has("+elected-leader") && !has("+try-failover") {
            self.invariants.note_leader(host, engine.config().groups[0].leader_epoch);
        }
        self.events.extend(output.events.into_iter().map(|event| (self.network.now_ms, host, event)));
        if output.must_crash {
            self.crash(host);
            return Some(result);
        }
        for transmit in output.transmits {
            match transmit {
                Transmit::Resolve(name) => self.lookups.push((host, name)),
                Transmit::Connect { link, target, .. } => self.network.open((host, link), host_at(target.ip())),
                Transmit::Send(link, words) => {
                    let words = words.into_iter().map(|word| String::from_utf8(word).unwrap()).collect();
                    self.network.send((host, link), Packet::Command(words));
                }
                Transmit::Close(link) => drop(self.network.connections.remove(&(host, link))),
            }
        }
        Some(result)
    }

    fn step(&mut self) {
        self.network.now_ms += STEP_MS;
        if self.servers.client.is_none() {
            let known = self.sentinels.keys().find_map(|host| self.primary_for(*host));
            self.servers.client = known;
        }
        self.servers.step(&self.network);
        for (host, name) in std::mem::take(&mut self.lookups) {
            let ip = self.names.get(&name).copied();
            self.act(host, |engine| engine.handle_resolved(&name, ip));
        }
        for key in self.network.keys(|_| true) {
            while let Some(packet) = self.network.receive(key, |host| self.frozen.contains(&host)) {
                self.deliver(key, packet);
            }
        }
        for host in self.hosts() {
            if (self.network.now_ms + host as u64 * STEP_MS).is_multiple_of(TICK_MS) && !self.frozen.contains(&host) {
                self.act(host, Engine::handle_tick);
            }
        }
    }

    fn deliver(&mut self, key @ (opener, link): Key, packet: Packet) {
        let target = self.network.connections[&key].target;
        match packet {
            Packet::Open => self.network.send(key, if self.is_up(target) { Packet::Accepted } else { Packet::Closed }),
            Packet::Command(words) => {
                let words: Vec<&str> = words.iter().map(String::as_str).collect();
                let answer = match self.sentinels.contains_key(&target) {
                    true => self.ask_sentinel(target, &words),
                    false => Some(self.servers.run(&mut self.network, key, target, &words)),
                };
                self.network.send(key, answer.map_or(Packet::Closed, Packet::Answer));
            }
            Packet::Accepted => _ = self.act(opener, |engine| engine.handle_connected(link, ip_of(opener))),
            Packet::Answer(answer) => _ = self.act(opener, |engine| engine.handle_answer(link, answer)),
            Packet::Closed => _ = self.act(opener, |engine| engine.handle_closed(link)),
        }
    }

    fn ask_sentinel(&mut self, host: usize, words: &[&str]) -> Option<Answer> {
        Some(match *words {
            ["PING"] | ["CLIENT", "SETNAME", _] => Answer::Text("PONG".into()),
            ["SENTINEL", "MYID"] => Answer::Text(self.act(host, |engine| engine.id())?.to_string()),
            ["PUBLISH", _, text] => {
                self.act(host, |engine| engine.handle_hello(text.as_bytes())).map(|()| Answer::Nil)?
            }
            ["SENTINEL", "is-master-down-by-addr", ip, port, epoch, id] => {
                let question = Question::parse([ip, port, epoch, id].map(str::as_bytes)).unwrap();
                self.act(host, |engine| engine.handle_question(&question))?;
                let verdict = self.act(host, |engine| engine.verdict(&question))?;
                self.invariants.note_vote(host, verdict.vote);
                let (is_down, leader, epoch) = verdict.parts();
                Answer::List(vec![Answer::Integer(is_down), Answer::Text(leader), Answer::Integer(epoch)])
            }
            _ => panic!("a Sentinel is sent {words:?}"),
        })
    }

    pub fn run_for(&mut self, duration_ms: u64) {
        (0..duration_ms / STEP_MS).for_each(|_| self.step());
    }

    /// Returns how long it took.
    pub fn run_until(&mut self, what: &str, condition: impl Fn(&Self) -> bool) -> u64 {
        let started_ms = self.network.now_ms;
        while !condition(self) {
            assert!(self.network.now_ms - started_ms < PATIENCE_MS, "never happened: {what}");
            self.run_for(TICK_MS);
        }
        self.network.now_ms - started_ms
    }

    /// Whom a running Sentinel names as the primary.
    pub fn primary_for(&self, host: usize) -> Option<usize> {
        let address = self.sentinels[&host].engine.as_ref()?.primary_address(b"main")?;
        let named = (0..self.servers.all.len()).find(|server| self.servers.name_of(*server) == address.host);
        named.or_else(|| address.ip().map(host_at))
    }

    /// The primary, if all running Sentinels name the same.
    pub fn primary(&self) -> Option<usize> {
        let named: BTreeSet<usize> = self.sentinels.keys().filter_map(|host| self.primary_for(*host)).collect();
        named.first().copied().filter(|_| named.len() == 1)
    }

    /// All name one primary and see no trouble with it, it leads, and every other running server follows it.
    pub fn is_settled(&self) -> bool {
        let Some(primary) = self.primary().filter(|primary| self.is_up(*primary)) else { return false };
        let is_calm = |engine: &Engine| {
            engine.describe_primary(b"main").unwrap().0.contains(&("flags", "master".into()))
                && engine.describe_peers(b"main").unwrap().len() == self.sentinels.len() - 1
                && engine.describe_replicas(b"main").unwrap().len() == self.servers.all.len() - 1
        };
        let mut running = self.servers.all.iter().enumerate().filter(|(_, server)| server.is_up);
        running.all(|(host, server)| server.upstream == (host != primary).then_some(primary))
            && self.sentinels.values().filter_map(|sentinel| sentinel.engine.as_ref()).all(is_calm)
    }

    pub fn settle(&mut self) -> u64 {
        self.run_until("one primary, known to all", Self::is_settled)
    }

    pub fn count(&self, event: &str) -> usize {
        self.events.iter().filter(|(_, _, seen)| seen.name == event).count()
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for (at_ms, host, Event { name, text }) in &self.events[self.events.len().saturating_sub(80)..] {
                eprintln!("{at_ms:>7} host {host}: {name} {text}");
            }
            let upstreams: Vec<_> = self.servers.all.iter().map(|server| server.upstream).collect();
            eprintln!("at {} the servers follow {upstreams:?}", self.network.now_ms);
            eprintln!("to repeat: SIMULATION_SEEDS={}..{}", self.seed, self.seed + 1);
        }
    }
}
