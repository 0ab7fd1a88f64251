//! The connections of the bus. Each node opens one to every other, pings on it, and is answered on it.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use super::Engine;
use super::gossip::DISTANT_PING_MS;
use crate::wire::Greeting;
use crate::{Address, LinkId, NodeId, Stamp, Transmit};

const REDIAL_MS: u64 = 100;

/// For a peer that has failed, and has not called us for as long.
const SLOW_REDIAL_MS: u64 = 1000;

/// A link gets this long to be answered, however short the node timeout.
const MIN_PATIENCE_MS: u64 = 250;

/// An accepted link may stay silent for this long, or for two node timeouts, or for two rounds of pings.
const MIN_IDLE_MS: u64 = 30_000;

#[derive(Default)]
pub(super) struct Links {
    open: BTreeMap<LinkId, Link>,
    opened: usize,
    swept_ms: u64,
}

struct Link {
    purpose: Purpose,
    created_ms: u64,
    active_ms: u64,
    /// Of the charter that the other end last told of. Only a Slotwise node does.
    stamp: Option<Stamp>,
    has_had_heartbeat: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Peer(NodeId),
    Handshake(Address),
    Accepted { remote_ip: IpAddr, local_ip: IpAddr, sender: Option<NodeId> },
}

/// An entry of `CLUSTER LINKS`.
#[derive(Debug, Clone, Copy)]
pub struct LinkSummary {
    pub link: LinkId,
    pub peer: NodeId,
    pub is_outbound: bool,
    pub created_ms: u64,
}

impl Links {
    fn add(&mut self, purpose: Purpose, now_ms: u64) -> LinkId {
        self.opened += 1;
        self.open.insert(
            LinkId(self.opened),
            Link { purpose, created_ms: now_ms, active_ms: now_ms, stamp: None, has_had_heartbeat: false },
        );
        LinkId(self.opened)
    }

    pub fn purpose(&self, link: LinkId) -> Option<Purpose> {
        self.open.get(&link).map(|link| link.purpose)
    }

    pub fn set_purpose(&mut self, link: LinkId, purpose: Purpose) {
        self.open.entry(link).and_modify(|link| link.purpose = purpose);
    }

    pub fn stamp(&self, link: LinkId) -> Option<Stamp> {
        self.open.get(&link)?.stamp
    }

    pub fn note_stamp(&mut self, link: LinkId, stamp: Stamp) {
        self.open.entry(link).and_modify(|link| link.stamp = Some(stamp));
    }

    pub fn note_heartbeat(&mut self, link: LinkId, stamp: Option<Stamp>) {
        self.open.entry(link).and_modify(|link| (link.stamp, link.has_had_heartbeat) = (stamp.or(link.stamp), true));
    }

    /// Whether it is still unknown what kind of server is at the other end.
    pub fn is_new(&self, link: LinkId) -> bool {
        self.open.get(&link).is_some_and(|link| !link.has_had_heartbeat)
    }

    /// False if the link has been closed.
    pub fn note_activity(&mut self, link: LinkId, now_ms: u64) -> bool {
        self.open.get_mut(&link).map(|link| link.active_ms = now_ms).is_some()
    }
}

impl Engine {
    pub fn handle_accepted(&mut self, remote_ip: IpAddr, local_ip: IpAddr) -> LinkId {
        self.links.add(Purpose::Accepted { remote_ip, local_ip, sender: None }, self.now_ms)
    }

    pub fn handle_connected(&mut self, link: LinkId) {
        match self.links.purpose(link) {
            Some(Purpose::Peer(id)) => {
                self.topology
                    .peers
                    .entry(id)
                    .and_modify(|it| (it.contact.is_connected, it.contact.is_refusing) = (true, false));
                self.ping(id);
            }
            Some(Purpose::Handshake(address)) => {
                let greeting = if self.membership.is_inviting(address) { Greeting::Meet } else { Greeting::Ping };
                self.send_heartbeat(link, None, greeting);
            }
            _ => {}
        }
    }

    /// In place of [`handle_closed`](Self::handle_closed), if the host has answered that nothing listens there.
    pub fn handle_refused(&mut self, link: LinkId) {
        let purpose = self.links.purpose(link);
        self.handle_closed(link);
        if let Some(Purpose::Peer(id)) = purpose {
            self.note_refusal(id);
        }
    }

