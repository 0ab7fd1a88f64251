//! Heartbeats: when they are sent, what they carry, and what is learnt from them.

use std::cmp::Ordering;

use super::Engine;
use super::links::Purpose;
use crate::wire::{Body, Extension, Flags, Gossip, Greeting, Header, Heartbeat, Note, Status};
use crate::{LinkId, Member, NodeId, Role, Save, Topology};

/// Besides the pings that are due, the peer that has been quiet longest gets one this often.
const EXTRA_PING_MS: u64 = 1000;

/// A replica pings its primary after this long, so that a freeze is timed from when it began.
const WATCH_MS: u64 = 150;

/// Two nodes that neither vote nor share a shard need not watch each other. Of all such peers, one gets a ping this often.
pub(super) const DISTANT_PING_MS: u64 = 100;

/// A heartbeat tells of this many nodes, so a small cluster meets in one round. Redis counts on a tenth of them all.
const MIN_GOSSIP: usize = 12;

/// A peer must have left us waiting this long before we try an address that a third node gives for it.
const HEARSAY_DELAY_MS: u64 = 200;

#[derive(Default)]
pub(super) struct Schedule {
    extra_ping_ms: u64,
    has_news: bool,
    /// The next announcement tells of them, whatever its sample.
    newcomers: Vec<NodeId>,
    /// As our primary last heard it.
    status: Status,
}

impl Engine {
    /// Tells every peer of a change with the next output, instead of when its ping is due.
    pub(super) fn announce(&mut self) {
        self.gossip.has_news = true;
    }

    pub(super) fn introduce(&mut self, id: NodeId) {
        self.gossip.newcomers.push(id);
        self.announce();
    }

    pub(super) fn send_announcement(&mut self) {
        if std::mem::take(&mut self.gossip.has_news) {
            let peers: Vec<_> = self.topology.peers.keys().copied().collect();
            peers.into_iter().for_each(|id| self.ping(id));
            self.gossip.newcomers.clear();
        }
    }

    pub(super) fn send_due_pings(&mut self) {
        let (topology, myself) = (&self.topology, &self.topology.myself);
        let is_bystander = topology.ledger.is_bystander(myself.id);
        let is_distant = |peer: &Member| {
            let is_quiet = peer.is_alive() && !peer.contact.has_new_role;
            is_bystander && peer.shard != myself.shard && is_quiet && !topology.ledger.is_voter(peer.id)
        };
        let pong_ms = |peer: &Member| peer.contact.pong_received_ms.unwrap_or(0);
        let (mut due, mut quietest) = (Vec::new(), None::<&Member>);
        for peer in topology.peers.values().filter(|peer| peer.contact.ping_sent_ms.is_none()) {
            if self.elapsed_ms(pong_ms(peer)) > self.settings.node_timeout_ms / 2 && !is_distant(peer) {
                due.push(peer.id);
            } else if quietest.is_none_or(|quietest| pong_ms(peer) < pong_ms(quietest)) {
                quietest = Some(peer);
            }
        }
        let is_watch_due = self.topology.my_primary().is_some_and(|Member { slots, contact, .. }| {
            let is_quiet = contact.pong_received_ms.is_some_and(|pong_ms| self.elapsed_ms(pong_ms) > WATCH_MS);
            contact.is_kin && !slots.is_empty() && contact.ping_sent_ms.is_none() && is_quiet
        });
        let is_overdue = quietest.is_some_and(|it| self.elapsed_ms(pong_ms(it)) > self.settings.node_timeout_ms / 2);
        let interval_ms = if is_overdue { DISTANT_PING_MS } else { EXTRA_PING_MS };
        if (is_overdue || due.is_empty()) && self.elapsed_ms(self.gossip.extra_ping_ms) >= interval_ms {
            self.gossip.extra_ping_ms = self.now_ms;
            due.extend(quietest.map(|peer| peer.id));
        }
        let status = self.status();
        if std::mem::replace(&mut self.gossip.status, status) != status || is_watch_due {
            due.extend(self.topology.myself.primary());
        }
        due.into_iter().for_each(|id| self.ping(id));
    }

    pub(super) fn ping(&mut self, id: NodeId) {
        let Some(Member { contact, .. }) = self.topology.peers.get_mut(&id) else { return };
        let Some(link) = contact.link.filter(|_| contact.is_connected) else { return };
        contact.ping_sent_ms.get_or_insert(self.now_ms);
        // If its half of the meeting has failed, nothing else would ever make it try again.
        let greeting = if contact.is_invited && contact.is_kin { Greeting::Meet } else { Greeting::Ping };
        self.send_heartbeat(link, Some(id), greeting);
    }

