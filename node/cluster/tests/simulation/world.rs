//! Hosts, a network and a clock.

use std::net::{IpAddr, Ipv4Addr};

use slotwise_cluster::{Address, Engine, Event, Health, SLOT_COUNT, Save, Settings, SlotSet, Topology, Transmit};

use crate::host::Host;
use crate::invariants::Invariants;
use crate::network::{Delivery, End, Network};

pub const NODE_TIMEOUT_MS: u64 = 2000;
const WRITE_INTERVAL_MS: u64 = 50;

pub struct World {
    pub rng: fastrand::Rng,
    pub now_ms: u64,
    pub hosts: Vec<Host>,
    pub network: Network,
    pub invariants: Invariants,
    pub is_writing: bool,
    seed: u64,
    next_write_ms: u64,
    last_ip: u32,
}

impl World {
    /// Host `n` leads shard `n`, and the later hosts are dealt to the shards in turn.
    pub fn cluster(seed: u64, shards: usize, replicas: usize, change: impl Fn(&mut Settings)) -> Self {
        let (hosts, network, invariants) = Default::default();
        let (rng, now_ms) = (fastrand::Rng::with_seed(seed), 1_700_000_000_000);
        let mut world =
            Self { rng, now_ms, hosts, network, invariants, is_writing: true, seed, next_write_ms: now_ms, last_ip: 0 };
        let mut settings =
            Settings { node_timeout_ms: NODE_TIMEOUT_MS, allows_replica_migration: false, ..Settings::default() };
        change(&mut settings);
        let count = shards * (1 + replicas);
        (0..count).for_each(|_| _ = world.add_host(settings.clone()));
        for shard in 0..shards {
            let bound = |shard| (shard * usize::from(SLOT_COUNT) / shards) as u16;
            world.act(shard, |engine| engine.add_slots(&(bound(shard)..bound(shard + 1)).collect())).unwrap();
        }
        (1..count).for_each(|host| world.meet(host, 0));
        world.run_until("all have met", |world| world.views().all(|view| view.members().count() == count));
        for host in shards..count {
            let primary = world.hosts[host % shards].id;
            world.act(host, |engine| engine.replicate(primary, false)).unwrap();
        }
        world.converge();
        world
    }

    pub fn add_host(&mut self, settings: Settings) -> usize {
        let ip = self.fresh_ip();
        self.hosts.push(Host::new(ip, settings, &mut self.rng));
        self.start(self.hosts.len() - 1);
        self.hosts.len() - 1
    }

    pub fn fresh_ip(&mut self) -> IpAddr {
        self.last_ip += 1;
        Ipv4Addr::from_bits(10 << 24 | self.last_ip).into()
    }

    pub fn meet(&mut self, host: usize, other: usize) {
        let Host { ip, settings, .. } = &self.hosts[other];
        let address = Address { ip: Some(*ip), port: settings.port, second_port: 0, bus_port: settings.bus_port };
        self.act(host, |engine| engine.meet(address));
    }

    pub fn start(&mut self, host: usize) {
        self.hosts[host].start(self.now_ms, &mut self.rng);
        self.act(host, |_| {});
    }

    pub fn crash(&mut self, host: usize) {
        self.hosts[host].engine = None;
        self.network.close_all_of(host, self.now_ms);
    }

    pub fn isolate(&mut self, group: &[usize]) {
        let others = (0..self.hosts.len()).filter(|host| !group.contains(host));
        self.network
            .cuts
            .extend(others.flat_map(|other| group.iter().flat_map(move |host| [(*host, other), (other, *host)])));
    }

    pub fn is_up(&self, host: usize) -> bool {
        self.hosts[host].engine.is_some()
    }

    pub fn engine(&self, host: usize) -> &Engine {
        self.hosts[host].engine.as_ref().expect("the host is up")
    }

    pub fn slots(&self, host: usize) -> &SlotSet {
        &self.engine(host).topology().myself.slots
    }

