//! Hosts, a network and a clock.

use std::net::{IpAddr, Ipv4Addr};

use slotwise_cluster::wire::{Body, Message};
use slotwise_cluster::{
    Address, Engine, Event, Health, SLOT_COUNT, Save, Settings, SlotSet, Terms, Topology, Transmit, Voters,
};

use crate::data::{History, KEYS};
use crate::flaws::Flaw;
use crate::host::Host;
use crate::invariants::Invariants;
use crate::migration::{Export, Import};
use crate::network::{Delivery, End, Network};
use crate::operator::Replacement;

pub const NODE_TIMEOUT_MS: u64 = 2000;
const DATA_INTERVAL_MS: u64 = 25;

#[derive(Default)]
pub struct World {
    pub rng: fastrand::Rng,
    pub now_ms: u64,
    pub hosts: Vec<Host>,
    pub network: Network,
    pub invariants: Invariants,
    pub history: History,
    pub must_be_linearizable: bool,
    pub is_writing: bool,
    /// With one, violations are noted and end nothing.
    pub flaw: Option<Flaw>,
    pub imports: Vec<Import>,
    pub exports: Vec<Export>,
    /// A source withdraws its offer at a random moment before this.
    pub offer_patience_ms: u64,
    pub moves: usize,
    pub replacement: Option<Replacement>,
    pub sent_bytes: u64,
    seed: u64,
    next_data_ms: u64,
    last_ip: u32,
    /// What has come for hosts that are frozen, in order.
    backlog: Vec<Delivery>,
}

impl World {
    /// Host `n` leads shard `n`, and the later hosts are dealt to the shards in turn.
    pub fn cluster(seed: u64, shards: usize, replicas: usize, change: impl Fn(&mut Settings)) -> Self {
        let mut world = Self::apart(seed, shards * (1 + replicas), change);
        world.form(shards);
        world
    }

    /// The same, with the first host playing a Redis node.
    pub fn mixed(seed: u64, shards: usize, replicas: usize) -> Self {
        let mut world = Self::apart(seed, shards * (1 + replicas), |settings| settings.replica_validity_factor = 0);
        world.hosts[0].is_foreign = true;
        world.form(shards);
        world
    }

    pub fn apart(seed: u64, count: usize, change: impl Fn(&mut Settings)) -> Self {
        let mut settings =
            Settings { node_timeout_ms: NODE_TIMEOUT_MS, allows_replica_migration: false, ..Settings::default() };
        change(&mut settings);
        let mut world = Self::default();
        (world.seed, world.rng, world.now_ms) = (seed, fastrand::Rng::with_seed(seed), 1_700_000_000_000);
        (world.is_writing, world.must_be_linearizable, world.offer_patience_ms) = (true, settings.is_sync, 1500);
        (0..count).for_each(|_| _ = world.add_host(settings.clone()));
        world
    }

    pub fn form(&mut self, shards: usize) {
        let count = self.hosts.len();
        for shard in 0..shards {
            let bound = |shard| (shard * usize::from(SLOT_COUNT) / shards) as u16;
            self.act(shard, |engine| engine.add_slots(&(bound(shard)..bound(shard + 1)).collect())).unwrap();
        }
        (1..count).for_each(|host| self.meet(host, 0));
        self.run_until("all have met", |world| world.views().all(|view| view.members().count() == count));
        for host in shards..count {
            let primary = self.hosts[host % shards].id;
            self.act(host, |engine| engine.replicate(primary, false)).unwrap();
        }
        self.converge();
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
        let flaw = self.flaw;
        self.act(host, |engine| flaw.into_iter().for_each(|flaw| flaw.plant(engine)));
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

    /// Also loses what is on its way.
    pub fn sever(&mut self, group: &[usize]) {
        self.isolate(group);
        self.network.drop_in_flight();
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
            self.invariants.check_view(engine.topology());
            if urgency == Save::BeforeSending || self.rng.u8(..10) > 0 {
                host.nodes_conf = engine.topology().to_file();
            }
        }
        host.gate.set_terms(engine.terms(), true);
        output.events.iter().for_each(|event| host.apply(event, &mut self.rng));
        output.transmits.into_iter().for_each(|transmit| self.transmit(index, transmit));
        if output.events.iter().any(|event| matches!(event, Event::PauseWrites { .. })) {
            self.confirm_pause(index);
        }
        result
    }

