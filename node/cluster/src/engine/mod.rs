//! The protocol. Each module holds one concern's state and rules; this one only routes inputs to them.

mod arrivals;
mod charter;
mod commands;
mod election;
mod failure;
mod gossip;
mod handover;
mod health;
mod in_sync;
mod links;
mod manual_failover;
mod membership;
mod open_slots;
mod orphans;
mod ownership;
mod recovery;
mod redis_votes;
mod roles;
mod safety_rules;
mod sending;

use std::sync::Arc;

pub use commands::{Refusal, SlotAction};
pub use handover::Offer;
pub use health::Health;
pub use links::LinkSummary;
pub use manual_failover::FailoverMode;
pub use safety_rules::Rule;
pub use sending::Traffic;
use tracing::warn;

use crate::wire::{Body, Header, Message, Note};
use crate::{Amendment, Event, LinkId, LocalData, Member, Output, Save, Settings, Topology};

const TICK_MS: u64 = 100;

/// The shortest time between ticks, when something is urgent.
const QUICK_TICK_MS: u64 = 5;

pub struct Engine {
    topology: Topology,
    settings: Settings,
    local: LocalData,
    now_ms: u64,
    ticked_ms: u64,
    rng: fastrand::Rng,
    output: Output,
    traffic: Traffic,

    links: links::Links,
    membership: membership::Membership,
    gossip: gossip::Schedule,
    standing: health::Standing,
    following: roles::Following,
    election: Option<election::Election>,
    ballots: redis_votes::Ballots,
    manual: manual_failover::ManualFailover,
    recovery: Option<recovery::Recovery>,
    orphans: orphans::Orphans,
    proposer: charter::Proposer,
    petitions: charter::Petitions,
    /// What a peer that has missed only the last decision needs.
    last_amendment: Option<Arc<Amendment>>,
    findings: failure::Findings,
    handovers: handover::Handovers,
    arrivals: arrivals::Arrivals,
    given_slots: open_slots::GivenSlots,
    last_setslot_ms: Option<u64>,
    in_sync: in_sync::InSync,
    /// A config epoch of ours that does not beat a rival's, and that only a vote may replace.
    collided_epoch: Option<u64>,
    max_voters: usize,
    broken_rule: Option<Rule>,
}

impl Engine {
    /// Times are milliseconds that never go back. Peers display them as Unix time.
    pub fn new(topology: Topology, settings: Settings, now_ms: u64, rng: fastrand::Rng) -> Self {
        let mut engine = Self {
            recovery: recovery::Recovery::at_start(&topology),
            standing: health::Standing::at_start(&topology, now_ms),
            topology,
            settings: settings.clone(),
            local: LocalData { is_loading: true, ..LocalData::default() },
            now_ms,
            ticked_ms: now_ms,
            rng,
            output: Output::default(),
            traffic: Traffic::default(),
            links: Default::default(),
            membership: Default::default(),
            gossip: Default::default(),
            following: Default::default(),
            election: None,
            ballots: Default::default(),
            manual: Default::default(),
            orphans: Default::default(),
            proposer: Default::default(),
            petitions: Default::default(),
            last_amendment: None,
            findings: Default::default(),
            handovers: Default::default(),
            arrivals: Default::default(),
            given_slots: Default::default(),
            last_setslot_ms: None,
            in_sync: Default::default(),
            collided_epoch: None,
            max_voters: charter::MAX_VOTERS,
            broken_rule: None,
        };
        engine.apply_settings(settings);
        engine.restore_copy();
        engine.doubt_slots_at_start();
        engine.save(Save::BeforeSending);
        engine
    }

    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    pub fn apply_settings(&mut self, settings: Settings) {
        let myself = &mut self.topology.myself;
        let announced = |it: &Member| {
            (it.address, it.announced_name.clone(), it.hostname.clone(), it.zone.clone(), it.never_fails_over)
        };
        let before = announced(myself);
        myself.address.ip = settings.announced_ip.or(myself.address.ip);
        (myself.address.port, myself.address.bus_port) = (settings.port, settings.bus_port);
        myself.address.second_port = settings.second_port;
        myself.announced_name.clone_from(&settings.announced_name);
        myself.hostname.clone_from(&settings.hostname);
        myself.zone.clone_from(&settings.zone);
        myself.never_fails_over = settings.never_fails_over;
        if before != announced(myself) {
            self.save(Save::Soon);
            self.announce();
        }
        if settings.announced_ip != self.settings.announced_ip {
            self.membership.is_own_ip_confirmed = false;
        }
        if !(settings.is_sync && settings.has_journal) {
            self.keep_copy(false);
        }
        self.settings = settings;
    }

    /// Call before any other input.
    pub fn observe(&mut self, now_ms: u64, local: LocalData) {
        self.now_ms = self.now_ms.max(now_ms);
        self.local = local;
        // A copy that comes from the append-only file has no offset, and is whole all the same.
        self.local.has_copy |= !local.is_loading && self.is_in_sync();
        // Clients are told of a replica once its offset shows that it has synced.
        let last_offset = std::mem::replace(&mut self.topology.myself.offset, local.offset);
        if last_offset == 0 && local.offset > 0 && !self.topology.myself.is_primary() {
            self.announce();
        }
        self.following.note_contact(&local);
    }