    pub fn follows(&self, host: usize, primary: usize) -> bool {
        self.engine(host).topology().myself.primary() == Some(self.hosts[primary].id)
    }

    pub fn views(&self) -> impl Iterator<Item = &Topology> {
        self.hosts.iter().filter_map(|host| host.engine.as_ref()).map(Engine::topology)
    }

    /// Runs a step of a host's engine, and does what a driver would with the output.
    pub fn act<R>(&mut self, index: usize, step: impl FnOnce(&mut Engine) -> R) -> R {
        let host = &mut self.hosts[index];
        let local = host.local_data(self.now_ms);
        let engine = host.engine.as_mut().expect("the host is up");
        engine.observe(self.now_ms, local);
        let result = step(engine);
        let output = engine.poll_output();
        if let Some(urgency) = output.save {
            Invariants::check_view(engine.topology());
            if urgency == Save::BeforeSending || self.rng.u8(..10) > 0 {
                host.nodes_conf = engine.topology().to_file();
            }
        }
        output.events.iter().for_each(|event| host.apply(event));
        output.transmits.into_iter().for_each(|transmit| self.transmit(index, transmit));
        if output.events.iter().any(|event| matches!(event, Event::PauseWrites { .. })) {
            self.confirm_pause(index);
        }
        result
    }

    fn confirm_pause(&mut self, host: usize) {
        let offset = self.hosts[host].writes.unwrap_or(0);
        self.act(host, |engine| engine.writes_paused(offset));
    }

    fn transmit(&mut self, host: usize, transmit: Transmit) {
        let end = |link| End { host, life: self.hosts[host].life, link };
        match transmit {
            Transmit::Connect(link, address) => {
                if let Some(to) = self.hosts.iter().position(|other| other.ip == address.ip()) {
                    self.network.post(self.now_ms + 1, Delivery::Dial { from: end(link), to });
                }
            }
            Transmit::Send(link, packet) => {
                self.invariants.check_packet(&packet);
                self.network.send(end(link), packet, self.now_ms, &mut self.rng);
            }
            Transmit::Close(link) => self.network.close(end(link), self.now_ms),
        }
    }

    fn is_open(&self, end: End) -> bool {
        self.is_up(end.host) && self.hosts[end.host].life == end.life
    }

    fn deliver(&mut self, delivery: Delivery) {
        match delivery {
            Delivery::Dial { from, to } if !self.is_open(from) || !self.network.is_open(from.host, to) => {}
            Delivery::Dial { from, to } if !self.is_up(to) => {
                self.network.post(self.now_ms + 1, Delivery::Closed(from))
            }
            Delivery::Dial { from, to } => {
                let (remote_ip, local_ip) = (self.hosts[from.host].ip, self.hosts[to].ip);
                let link = self.act(to, |engine| engine.handle_accepted(remote_ip, local_ip));
                self.network.join(from, End { host: to, life: self.hosts[to].life, link });
                self.network.post(self.now_ms + 1, Delivery::Connected(from));
            }
            Delivery::Connected(end) if self.is_open(end) => {
                self.act(end.host, |engine| engine.handle_connected(end.link))
            }
            Delivery::Closed(end) if self.is_open(end) => self.act(end.host, |engine| engine.handle_closed(end.link)),
            Delivery::Packet(end, packet) if self.is_open(end) => {
                let was_replica = self.hosts[end.host].upstream.is_some();
                self.act(end.host, |engine| engine.handle_packet(end.link, &packet));
                let myself = &self.engine(end.host).topology().myself;
                if was_replica && myself.is_primary() {
                    self.invariants.check_win(myself.id, myself.config_epoch);
                }
            }
            _ => {}
        }
    }

