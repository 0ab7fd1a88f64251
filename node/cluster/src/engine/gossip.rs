//! Heartbeats: when they are sent, what they carry, and what is learnt from them.

use std::cmp::Ordering;

use super::Engine;
use super::links::Purpose;
use crate::wire::{Body, Extension, Flags, Gossip, Greeting, Header, Heartbeat, Note, Status};
use crate::{LinkId, Liveness, Member, NodeId, Role, Save};

/// Besides the pings that are due, the peer that has been quiet longest gets one this often.
const EXTRA_PING_MS: u64 = 1000;

/// A replica pings its primary after this long, so that a freeze is timed from when it began.
const WATCH_MS: u64 = 150;

/// A heartbeat tells of a tenth of the nodes, but of at least this many: a small cluster meets in one round.
const MIN_GOSSIP: usize = 12;

/// A peer must have left us waiting this long before we try an address that a third node gives for it.
const HEARSAY_DELAY_MS: u64 = 200;

#[derive(Default)]
pub(super) struct Schedule {
    extra_ping_ms: u64,
    has_news: bool,
    /// As our primary last heard it.
    status: Status,
}

impl Engine {
    /// Tells every peer of a change with the next output, instead of when its ping is due.
    pub(super) fn announce(&mut self) {
        self.gossip.has_news = true;
    }

    pub(super) fn send_announcement(&mut self) {
        if std::mem::take(&mut self.gossip.has_news) {
            let peers: Vec<_> = self.topology.peers.keys().copied().collect();
            peers.into_iter().for_each(|id| self.ping(id));
        }
    }

    pub(super) fn send_due_pings(&mut self) {
        let idle = self.topology.peers.values().filter(|peer| peer.contact.ping_sent_ms.is_none());
        let idle: Vec<_> = idle.map(|peer| (peer.contact.pong_received_ms.unwrap_or(0), peer.id)).collect();
        let is_due = |pong_ms: u64| self.elapsed_ms(pong_ms) > self.settings.node_timeout_ms / 2;
        let mut due: Vec<_> = idle.iter().filter(|(pong_ms, _)| is_due(*pong_ms)).map(|(_, id)| *id).collect();
        let is_watch_due = self.topology.my_primary().is_some_and(|Member { slots, contact, .. }| {
            let is_quiet = contact.pong_received_ms.is_some_and(|pong_ms| self.elapsed_ms(pong_ms) > WATCH_MS);
            contact.is_kin && !slots.is_empty() && contact.ping_sent_ms.is_none() && is_quiet
        });
        if due.is_empty() && self.elapsed_ms(self.gossip.extra_ping_ms) >= EXTRA_PING_MS {
            self.gossip.extra_ping_ms = self.now_ms;
            due.extend(idle.iter().min().map(|(_, id)| *id));
        }
        let status = self.status();
        if std::mem::replace(&mut self.gossip.status, status) != status || is_watch_due {
            due.extend(self.topology.myself.primary());
        }
        due.into_iter().for_each(|id| self.ping(id));
    }

    pub(super) fn ping(&mut self, id: NodeId) {
        let Some(link) = self.link_to(id) else { return };
        self.topology.peers.entry(id).and_modify(|peer| _ = peer.contact.ping_sent_ms.get_or_insert(self.now_ms));
        self.send_heartbeat(link, Some(id), Greeting::Ping);
    }

    pub(super) fn send_heartbeat(&mut self, link: LinkId, receiver: Option<NodeId>, greeting: Greeting) {
        let (myself, peer) = (&self.topology.myself, receiver.and_then(|id| self.topology.peers.get(&id)));
        let mut extensions = Vec::new();
        if !myself.hostname.is_empty() {
            extensions.push(Extension::Hostname(myself.hostname.clone()));
        }
        // Redis 7.0 knows only the first, and logs a warning for each of the others.
        if peer.is_some_and(|peer| peer.contact.reads_all_extensions) {
            extensions.push(Extension::Shard(myself.shard));
            extensions.extend(self.membership.ban_extensions(self.now_ms));
        }
        if self.links.stamp(link).is_some() {
            extensions.push(Extension::Charter(self.topology.ledger.decided_stamp()));
        }
        if peer.is_some_and(|peer| Some(peer.id) == myself.primary()) {
            self.send(link, Body::Note(Note::Status(self.status())));
        }
        if self.links.is_new(link) {
            self.send(link, Body::Note(Note::Hello(self.topology.ledger.decided_stamp())));
        }
        let mut header = self.header();
        if let Some(offset) = receiver.and_then(|id| self.manual.final_offset_for(id, self.now_ms)) {
            (header.is_paused, header.offset) = (true, offset);
        }
        let gossip = self.choose_gossip(receiver);
        self.transmit(&[link], header, Body::Heartbeat(Heartbeat { greeting, gossip, extensions }));
    }

    fn status(&self) -> Status {
        let local = &self.local;
        Status {
            is_loading: local.is_loading,
            has_copy: local.has_copy,
            can_succeed: local.has_copy && local.is_following && !local.is_leaving && !self.is_out_of_sync(),
            is_absent: local.is_resyncing || local.is_leaving,
            token: self.my_copy().token,
        }
    }

    pub(super) fn handle_status(&mut self, sender: NodeId, status: Status) {
        self.topology.peers.entry(sender).and_modify(|peer| peer.contact.status = Some(status));
    }