    /// When [`tick`](Self::tick) is due. Any input may bring it forward.
    pub fn next_tick_ms(&self) -> u64 {
        let election_ms = self.election.as_ref().and_then(|election| election.wake_ms(self.ticked_ms));
        let wake_ms = self.proposer.wake_ms.unwrap_or(u64::MAX).min(election_ms.unwrap_or(u64::MAX));
        let wake_ms = if self.manual.is_catching_up() { 0 } else { wake_ms };
        wake_ms.clamp(self.ticked_ms + QUICK_TICK_MS, self.ticked_ms + TICK_MS)
    }

    pub fn tick(&mut self) {
        let stalled_ms = self.now_ms.saturating_sub(self.next_tick_ms());
        self.ticked_ms = self.now_ms;
        self.excuse_silence(stalled_ms);
        self.doubt_standing_after(stalled_ms);
        self.expire_handshakes_and_bans();
        self.maintain_links();
        self.send_due_pings();
        self.detect_failures();
        self.report_suspicions();
        self.send_verdicts();
        self.advance_recovery();
        self.advance_manual_failover();
        self.advance_election();
        self.review_copies(stalled_ms);
        self.advance_proposal();
        self.adopt_orphan();
    }

    /// Takes one whole packet, as [`packet_length`](crate::wire::packet_length) delimits it.
    pub fn handle_packet(&mut self, link: LinkId, packet: &[u8]) {
        match Message::decode(packet) {
            Ok(message) => {
                self.traffic.received_bytes[message.body.kind() as usize] += packet.len() as u64;
                self.handle_message(link, message);
            }
            Err(cause) if self.links.purpose(link).is_some() => {
                warn!("Closing a bus link over a bad packet: {cause}");
                self.close(link);
            }
            Err(_) => {}
        }
    }

    /// The same, for a packet that has been decoded.
    pub fn handle_message(&mut self, link: LinkId, Message { header, body }: Message) {
        if !self.links.note_activity(link, self.now_ms) {
            return;
        }
        self.traffic.received[body.kind() as usize] += 1;
        match body {
            Body::Heartbeat(heartbeat) => self.handle_heartbeat(link, &header, &heartbeat),
            Body::Note(Note::Hello(stamp)) => self.links.note_stamp(link, stamp),
            _ if !self.note_sender(link, &header) => {}
            Body::Fail(id) => self.handle_failure_verdict(header.sender, id),
            Body::Note(Note::Verdicts(ids)) => {
                ids.iter().for_each(|id| self.handle_failure_verdict(header.sender, *id))
            }
            Body::Publish(publication) => self.emit(Event::Published(publication)),
            Body::VoteRequest => self.handle_vote_request(link, &header),
            Body::Vote => self.handle_vote(&header),
            Body::Update(claim) => self.handle_update(&claim),
            Body::PauseRequest => self.handle_pause_request(header.sender),
            Body::Note(Note::Status(status)) => self.handle_status(header.sender, status),
            Body::Note(Note::HandOver) => self.handle_succession_request(header.sender, FailoverMode::Coordinated),
            Body::Note(Note::TakeOver) => self.handle_succession_request(header.sender, FailoverMode::Force),
            Body::Note(Note::Agreement(step)) => self.handle_agreement(link, &header, step),
            Body::Other => {}
        }
    }

    /// Takes what every packet tells. False if the sender is a stranger, whose word counts for nothing.
    fn note_sender(&mut self, link: LinkId, header: &Header) -> bool {
        let Some(sender) = self.topology.peers.get_mut(&header.sender) else { return false };
        (sender.contact.heard_ms, sender.offset) = (self.now_ms, header.offset);
        self.attribute_link(link, header.sender);
        self.raise_current_epoch(header.current_epoch.max(header.config_epoch));
        self.note_paused_primary(header);
        true
    }

    /// Everything that the inputs since the last call ask for.
    pub fn poll_output(&mut self) -> Output {
        self.dispel_doubt_of_slots();
        self.review_arrivals();
        self.given_slots.forget(&self.topology.myself.slots);
        self.update_terms();
        self.update_health();
        self.report_role();
        self.send_announcement();
        std::mem::take(&mut self.output)
    }

    fn raise_current_epoch(&mut self, epoch: u64) {
        if epoch > self.topology.current_epoch {
            self.topology.current_epoch = epoch;
            self.save(Save::BeforeSending);
        }
    }

    fn save(&mut self, urgency: Save) {
        self.standing.outlook = None;
        self.output.save = self.output.save.max(Some(urgency));
    }

    fn emit(&mut self, event: Event) {
        self.output.events.push(event);
    }

    fn elapsed_ms(&self, since_ms: u64) -> u64 {
        self.now_ms.saturating_sub(since_ms)
    }

    /// Saturates, since the setting has no upper limit.
    fn timeouts_ms(&self, count: u64) -> u64 {
        self.settings.node_timeout_ms.saturating_mul(count)
    }
}
