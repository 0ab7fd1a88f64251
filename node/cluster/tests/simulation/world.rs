//! Hosts, a network and a clock.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use slotwise_cluster::{Address, Engine, FailoverMode, Refusal, SLOT_COUNT, Settings, SlotSet, Topology};

use crate::data::{History, KEYS};
use crate::flaws::Flaw;
use crate::host::{Host, Make};
use crate::invariants::Invariants;
use crate::key_by_key::Reshard;
use crate::migration::{Export, Import};
use crate::network::Network;
use crate::operator::Replacement;

pub const NODE_TIMEOUT_MS: u64 = 2000;
const START_MS: u64 = 1_700_000_000_000;

/// As in production.
const MAX_VOTERS: usize = 31;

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
    pub reshards: Vec<Reshard>,
    pub reshards_done: usize,
    /// A source withdraws its offer at a random moment before this.
    pub offer_patience_ms: u64,
    pub moves: usize,
    pub replacement: Option<Replacement>,
    pub faults: usize,
    pub max_voters: usize,
    pub next_data_ms: u64,
    seed: u64,
    is_traced: bool,
    last_ip: u32,
    /// Who last started at each.
    addresses: BTreeMap<IpAddr, usize>,
}

impl World {
    /// Host `n` leads shard `n`, and the later hosts are dealt to the shards in turn.
    pub fn cluster(seed: u64, shards: usize, replicas: usize, change: impl Fn(&mut Settings)) -> Self {
        let mut world = Self::apart(seed, shards * (1 + replicas), change);
        world.form(shards, 0);
        world
    }

    /// The same, with the first host playing a Redis node.
    pub fn mixed(seed: u64, shards: usize, replicas: usize) -> Self {
        let mut world = Self::apart(seed, shards * (1 + replicas), |settings| settings.replica_validity_factor = 0);
        world.hosts[0].make = Make::Redis;
        world.form(shards, 0);
        world
    }

    pub fn apart(seed: u64, count: usize, change: impl Fn(&mut Settings)) -> Self {
        let mut settings =
            Settings { node_timeout_ms: NODE_TIMEOUT_MS, allows_replica_migration: false, ..Settings::default() };
        change(&mut settings);
        let mut world = Self::default();
        (world.seed, world.rng, world.now_ms) = (seed, fastrand::Rng::with_seed(seed), START_MS);
        (world.max_voters, world.is_traced) = (MAX_VOTERS, std::env::var_os("SIMULATION_TRACE").is_some());
        (world.is_writing, world.must_be_linearizable, world.offer_patience_ms) = (true, settings.is_sync, 1500);
        (0..count).for_each(|_| _ = world.add_host(settings.clone()));
        if world.is_large() {
            world.hosts.iter_mut().for_each(|host| host.saved = None);
        }
        world
    }

    /// With so few voters, a small cluster works as a large one does.
    pub fn limit_voters(&mut self, count: usize) {
        self.max_voters = count;
        (0..self.hosts.len()).for_each(|host| self.act(host, |engine| engine.limit_voters(count)));
    }

    /// The last `empty` shards get no slots.
    pub fn form(&mut self, shards: usize, empty: usize) {
        let (count, serving) = (self.hosts.len(), shards - empty);
        for shard in 0..serving {
            let bound = |shard| (shard * usize::from(SLOT_COUNT) / serving) as u16;
            self.act(shard, |engine| engine.add_slots(&(bound(shard)..bound(shard + 1)).collect())).unwrap();
        }
        (1..count).for_each(|host| self.meet(host, 0));
        self.run_until("all have met", |world| world.views().all(|view| view.peers.len() + 1 == count));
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
        self.trace(format_args!("{host} starts as {}", self.hosts[host].id));
        self.hosts[host].start(self.now_ms, &mut self.rng);
        self.addresses.insert(self.hosts[host].ip, host);
        let (flaw, max_voters) = (self.flaw, self.max_voters);
        self.act(host, |engine| {
            flaw.into_iter().for_each(|flaw| flaw.plant(engine));
            if max_voters != MAX_VOTERS {
                engine.limit_voters(max_voters);
            }
        });
    }

    pub fn crash(&mut self, index: usize) {
        self.trace(format_args!("{index} crashes"));
        let host = &mut self.hosts[index];
        let last = host.engine.take().map(|engine| engine.topology().clone());
        host.saved.take().or(last).into_iter().for_each(|saved| host.nodes_conf = saved.to_file());
        self.network.close_all_of(index, self.now_ms);
    }

    /// Its epoch may be another's too, if it needs no vote.
    pub fn take_over(&mut self, host: usize) -> Result<(), Refusal> {
        self.trace(format_args!("{host} takes over"));
        self.hosts[host].is_taking_over = true;
        let result = self.act(host, |engine| engine.failover(FailoverMode::Takeover));
        self.hosts[host].is_taking_over = false;
        result
    }

    pub fn host_at(&self, ip: IpAddr) -> Option<usize> {
        self.addresses.get(&ip).copied().filter(|host| self.hosts[*host].ip == ip)
    }

    /// Too large to copy and check a node's view at each change. Its disk then has whatever it knew last.
    pub fn is_large(&self) -> bool {
        self.hosts.len() > 50
    }

    pub fn is_mixed(&self) -> bool {
        self.hosts.iter().any(|host| host.make != Make::Current && host.engine.is_some())
    }

    /// `SIMULATION_TRACE=1` shows faults, and what is sent besides heartbeats.
    pub fn trace(&self, event: std::fmt::Arguments) {
        if self.is_traced {
            println!("{} ms: {event}", self.elapsed_ms());
        }
    }

    pub fn elapsed_ms(&self) -> u64 {
        self.now_ms - START_MS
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
    pub fn run_until(&mut self, goal: &str, is_reached: impl FnMut(&mut Self) -> bool) -> u64 {
        self.poll_until(goal, 10, is_reached)
    }

    pub fn poll_until(&mut self, goal: &str, interval_ms: u64, mut is_reached: impl FnMut(&mut Self) -> bool) -> u64 {
        let started_ms = self.now_ms;
        while !is_reached(self) {
            assert!(self.now_ms - started_ms < 30 * NODE_TIMEOUT_MS, "this never happened: {goal}");
            self.run_for(interval_ms);
        }
        self.now_ms - started_ms
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {}, at {} ms", self.seed, self.elapsed_ms());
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