    pub(super) fn send_heartbeat(&mut self, link: LinkId, receiver: Option<NodeId>, greeting: Greeting) {
        let (myself, peer) = (&self.topology.myself, receiver.and_then(|id| self.topology.peers.get(&id)));
        let mut extensions = Vec::new();
        if !myself.hostname.is_empty() {
            extensions.push(Extension::Hostname(myself.hostname.clone()));
        }
        // Redis 7.0 knows only the first, and logs a warning for each of the others.
        let (is_kin, reads_all) =
            (self.links.stamp(link).is_some(), peer.is_some_and(|it| it.contact.reads_all_extensions));
        if reads_all || is_kin {
            extensions.push(Extension::Shard(myself.shard));
        }
        if reads_all {
            extensions.extend(self.membership.ban_extensions(self.now_ms));
        }
        if is_kin {
            extensions.push(Extension::Charter(self.topology.ledger.decided_stamp()));
        }
        // Servers that do not know this one log a warning each time.
        if !myself.zone.is_empty() && (is_kin || peer.is_some_and(|peer| !peer.zone.is_empty())) {
            extensions.push(Extension::Zone(myself.zone.clone()));
        }
        if let Some(peer) = peer.filter(|_| is_kin) {
            extensions.extend(self.given_slots_extension(peer));
            if peer.primary() == Some(myself.id) {
                extensions.extend(self.open_slot_extensions());
            }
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

    /// A random sample, and what the receiver needs soon: newcomers, and for a verdict the suspects.
    fn choose_gossip(&mut self, receiver: Option<NodeId>) -> Vec<Gossip> {
        let Topology { myself, peers, ledger, .. } = &self.topology;
        let count = if ledger.foreign.is_empty() { MIN_GOSSIP } else { MIN_GOSSIP.max(peers.len() / 10) };
        let is_other = |peer: &&Member| Some(peer.id) != receiver;
        let mut chosen = Vec::with_capacity(count);
        if peers.len() <= count {
            chosen.extend(peers.values().filter(is_other));
        } else {
            let is_judging = !ledger.is_bystander(myself.id) && receiver.is_none_or(|id| !ledger.is_bystander(id));
            let primaries = [myself.primary(), receiver.and_then(|id| peers.get(&id)?.primary())];
            let suspects = self.findings.troubled.iter().filter(|id| is_judging || primaries.contains(&Some(**id)));
            chosen.extend(suspects.chain(&self.gossip.newcomers).filter_map(|id| peers.get(id)).filter(is_other));
            let start = NodeId::random(&mut self.rng);
            let sample = peers.range(start..).chain(peers.range(..start)).map(|(_, peer)| peer);
            chosen.extend(sample.filter(is_other).take(count));
        }
        let seconds = |time_ms: Option<u64>| time_ms.map_or(0, |time_ms| (time_ms / 1000) as u32);
        // A ping that has only just left casts no doubt on the address.
        let is_overdue =
            |peer: &Member, sent_ms| !peer.contact.is_connected || self.elapsed_ms(sent_ms) > HEARSAY_DELAY_MS;
        let entry = |peer: &Member| Gossip {
            id: peer.id,
            ping_sent_seconds: seconds(peer.contact.ping_sent_ms.filter(|sent_ms| is_overdue(peer, *sent_ms))),
            pong_received_seconds: seconds(peer.contact.pong_received_ms),
            address: peer.address,
            announced_name: peer.announced_name.clone(),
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
            let old_role = self.topology.peers.get(&header.sender).map(|peer| peer.role);
            if self.is_account_current(link, header) {
                self.learn_role(link, header, heartbeat.shard());
                self.learn_of_moves(header, heartbeat);
            }
            if heartbeat.greeting == Greeting::Pong && self.links.purpose(link) == Some(Purpose::Peer(header.sender)) {
                self.handle_pong(header.sender);
                let peer = self.topology.peers.get_mut(&header.sender);
                peer.into_iter().for_each(|peer| peer.contact.has_new_role = Some(peer.role) != old_role);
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
        if peer.zone != heartbeat.zone() {
            peer.zone = heartbeat.zone().into();
        }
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
        let has_host = gossip.address.ip.is_some() || gossip.announced_name.is_some();
        let has_address = has_host && !flags.has(Flags::NO_ADDRESS);
        let Some(peer) = self.topology.peers.get(&id) else {
            let role = if flags.has(Flags::REPLICA) { Role::Replica(None) } else { Role::Primary };
            if has_address && !self.membership.is_banned(id) && self.add_peer(id, gossip.address, role) {
                self.learn_address(id, gossip.address, &gossip.announced_name);
                self.dial(id);
            }
            return;
        };
        let answers_sender = !flags.is_failing() && gossip.ping_sent_seconds == 0 && gossip.pong_received_seconds != 0;
        let is_calm = !flags.is_failing() && peer.contact.failure_reports.is_empty();
        let waited_ms =
            peer.contact.ping_sent_ms.map_or(0, |sent_ms| self.elapsed_ms(sent_ms.max(peer.contact.heard_ms)));
        if has_address && answers_sender && waited_ms > HEARSAY_DELAY_MS {
            self.learn_address(id, gossip.address, &gossip.announced_name);
        }
        if !is_calm {
            self.handle_failure_report(sender, id, flags);
        }
    }
}