    pub fn handle_closed(&mut self, link: LinkId) {
        match self.links.open.remove(&link).map(|link| link.purpose) {
            Some(Purpose::Peer(id)) => {
                if let Some(peer) = self.topology.peers.get_mut(&id) {
                    (peer.contact.link, peer.contact.is_connected) = (None, false);
                    peer.contact.ping_sent_ms.get_or_insert(self.now_ms);
                }
            }
            Some(Purpose::Handshake(address)) => self.membership.note_link_closed(address),
            _ => {}
        }
    }

    /// Whether a member of the cluster is at the other end. Nobody else has a reason to send much.
    pub fn is_member_link(&self, link: LinkId) -> bool {
        matches!(self.links.purpose(link), Some(Purpose::Peer(_) | Purpose::Accepted { sender: Some(_), .. }))
    }

    pub fn link_summaries(&self) -> impl Iterator<Item = LinkSummary> {
        self.links.open.iter().filter_map(|(&link, &Link { purpose, created_ms, .. })| match purpose {
            Purpose::Peer(peer) => Some(LinkSummary { link, peer, is_outbound: true, created_ms }),
            Purpose::Accepted { sender: Some(peer), .. } => {
                Some(LinkSummary { link, peer, is_outbound: false, created_ms })
            }
            _ => None,
        })
    }

    /// Closes these links, as if the network had. Those that we had opened are opened again.
    pub fn close_links(&mut self, is_chosen: impl Fn(&LinkSummary) -> bool) {
        let links: Vec<_> = self.link_summaries().filter(is_chosen).collect();
        for summary in links {
            self.close(summary.link);
        }
    }

    pub(super) fn close(&mut self, link: LinkId) {
        self.handle_closed(link);
        self.output.transmits.push(Transmit::Close(link));
    }

    pub(super) fn open(&mut self, purpose: Purpose, address: SocketAddr) -> LinkId {
        let link = self.links.add(purpose, self.now_ms);
        self.output.transmits.push(Transmit::Connect(link, address));
        link
    }

    /// Replaces our link to a peer. The wait for its pong starts now, even if it has no address to dial.
    pub(super) fn dial(&mut self, id: NodeId) {
        let Some((old, address)) = self.topology.peers.get(&id).map(|peer| (peer.contact.link, peer.address)) else {
            return;
        };
        old.into_iter().for_each(|link| self.close(link));
        let link = address.bus().map(|address| self.open(Purpose::Peer(id), address));
        self.topology.peers.entry(id).and_modify(|peer| {
            (peer.contact.link, peer.contact.dialled_ms) = (link, Some(self.now_ms));
            peer.contact.ping_sent_ms.get_or_insert(self.now_ms);
        });
    }

    /// Records who is behind an accepted link.
    pub(super) fn attribute_link(&mut self, link: LinkId, id: NodeId) {
        if let Some(Link { purpose: Purpose::Accepted { sender, .. }, .. }) = self.links.open.get_mut(&link) {
            *sender = Some(id);
        }
    }

    /// Reopens links that are closed or unanswered, since the fault may lie with the connection and not the peer.
    pub(super) fn maintain_links(&mut self) {
        let patience_ms = MIN_PATIENCE_MS.max(self.settings.node_timeout_ms / 2);
        let due = self.topology.peers.values().filter(|peer| {
            let contact = &peer.contact;
            let has_waited =
                |since_ms: Option<u64>| since_ms.is_some_and(|since_ms| self.elapsed_ms(since_ms) > patience_ms);
            match contact.link {
                None => contact.dialled_ms.is_none_or(|dialled_ms| {
                    let is_dead = peer.has_failed() && contact.heard_ms + SLOW_REDIAL_MS < self.now_ms;
                    self.elapsed_ms(dialled_ms) >= if is_dead { SLOW_REDIAL_MS } else { REDIAL_MS }
                }),
                Some(_) => has_waited(contact.dialled_ms) && has_waited(contact.ping_sent_ms),
            }
        });
        due.map(|peer| peer.id).collect::<Vec<_>>().into_iter().for_each(|id| self.dial(id));
        self.dial_handshakes();
        if self.elapsed_ms(self.links.swept_ms) >= MIN_IDLE_MS / 4 {
            self.close_idle_links();
        }
    }

    fn close_idle_links(&mut self) {
        self.links.swept_ms = self.now_ms;
        let idle_ms = MIN_IDLE_MS.max(self.timeouts_ms(2)).max(2 * DISTANT_PING_MS * self.topology.peers.len() as u64);
        let idle = self.links.open.iter().filter(|(_, link)| {
            matches!(link.purpose, Purpose::Accepted { .. }) && self.elapsed_ms(link.active_ms) > idle_ms
        });
        idle.map(|(id, _)| *id).collect::<Vec<_>>().into_iter().for_each(|link| self.close(link));
    }
}
