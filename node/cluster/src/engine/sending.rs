//! Putting a header on a message, and sending it.

use super::{Engine, Health};
use crate::wire::{Body, Flags, Header, Kind, Message, Publication};
use crate::{LinkId, Member, NodeId, Transmit};

/// Counts of packets and of their bytes, indexed by [`Kind`].
#[derive(Debug, Clone, Default)]
pub struct Traffic {
    pub sent: [u64; Kind::ALL.len()],
    pub received: [u64; Kind::ALL.len()],
    pub sent_bytes: [u64; Kind::ALL.len()],
    pub received_bytes: [u64; Kind::ALL.len()],
}

impl Engine {
    pub fn traffic(&self) -> &Traffic {
        &self.traffic
    }

    /// Counts a packet that has arrived, and that the driver has been told to drop.
    pub fn count_dropped(&mut self, kind: Kind) {
        self.traffic.received[kind as usize] += 1;
    }

    pub fn reset_traffic(&mut self) {
        self.traffic = Traffic::default();
    }

    /// Sends to every node, or if it is sharded to those of our shard.
    pub fn publish(&mut self, publication: Publication) {
        let (leader, is_sharded) = (self.topology.my_leader().id, publication.is_sharded);
        let links = self.links_to(|peer| !is_sharded || peer.id == leader || peer.primary() == Some(leader));
        self.transmit(&links, self.header(), Body::Publish(publication));
    }

    pub(super) fn header(&self) -> Header {
        let (myself, leader) = (&self.topology.myself, self.topology.my_leader());
        Header {
            sender: myself.id,
            current_epoch: self.topology.current_epoch,
            config_epoch: leader.config_epoch,
            offset: self.local.offset,
            // A replica would take over released slots too, so voters must see them.
            slots: if myself.is_primary() { myself.claim().slots } else { leader.slots.clone() },
            primary: myself.primary(),
            announced_ip: self.settings.announced_ip,
            announced_name: self.settings.announced_name.clone(),
            port: myself.address.port,
            second_port: myself.address.second_port,
            bus_port: myself.address.bus_port,
            flags: (if myself.is_primary() { Flags::PRIMARY } else { Flags::REPLICA })
                .with(Flags::MYSELF, true)
                .with(Flags::ALL_EXTENSIONS, true)
                .with(Flags::NO_FAILOVER, myself.never_fails_over),
            is_cluster_down: self.health() != Health::Ok,
            is_paused: false,
            is_forced: false,
            reads_extensions: true,
        }
    }

    pub(super) fn send(&mut self, link: LinkId, body: Body) {
        self.transmit(&[link], self.header(), body);
    }

    /// Nothing is sent while our link to the peer is down.
    pub(super) fn send_to(&mut self, id: NodeId, body: Body) {
        self.link_to(id).into_iter().for_each(|link| self.send(link, body.clone()));
    }

    pub(super) fn broadcast(&mut self, header: Header, body: Body) {
        self.transmit(&self.links_to(|_| true), header, body);
    }

    pub(super) fn transmit(&mut self, links: &[LinkId], header: Header, body: Body) {
        if !links.is_empty() {
            let kind = body.kind() as usize;
            let packet = Message { header, body }.encode();
            self.traffic.sent[kind] += links.len() as u64;
            self.traffic.sent_bytes[kind] += (links.len() * packet.len()) as u64;
            self.output.transmits.extend(links.iter().map(|link| Transmit::Send(*link, packet.clone())));
        }
    }

    pub(super) fn link_to(&self, id: NodeId) -> Option<LinkId> {
        self.topology.peers.get(&id).and_then(established_link)
    }

    pub(super) fn links_to(&self, is_wanted: impl Fn(&Member) -> bool) -> Vec<LinkId> {
        self.topology.peers.values().filter(|peer| is_wanted(peer)).filter_map(established_link).collect()
    }
}

fn established_link(peer: &Member) -> Option<LinkId> {
    peer.contact.link.filter(|_| peer.contact.is_connected)
}
