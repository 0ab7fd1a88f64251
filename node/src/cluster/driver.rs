//! Running the engine: what it is told before each step, and what is done with its output.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use slotwise_cluster::{Engine, Event, Health, LinkId, LocalData, Save, Terms, Upstream};
use slotwise_config::{Durability, EndpointType, SaveBehavior, Settings};
use tracing::error;

use super::outbox::Outbox;
use super::state_file::Revisions;
use super::{Cluster, Ports};
use crate::node::Node;
use crate::replication::{LinkState, Primary};

/// What a link may have waiting when `cluster-link-sendbuf-limit` is 0.
const DEFAULT_BACKLOG_LIMIT_BYTES: usize = 1 << 30;

pub(super) struct State {
    pub engine: Engine,
    pub revisions: Revisions,
    pub outbox: Outbox,
    pub endpoint_type: EndpointType,
    pub backlog_limit_bytes: usize,
    pub backlogs: Backlogs,
    /// A failure to save holds nothing up.
    pub is_best_effort: bool,
    /// As last published, with whether they were saved.
    terms: (Terms, bool),
}

/// Bytes that the links have yet to send.
#[derive(Default, Clone)]
pub struct Backlogs {
    pub bytes: BTreeMap<LinkId, usize>,
    /// How many links have been closed for having too many.
    pub overflows: u64,
}

impl State {
    pub fn new(engine: Engine, settings: &Settings) -> Self {
        let mut state = Self {
            engine,
            revisions: Revisions::default(),
            outbox: Outbox::default(),
            endpoint_type: EndpointType::default(),
            backlog_limit_bytes: 0,
            backlogs: Backlogs::default(),
            is_best_effort: false,
            terms: Default::default(),
        };
        state.apply_settings(settings);
        state
    }

    pub fn apply_settings(&mut self, settings: &Settings) {
        self.endpoint_type = settings.cluster_preferred_endpoint_type;
        self.is_best_effort = settings.cluster_config_save_behavior == SaveBehavior::BestEffort
            && settings.durability != Durability::Sync;
        self.backlog_limit_bytes = match settings.cluster_link_sendbuf_limit {
            0 => DEFAULT_BACKLOG_LIMIT_BYTES,
            limit => usize::try_from(limit).unwrap_or(usize::MAX),
        };
    }

    /// New terms restrict at once, and allow anything only when what they follow from is on disk.
    pub fn publish_terms(&mut self, node: &Node) {
        let is_new = *self.engine.terms() != self.terms.0;
        if is_new {
            self.revisions.behind_terms = self.revisions.promised;
        }
        let is_saved = self.revisions.saved >= self.revisions.behind_terms;
        if is_new || is_saved != self.terms.1 {
            self.terms = (self.engine.terms().clone(), is_saved);
            node.set_terms(&self.terms.0, is_saved);
        }
    }
}

/// Starts at Unix time, and is not moved by changes to the system's clock.
pub(super) struct Clock {
    started: Instant,
    started_ms: u64,
}

impl Clock {
    pub fn start() -> Self {
        Self { started: Instant::now(), started_ms: crate::clock::now_ms().unsigned_abs() }
    }

    pub fn now_ms(&self) -> u64 {
        self.reading_at(Instant::now())
    }

    fn reading_at(&self, instant: Instant) -> u64 {
        self.started_ms + instant.saturating_duration_since(self.started).as_millis() as u64
    }
}

impl Cluster {
    pub fn inspect<R>(&self, look: impl FnOnce(&Engine) -> R) -> R {
        let mut state = self.state.lock();
        self.observe(&mut state.engine);
        look(&state.engine)
    }

    pub fn backlogs(&self) -> Backlogs {
        self.state.lock().backlogs.clone()
    }

    pub fn reset_stats(&self) {
        let mut state = self.state.lock();
        state.engine.reset_traffic();
        state.backlogs.overflows = 0;
    }

    /// Runs a step of the engine from any thread but the bus's.
    pub fn act<R>(&self, step: impl FnOnce(&mut Engine) -> R) -> R {
        let result = self.drive(step);
        self.wake_bus();
        result
    }