    fn confirm_pause(&mut self, host: usize) {
        let offset = self.hosts[host].local_data(self.now_ms).offset;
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
                let message = Message::decode(&packet).expect("the engine wrote this packet");
                self.invariants.check_message(&message);
                self.sent_bytes += packet.len() as u64;
                let mut ends = self.network.peer_of(end(link)).into_iter().chain([host]);
                if !(matches!(message.body, Body::Note(_)) && ends.any(|host| self.hosts[host].is_foreign)) {
                    self.network.send(end(link), packet, self.now_ms, &mut self.rng);
                }
            }
            Transmit::Close(link) => self.network.close(end(link), self.now_ms),
        }
    }

    fn is_open(&self, end: End) -> bool {
        self.is_up(end.host) && self.hosts[end.host].life == end.life
    }

    fn is_frozen(&self, host: usize) -> bool {
        self.is_up(host) && self.now_ms < self.hosts[host].frozen_until_ms
    }

    fn deliver(&mut self, delivery: Delivery) {
        match delivery {
            _ if self.is_frozen(delivery.host()) => self.backlog.push(delivery),
            Delivery::Dial { from, to } if !self.is_open(from) || !self.network.is_open(from.host, to) => {}
            Delivery::Dial { from, to } if !self.is_up(to) => {
                self.network.post(self.now_ms + 1, Delivery::Refused(from))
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
            Delivery::Refused(end) if self.is_open(end) => self.act(end.host, |engine| engine.handle_refused(end.link)),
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

    pub fn step(&mut self) {
        let tick_ms = |host: &Host| Some(host.engine.as_ref()?.next_tick_ms().max(host.frozen_until_ms));
        let times = self.hosts.iter().filter_map(tick_ms).chain(self.network.next_arrival_ms());
        self.now_ms = times.fold(self.next_data_ms, u64::min).max(self.now_ms);
        std::mem::take(&mut self.backlog).into_iter().for_each(|delivery| self.deliver(delivery));
        while let Some(delivery) = self.network.take_due(self.now_ms) {
            self.deliver(delivery);
        }
        for host in 0..self.hosts.len() {
            if tick_ms(&self.hosts[host]).is_some_and(|tick_ms| tick_ms <= self.now_ms) {
                let confirmations = self.hosts[host].gate.confirmations().clone();
                self.act(host, |engine| {
                    engine.observe_confirmations(confirmations);
                    engine.tick();
                });
            }
        }
        if self.now_ms >= self.next_data_ms {
            self.next_data_ms = self.now_ms + DATA_INTERVAL_MS;
            self.move_data();
            self.advance_migrations();
        }
        assert_eq!(self.violation().filter(|_| self.flaw.is_none()), None);
    }

    pub fn violation(&self) -> Option<&str> {
        self.invariants.violation.as_deref().or(self.history.anomaly.as_deref().filter(|_| self.must_be_linearizable))
    }

    /// Waits for a reply about each, which shows whether anything acknowledged is missing.
    pub fn hear_from_every_key(&mut self) {
        let before = self.history.replies;
        self.run_until("replies", |world| (0..KEYS).all(|key| world.history.replies[key] > before[key]));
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

    pub fn converge(&mut self) {
        self.run_until("convergence", |world| world.has_converged());
    }

    /// Whether every live node is healthy, is seen by all the others as it sees itself, and has its place in the charter.
    pub fn has_converged(&self) -> bool {
        let is_settled = |host: &Host| {
            let is_fed = host.upstream.is_none() || host.source.is_some();
            let is_in_sync = |engine: &Engine| match engine.terms() {
                Terms::Following { is_behind, .. } => !is_behind,
                _ => true,
            };
            host.engine
                .as_ref()
                .is_none_or(|it| it.health() == Health::Ok && is_fed && is_in_sync(it) && !host.is_paused)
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
        let is_mixed = self.hosts.iter().any(|host| host.is_foreign && host.engine.is_some());
        let is_recorded = |view: &Topology| {
            let (ledger, leader) = (&view.ledger, view.my_leader());
            let entry = ledger.entry(leader.id).filter(|entry| entry.slots == leader.slots);
            let votes = |voters: &Voters| voters.outgoing.is_empty() && voters.contains(view.myself.id);
            leader.slots.is_empty() || entry.is_some() && ledger.pending.is_none() && votes(&view.voters())
        };
        self.hosts.iter().all(is_settled)
            && (is_mixed || self.views().all(is_recorded))
            && self.views().all(|view| self.views().all(|other| is_seen(view, other)))
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {}, at {} ms", self.seed, self.now_ms);
            for (host, engine) in self.hosts.iter().filter_map(|host| Some((host, host.engine.as_ref()?))).take(8) {
                let (health, terms, values) = (engine.health(), engine.terms(), host.data.values());
                eprintln!(
                    "{health:?}, {terms:?}, offset {}, {values:?}\n{}",
                    host.data.offset(),
                    engine.topology().to_file()
                );
            }
        }
    }
}

/// `SIMULATION_SEEDS=FIRST..END` replaces the usual few.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("SIMULATION_SEEDS") else { return 0..usual };
    let bounds = range.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    bounds.expect("SIMULATION_SEEDS has the form 0..1000")
}