    /// A random sample, and all the suspects, so that a verdict on them is reached quickly.
    fn choose_gossip(&mut self, receiver: Option<NodeId>) -> Vec<Gossip> {
        let others = self.topology.peers.values().filter(|peer| Some(peer.id) != receiver);
        let is_news = |peer: &&Member| {
            let has_just_failed = |since_ms| self.now_ms.saturating_sub(since_ms) < self.settings.node_timeout_ms;
            match peer.liveness {
                Liveness::Alive => peer.is_suspected(),
                Liveness::Suspected => true,
                Liveness::Failed { since_ms } => has_just_failed(since_ms),
            }
        };
        let (mut chosen, rest): (Vec<_>, Vec<_>) = others.partition(is_news);
        chosen.extend(self.rng.choose_multiple(rest, MIN_GOSSIP.max(self.topology.peers.len() / 10)));
        let seconds = |time_ms: Option<u64>| time_ms.map_or(0, |time_ms| (time_ms / 1000) as u32);
        // A ping that has only just left casts no doubt on the address.
        let is_overdue =
            |peer: &Member, sent_ms| !peer.contact.is_connected || self.elapsed_ms(sent_ms) > HEARSAY_DELAY_MS;
        let entry = |peer: &Member| Gossip {
            id: peer.id,
            ping_sent_seconds: seconds(peer.contact.ping_sent_ms.filter(|sent_ms| is_overdue(peer, *sent_ms))),
            pong_received_seconds: seconds(peer.contact.pong_received_ms),
            address: peer.address,
            flags: peer.flags(),
        };
        chosen.into_iter().map(entry).collect()
    }

    /// The answer goes last, so that a sender with a stale claim has been corrected when it counts us as reached.
    pub(super) fn handle_heartbeat(&mut self, link: LinkId, header: &Header, heartbeat: &Heartbeat) {
        if !self.identify(link, header, heartbeat.greeting) {
            return;
        }
        self.links.note_heartbeat(link, heartbeat.stamp());
        if self.note_sender(link, header) {
            self.learn_traits(header, heartbeat);
            if self.is_account_current(link, header) {
                self.learn_role(link, header, heartbeat.shard());
            }
            if heartbeat.greeting == Greeting::Pong && self.links.purpose(link) == Some(Purpose::Peer(header.sender)) {
                self.handle_pong(header.sender);
            }
            for extension in &heartbeat.extensions {
                if let Extension::Forgotten { id, ban_seconds } = extension {
                    self.handle_ban(*id, *ban_seconds);
                }
            }
            heartbeat.gossip.iter().for_each(|gossip| self.learn_gossip(header.sender, gossip));
            self.advance_recovery();
        }
        if heartbeat.greeting != Greeting::Pong {
            self.send_heartbeat(link, Some(header.sender), Greeting::Pong);
        }
    }

    /// A claim means something only beside the charter that it was made under. The two are compared again at once.
    fn is_account_current(&mut self, link: LinkId, header: &Header) -> bool {
        let stamp = self.links.stamp(link);
        self.learn_make(header.sender, stamp.is_some());
        match stamp.map(|stamp| self.compare_charters(link, stamp)) {
            _ if !self.topology.ledger.foreign.is_empty() => true,
            Some(Ordering::Greater) => false,
            Some(Ordering::Less) => header.primary.is_some() || header.slots.is_empty(),
            Some(Ordering::Equal) | None => true,
        }
    }

    fn learn_traits(&mut self, header: &Header, heartbeat: &Heartbeat) {
        let Some(peer) = self.topology.peers.get_mut(&header.sender) else { return };
        let is_redis_7_0 = matches!(heartbeat.extensions[..], [Extension::Hostname(_)]);
        peer.contact.reads_all_extensions =
            header.flags.has(Flags::ALL_EXTENSIONS) || header.reads_extensions && !is_redis_7_0;
        let (hostname, never_fails_over) = (heartbeat.hostname(), header.flags.has(Flags::NO_FAILOVER));
        if (peer.hostname.as_str(), peer.never_fails_over) != (hostname, never_fails_over) {
            (peer.hostname, peer.never_fails_over) = (hostname.into(), never_fails_over);
            self.save(Save::Soon);
        }
    }

    fn learn_gossip(&mut self, sender: NodeId, gossip: &Gossip) {
        let (id, flags) = (gossip.id, gossip.flags);
        if id == self.topology.myself.id || id == sender || flags.has(Flags::HANDSHAKE) {
            return;
        }
        let has_address = gossip.address.ip.is_some() && !flags.has(Flags::NO_ADDRESS);
        let Some(peer) = self.topology.peers.get(&id) else {
            let role = if flags.has(Flags::REPLICA) { Role::Replica(None) } else { Role::Primary };
            if has_address && !self.membership.is_banned(id) && self.add_peer(id, gossip.address, role) {
                self.dial(id);
            }
            return;
        };
        let is_failing = flags.has(Flags::SUSPECTED) || flags.has(Flags::FAILED);
        let answers_sender = !is_failing && gossip.ping_sent_seconds == 0 && gossip.pong_received_seconds != 0;
        let waited_ms =
            peer.contact.ping_sent_ms.map_or(0, |sent_ms| self.elapsed_ms(sent_ms.max(peer.contact.heard_ms)));
        if has_address && answers_sender && waited_ms > HEARSAY_DELAY_MS {
            self.move_peer(id, gossip.address);
        }
        self.handle_failure_report(sender, id, is_failing);
    }
}