    /// As [`act`](Self::act), then waits for `nodes.conf`, and also returns how that went.
    pub fn act_durably<R>(&self, step: impl FnOnce(&mut Engine) -> R) -> (R, Result<(), String>) {
        (self.act(step), self.wait_as_configured())
    }

    pub(super) fn wake_bus(&self) {
        if let Some(Err(cause)) = self.running.get().map(|running| running.bus.wake()) {
            error!("Cannot wake the cluster bus: {cause}");
        }
    }

    pub(super) fn drive<R>(&self, step: impl FnOnce(&mut Engine) -> R) -> R {
        let mut state = self.state.lock();
        self.observe(&mut state.engine);
        let result = step(&mut state.engine);
        if let Some(running) = self.running.get() {
            self.carry_out(&mut state, running.node);
        }
        result
    }

    pub(super) fn tick(&self, node: &Node) {
        self.drive(|engine| {
            engine.observe_confirmations(node.durability.confirmations());
            engine.tick();
        });
    }

    fn observe(&self, engine: &mut Engine) {
        let Some(node) = self.running.get().map(|running| running.node) else { return };
        let (myself, is_loading) = (&engine.topology().myself, node.persistence.is_loading());
        let mut local = LocalData { is_loading, is_leaving: node.shutdown.is_in_progress(), ..LocalData::default() };
        local.is_on_disk = node.aof.has_synced(0);
        match node.replication.link() {
            _ if myself.is_primary() => local.offset = node.log.offset(),
            // Until the node follows the engine's primary, what it holds may be another shard's.
            Some(link) if link.primary.id == myself.primary() => {
                local.offset = node.log.offset();
                local.has_copy = !is_loading && node.log.position().is_some();
                local.is_following = link.state == LinkState::Up;
                local.is_resyncing = link.state == LinkState::Syncing;
                local.heard_from_primary_ms = link.heard_at.map(|instant| self.clock.reading_at(instant));
            }
            _ => {}
        }
        engine.observe(self.clock.now_ms(), local);
    }

    fn carry_out(&self, state: &mut State, node: &'static Node) {
        let output = state.engine.poll_output();
        if let Some(urgency) = output.save {
            let revisions = &mut state.revisions;
            revisions.latest += 1;
            if urgency == Save::BeforeSending {
                revisions.promised = revisions.latest;
            }
            self.saving.notify_all();
        }
        state.publish_terms(node);
        let State { engine, revisions, outbox, .. } = state;
        let has_new_routes = output.save.is_some() && self.routes.update(engine.topology());
        // A restarted primary that has been replaced must serve no sync before it has stopped leading.
        let is_stepping_down = !engine.topology().myself.is_primary() && !node.replication.is_replica();
        let is_held = is_stepping_down && self.health() == Health::Recovering;
        let has_new_health = !is_held && self.routes.set_health(engine.health());
        output.events.into_iter().for_each(|event| pass_on(node, self.ports, event));
        if has_new_routes {
            node.tasks.run(|node| node.end_misplaced_subscriptions());
        }
        if output.save.is_some() || has_new_health {
            node.clients.wake_waiting();
        }
        output.transmits.into_iter().for_each(|transmit| outbox.push(revisions.promised, transmit, revisions.saved));
    }
}

fn pass_on(node: &Node, ports: Ports, event: Event) {
    match event {
        Event::LeftShard => node.forget_history_soon(),
        Event::Follow(upstream) => {
            node.set_primary_soon(upstream.map(|Upstream { id, ip, port, second_port }| Primary {
                host: ip.map(|ip| ip.to_string()).unwrap_or_default(),
                port: ports.for_replication(port, second_port),
                id: Some(id),
            }))
        }
        Event::PauseWrites { duration_ms } => node.pause_for_failover(Duration::from_millis(duration_ms)),
        Event::ResumeWrites => node.resume_after_failover(),
        Event::LostSlots(slots) => node.purge_slots_soon(slots),
        Event::SureOfSlots => node.resume_purge_soon(),
        Event::Published(it) => node.receive_published(&it.channel, &it.message, it.is_sharded),
    }
}
