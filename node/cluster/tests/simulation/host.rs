//! A node around an engine: its disk, its data, and the replies that it holds.

use std::collections::VecDeque;
use std::net::IpAddr;

use slotwise_cluster::{
    Engine, Event, Gate, Health, LocalData, NodeId, Passage, Settings, Terms, Ticket, Topology, Upstream,
};

use crate::data::{Data, KEYS, Values, Version, slot_of};
use crate::network::Delivery;

/// What a host plays. The others are our engine too, cut off from the notes that they would not know.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Make {
    Current,
    /// A Slotwise node from before the charter.
    Unchartered,
    Redis,
}

pub struct Host {
    pub id: NodeId,
    pub ip: IpAddr,
    pub settings: Settings,
    pub make: Make,
    pub life: u32,
    pub engine: Option<Engine>,
    pub tick_ms: u64,
    pub is_taking_over: bool,
    pub announced_epoch: u64,
    pub sent_bytes: u64,
    /// What has come while it is frozen, in order.
    pub backlog: Vec<Delivery>,
    /// What the disk has. It is put into `nodes_conf` when that matters, at a crash.
    pub saved: Option<Topology>,
    pub nodes_conf: String,
    /// What the append-only file has synced.
    pub journal: Option<Values>,
    pub data: Data,
    pub gate: Gate,
    /// Changes with the node's role, and whenever its data is replaced.
    pub history: u32,
    pub held: VecDeque<Reply>,
    pub hidden: [bool; KEYS],
    pub upstream: Option<Upstream>,
    /// The host that feeds it, and that host's history when it began to.
    pub source: Option<(usize, u32)>,
    pub fed_ms: Option<u64>,
    pub is_paused: bool,
    /// Its clients do not write.
    pub is_only_read: bool,
    pub loaded_ms: u64,
    pub frozen_until_ms: u64,
}

pub struct Reply {
    pub key: usize,
    pub floor: Version,
    pub shown: Version,
    pub ticket: Ticket,
    pub written: u64,
}

impl Host {
    pub fn new(ip: IpAddr, settings: Settings, rng: &mut fastrand::Rng) -> Self {
        let topology = Topology::new(rng);
        Self {
            id: topology.myself.id,
            ip,
            settings,
            make: Make::Current,
            life: 0,
            engine: None,
            tick_ms: 0,
            is_taking_over: false,
            announced_epoch: 0,
            sent_bytes: 0,
            backlog: Vec::new(),
            saved: None,
            nodes_conf: topology.to_file(),
            journal: None,
            data: Data::holding(Values::default()),
            gate: Gate::default(),
            history: 0,
            held: VecDeque::new(),
            hidden: [false; KEYS],
            upstream: None,
            source: None,
            fed_ms: None,
            is_paused: false,
            is_only_read: false,
            loaded_ms: 0,
            frozen_until_ms: 0,
        }
    }

    /// Loses all data, and keeps `nodes.conf`.
    pub fn wipe(&mut self) {
        (self.data, self.journal) = (Data::holding(Values::default()), None);
    }

    /// Without an append-only file it has what the last life left, as if that had saved a snapshot.
    pub fn start(&mut self, now_ms: u64, rng: &mut fastrand::Rng) {
        let mut topology = Topology::from_file(&self.nodes_conf).expect("the engine wrote this file");
        match self.journal {
            Some(values) => self.data = Data { synced: Some(0), ..Data::holding(values) },
            None => topology.ledger.kept_token = None,
        }
        self.engine = Some(Engine::new(topology, self.settings.clone(), now_ms, rng.fork()));
        (self.upstream, self.source, self.fed_ms, self.is_paused) = (None, None, None, false);
        (self.life, self.loaded_ms, self.frozen_until_ms) = (self.life + 1, now_ms + rng.u64(..300), 0);
        self.hidden = [false; KEYS];
        self.start_over();
    }

    pub fn start_over(&mut self) {
        self.history += 1;
        self.gate.start_over();
    }

    pub fn local_data(&self, now_ms: u64) -> LocalData {
        let is_loading = now_ms < self.loaded_ms;
        let has_copy = self.data.is_copy && !is_loading;
        LocalData {
            offset: if has_copy { self.data.offset() } else { 0 },
            is_loading,
            has_copy,
            is_following: self.source.is_some(),
            is_on_disk: self.data.synced.is_some(),
            heard_from_primary_ms: self.fed_ms,
            ..LocalData::default()
        }
    }

    pub fn apply(&mut self, event: &Event, rng: &mut fastrand::Rng) {
        match event {
            Event::LeftShard => self.data.is_copy = false,
            Event::Follow(upstream) => {
                (self.upstream, self.source, self.fed_ms) = (*upstream, None, None);
                self.start_over();
            }
            Event::PauseWrites { .. } => self.is_paused = true,
            Event::ResumeWrites => self.is_paused = false,
            Event::LostSlots(slots) if self.upstream.is_none() => {
                (0..KEYS).filter(|key| slots.contains(slot_of(*key))).for_each(|key| self.data.set(key, 0, rng));
            }
            Event::LostSlots(_) | Event::SureOfSlots | Event::Published(_) => {}
        }
    }

    pub fn is_running(&self, now_ms: u64) -> bool {
        self.engine.is_some() && now_ms >= self.frozen_until_ms.max(self.loaded_ms)
    }

    pub fn serves_syncs(&self, now_ms: u64) -> bool {
        let is_held = self.engine.as_ref().is_none_or(|engine| engine.health() == Health::Recovering);
        !is_held && self.upstream.is_none() && self.is_running(now_ms)
    }

    pub fn serves_reads(&self, now_ms: u64) -> bool {
        let is_serving = |engine: &Engine| engine.health() == Health::Ok && !engine.topology().myself.slots.is_empty();
        self.serves_syncs(now_ms) && !self.is_paused && self.engine.as_ref().is_some_and(is_serving)
    }

    pub fn serves_writes(&self, now_ms: u64) -> bool {
        self.serves_reads(now_ms)
            && matches!(self.gate.terms(), Terms::Async | Terms::Leading { takes_writes: true, .. })
    }

    pub fn owns(&self, key: usize) -> bool {
        self.engine.as_ref().is_some_and(|engine| engine.topology().myself.slots.contains(slot_of(key)))
    }

    pub fn passage(&self, ticket: Ticket, written: u64) -> Passage {
        self.gate.passage(ticket, self.settings.has_journal.then(|| self.data.synced >= Some(written)))
    }
}