    /// Replication runs before the clients, so a replica is usually a write behind.
    fn replicate_and_write(&mut self) {
        for index in 0..self.hosts.len() {
            let upstream =
                self.hosts[index].upstream.filter(|_| self.is_up(index) && self.now_ms >= self.hosts[index].loaded_ms);
            let is_source = |host: &Host| upstream.is_some_and(|it| (it.id, it.ip) == (host.id, Some(host.ip)));
            let source = self.hosts.iter().position(|host| is_source(host) && host.serves_syncs(self.now_ms));
            let source = source.filter(|source| self.network.is_open(index, *source));
            self.hosts[index].is_following = source.is_some();
            if let Some(source) = source {
                let writes = *self.hosts[source].writes.get_or_insert(0);
                (self.hosts[index].writes, self.hosts[index].fed_ms) = (Some(writes), Some(self.now_ms));
            }
        }
        let serving = self.hosts.iter_mut().filter(|host| self.is_writing && host.serves_writes(self.now_ms));
        serving.for_each(|host| *host.writes.get_or_insert(0) += 1);
    }

    fn step(&mut self) {
        let ticks = self.hosts.iter().filter_map(|host| host.engine.as_ref()).map(Engine::next_tick_ms);
        self.now_ms = ticks.chain(self.network.next_arrival_ms()).fold(self.next_write_ms, u64::min).max(self.now_ms);
        while let Some(delivery) = self.network.take_due(self.now_ms) {
            self.deliver(delivery);
        }
        for host in 0..self.hosts.len() {
            if self.is_up(host) && self.engine(host).next_tick_ms() <= self.now_ms {
                self.act(host, Engine::tick);
            }
        }
        if self.now_ms >= self.next_write_ms {
            self.next_write_ms = self.now_ms + WRITE_INTERVAL_MS;
            self.replicate_and_write();
        }
    }

    pub fn run_for(&mut self, duration_ms: u64) {
        let end_ms = self.now_ms + duration_ms;
        while self.now_ms < end_ms {
            self.step();
        }
    }

    /// Returns how long it took.
    pub fn run_until(&mut self, goal: &str, mut is_reached: impl FnMut(&mut Self) -> bool) -> u64 {
        let started_ms = self.now_ms;
        while !is_reached(self) {
            assert!(self.now_ms - started_ms < 30 * NODE_TIMEOUT_MS, "this never happened: {goal}");
            self.run_for(10);
        }
        self.now_ms - started_ms
    }

    /// Waits until every live node is healthy, and is seen by all the others as it sees itself.
    pub fn converge(&mut self) {
        self.run_until("convergence", |world| {
            let is_settled = |host: &Host| {
                let is_fed = host.upstream.is_none() || host.is_following;
                host.engine.as_ref().is_none_or(|engine| engine.health() == Health::Ok && is_fed && !host.is_paused)
            };
            let is_seen = |view: &Topology, other: &Topology| {
                let actual = &other.myself;
                let is_distinct = view.myself.id == actual.id
                    || !view.myself.is_primary()
                    || view.myself.config_epoch != actual.config_epoch;
                view.member(actual.id).is_some_and(|seen| {
                    let is_current = !actual.is_primary() || seen.config_epoch == actual.config_epoch && is_distinct;
                    seen.is_alive()
                        && is_current
                        && (seen.role, seen.shard, &seen.slots) == (actual.role, actual.shard, &actual.slots)
                })
            };
            world.hosts.iter().all(is_settled)
                && world.views().all(|view| world.views().all(|other| is_seen(view, other)))
        });
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {}, at {} ms", self.seed, self.now_ms);
            let engines = self.hosts.iter().filter_map(|host| host.engine.as_ref().map(|engine| (host.writes, engine)));
            engines.for_each(|(writes, it)| {
                eprintln!("{:?}, {writes:?} writes\n{}", it.health(), it.topology().to_file())
            });
        }
    }
}

/// `SIMULATION_SEEDS=FIRST..END` replaces the usual few.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("SIMULATION_SEEDS") else { return 0..usual };
    let bounds = range.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    bounds.expect("SIMULATION_SEEDS has the form 0..1000")
}
