//! A node around an engine: its disk, and a counter that stands for its data.

use std::net::IpAddr;

use slotwise_cluster::{Engine, Event, Health, LocalData, NodeId, Settings, Topology, Upstream};

pub struct Host {
    pub id: NodeId,
    pub ip: IpAddr,
    pub settings: Settings,
    pub life: u32,
    pub engine: Option<Engine>,
    pub nodes_conf: String,
    /// How many writes it holds. `None` if it is no copy of anything.
    pub writes: Option<u64>,
    pub upstream: Option<Upstream>,
    pub is_following: bool,
    pub fed_ms: Option<u64>,
    pub is_paused: bool,
    pub loaded_ms: u64,
}

impl Host {
    pub fn new(ip: IpAddr, settings: Settings, rng: &mut fastrand::Rng) -> Self {
        let topology = Topology::new(rng);
        Self {
            id: topology.myself.id,
            ip,
            settings,
            life: 0,
            engine: None,
            nodes_conf: topology.to_file(),
            writes: None,
            upstream: None,
            is_following: false,
            fed_ms: None,
            is_paused: false,
            loaded_ms: 0,
        }
    }

    pub fn start(&mut self, now_ms: u64, rng: &mut fastrand::Rng) {
        let topology = Topology::from_file(&self.nodes_conf).expect("the engine wrote this file");
        self.engine = Some(Engine::new(topology, self.settings.clone(), now_ms, rng.fork()));
        (self.upstream, self.is_following, self.fed_ms, self.is_paused) = (None, false, None, false);
        (self.life, self.loaded_ms) = (self.life + 1, now_ms + rng.u64(..300));
    }

    pub fn local_data(&self, now_ms: u64) -> LocalData {
        let is_loading = now_ms < self.loaded_ms;
        let writes = self.writes.filter(|_| !is_loading);
        LocalData {
            offset: writes.unwrap_or(0),
            is_loading,
            is_leaving: false,
            has_copy: writes.is_some(),
            is_following: self.is_following,
            heard_from_primary_ms: self.fed_ms,
        }
    }

    pub fn apply(&mut self, event: &Event) {
        match event {
            Event::LeftShard => self.writes = None,
            Event::Follow(upstream) => (self.upstream, self.is_following, self.fed_ms) = (*upstream, false, None),
            Event::PauseWrites { .. } => self.is_paused = true,
            Event::ResumeWrites => self.is_paused = false,
            Event::LostSlots(_) | Event::Published(_) => {}
        }
    }

    pub fn serves_syncs(&self, now_ms: u64) -> bool {
        let is_held = self.engine.as_ref().is_none_or(|engine| engine.health() == Health::Recovering);
        !is_held && self.upstream.is_none() && now_ms >= self.loaded_ms
    }

    pub fn serves_writes(&self, now_ms: u64) -> bool {
        let is_serving = |engine: &Engine| engine.health() == Health::Ok && !engine.topology().myself.slots.is_empty();
        self.serves_syncs(now_ms) && !self.is_paused && self.engine.as_ref().is_some_and(is_serving)
    }
}
