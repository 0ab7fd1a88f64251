//! Who belongs to the cluster, and at which address.
//!
//! A node joins by a `MEET` with any member, and the others hear of it by gossip. It leaves when it is forgotten; a ban,
//! which spreads with the heartbeats, keeps gossip from bringing it back.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use tracing::{debug, info, warn};

use super::Engine;
use super::links::Purpose;
use crate::wire::{Extension, Greeting, Header};
use crate::{Address, LinkId, Member, NodeId, Role, SLOT_COUNT, Save};

/// Bounds on what peers can make us remember. No cluster has a use for more nodes than slots.
const MAX_PEERS: usize = SLOT_COUNT as usize;
const MAX_HANDSHAKES: usize = 1024;
const MAX_BANS: usize = 1024;
const MAX_BAN_SECONDS: u64 = 24 * 3600;

const MIN_HANDSHAKE_MS: u64 = 1000;

#[derive(Default)]
pub(super) struct Membership {
    handshakes: BTreeMap<Address, Handshake>,
    /// Until when.
    bans: BTreeMap<NodeId, u64>,
    /// A peer has reached us at our address since we started. The one in `nodes.conf` may be an earlier pod's.
    pub is_own_ip_confirmed: bool,
}

/// An address whose node has not told us its id yet.
struct Handshake {
    placeholder: NodeId,
    started_ms: u64,
    link: Option<LinkId>,
    /// We were told to meet it, as against having been met by it.
    is_invitation: bool,
}

impl Membership {
    pub fn is_inviting(&self, address: Address) -> bool {
        self.handshakes.get(&address).is_some_and(|handshake| handshake.is_invitation)
    }

    pub fn note_link_closed(&mut self, address: Address) {
        self.handshakes.entry(address).and_modify(|handshake| handshake.link = None);
    }

    pub fn is_banned(&self, id: NodeId) -> bool {
        self.bans.contains_key(&id)
    }

    /// Rounded down, so that a ban ends although peers keep echoing it.
    pub fn ban_extensions(&self, now_ms: u64) -> impl Iterator<Item = Extension> {
        let left = self.bans.iter().map(move |(id, until_ms)| (*id, until_ms.saturating_sub(now_ms) / 1000));
        left.filter(|(_, seconds)| *seconds > 0).map(|(id, ban_seconds)| Extension::Forgotten { id, ban_seconds })
    }
}

impl Engine {
    pub fn meet(&mut self, address: Address) {
        self.start_handshake(address, true);
    }

    /// The addresses being met, each with the id that `CLUSTER NODES` shows meanwhile.
    pub fn handshakes(&self) -> impl Iterator<Item = (NodeId, Address)> {
        self.membership.handshakes.iter().map(|(address, handshake)| (handshake.placeholder, *address))
    }

    fn start_handshake(&mut self, address: Address, is_invitation: bool) {
        let handshakes = &mut self.membership.handshakes;
        if handshakes.len() < MAX_HANDSHAKES {
            let placeholder = NodeId::random(&mut self.rng);
            let fresh = Handshake { placeholder, started_ms: self.now_ms, link: None, is_invitation };
            handshakes.entry(address).or_insert(fresh).is_invitation |= is_invitation;
            self.dial_handshakes();
        }
    }

    pub(super) fn dial_handshakes(&mut self) {
        let idle = self.membership.handshakes.iter().filter(|(_, handshake)| handshake.link.is_none());
        for address in idle.map(|(address, _)| *address).collect::<Vec<_>>() {
            let link = address.bus().map(|bus| self.open(Purpose::Handshake(address), bus));
            self.membership.handshakes.entry(address).and_modify(|handshake| handshake.link = link);
        }
    }

    /// Says whether there was one.
    pub(super) fn cancel_handshake(&mut self, placeholder: NodeId) -> bool {
        let address = self.handshakes().find(|(id, _)| *id == placeholder).map(|(_, address)| address);
        let handshake = address.and_then(|address| self.membership.handshakes.remove(&address));
        handshake.map(|handshake| handshake.link.into_iter().for_each(|link| self.close(link))).is_some()
    }

    pub(super) fn expire_handshakes_and_bans(&mut self) {
        let limit_ms = MIN_HANDSHAKE_MS.max(self.settings.node_timeout_ms);
        let late = self.membership.handshakes.iter().filter(|(_, it)| self.elapsed_ms(it.started_ms) > limit_ms);
        for (address, placeholder) in late.map(|(address, it)| (*address, it.placeholder)).collect::<Vec<_>>() {
            warn!("No cluster node answers at {address}");
            self.cancel_handshake(placeholder);
        }
        self.membership.bans.retain(|_, until_ms| *until_ms > self.now_ms);
    }

    /// Learns from a heartbeat who is at the other end of its link. False if the heartbeat must be dropped.
    pub(super) fn identify(&mut self, link: LinkId, header: &Header, greeting: Greeting) -> bool {
        match self.links.purpose(link) {
            Some(Purpose::Peer(id)) if id != header.sender => {
                warn!("Node {} answers at the address of {id}, which is now unknown", header.sender);
                self.learn_address(id, Address::default(), &None);
                false
            }
            Some(Purpose::Handshake(address)) => {
                greeting == Greeting::Pong && self.finish_handshake(link, address, header)
            }
            Some(Purpose::Accepted { remote_ip, local_ip, .. }) if greeting != Greeting::Pong => {
                let address = announced_address(header, Some(remote_ip));
                let is_known = self.topology.peers.contains_key(&header.sender);
                if greeting == Greeting::Meet || is_known && !self.membership.is_own_ip_confirmed {
                    self.learn_own_ip(local_ip);
                }
                if is_known {
                    // The first ping on a link may belong to a handshake, which can still fail.
                    if !self.links.is_new(link) {
                        self.topology.peers.entry(header.sender).and_modify(|peer| peer.contact.is_invited = false);
                    }
                    self.learn_address(header.sender, address, &header.announced_name);
                } else if greeting == Greeting::Meet && header.sender != self.topology.myself.id {
                    self.start_handshake(address, false);
                }
                true
            }
            purpose => purpose.is_some(),
        }
    }

    fn finish_handshake(&mut self, link: LinkId, dialled: Address, header: &Header) -> bool {
        let is_invited = self.membership.handshakes.remove(&dialled).is_some_and(|handshake| handshake.is_invitation);
        let (id, address) = (header.sender, announced_address(header, dialled.ip));
        if self.topology.member(id).is_some() || !self.add_peer(id, address, Role::Primary) {
            self.close(link);
            self.learn_address(id, address, &header.announced_name);
            return false;
        }
        self.membership.bans.remove(&id);
        self.links.set_purpose(link, Purpose::Peer(id));
        self.topology.peers.entry(id).and_modify(|peer| {
            (peer.contact.link, peer.contact.is_connected, peer.contact.dialled_ms) =
                (Some(link), true, Some(self.now_ms));
            peer.contact.is_invited = is_invited;
            peer.announced_name.clone_from(&header.announced_name);
        });
        self.introduce(id);
        true
    }

    fn learn_own_ip(&mut self, ip: IpAddr) {
        self.membership.is_own_ip_confirmed = true;
        if self.settings.announced_ip.is_none() && self.topology.myself.address.ip.replace(ip) != Some(ip) {
            info!("Peers reach this node at {ip}");
            self.save(Save::Soon);
        }
    }

    /// False if there is no room.
    pub(super) fn add_peer(&mut self, id: NodeId, address: Address, role: Role) -> bool {
        if self.topology.peers.len() >= MAX_PEERS {
            return false;
        }
        info!("Node {id} at {address} has joined");
        self.topology.ledger.forgotten.remove(&id);
        self.topology.peers.insert(id, Member { role, ..Member::new(id, id, address) });
        self.save(Save::Soon);
        true
    }

    /// For a peer that announces a name, the IP address is only a guess, which does not replace one that works.
    pub(super) fn learn_address(&mut self, id: NodeId, mut address: Address, name: &Option<String>) {
        let Some(peer) = self.topology.peers.get_mut(&id) else { return };
        if peer.announced_name != *name {
            peer.announced_name.clone_from(name);
            self.save(Save::Soon);
        } else if name.is_some() && (peer.contact.is_connected || address.ip.is_none()) {
            address.ip = peer.address.ip;
        }
        self.move_peer(id, address);
    }

    /// The announced names of the peers that we cannot reach. Look them up, for [`handle_resolved`](Self::handle_resolved).
    pub fn names_to_resolve(&self) -> BTreeSet<String> {
        let unreachable = self.topology.peers.values().filter(|peer| !peer.contact.is_connected);
        unreachable.filter_map(|peer| peer.announced_name.clone()).collect()
    }

    pub fn handle_resolved(&mut self, name: &str, ip: IpAddr) {
        let is_waiting = |peer: &&Member| !peer.contact.is_connected && peer.announced_name.as_deref() == Some(name);
        let waiting: Vec<_> = self.topology.peers.values().filter(is_waiting).map(|it| (it.id, it.address)).collect();
        for (id, address) in waiting {
            self.move_peer(id, Address { ip: Some(ip), ..address });
        }
    }

    fn move_peer(&mut self, id: NodeId, address: Address) {
        if let Some(peer) = self.topology.peers.get_mut(&id).filter(|peer| peer.address != address) {
            debug!("Node {id} has moved from {} to {address}", peer.address);
            (peer.address, peer.contact.has_moved, peer.contact.is_refusing) = (address, true, false);
            self.save(Save::Soon);
            self.dial(id);
        }
    }

    /// Follows a peer that has been told to forget a node.
    pub(super) fn handle_ban(&mut self, id: NodeId, ban_seconds: u64) {
        let myself = &self.topology.myself;
        if id != myself.id && Some(id) != myself.primary() && !self.membership.is_banned(id) {
            self.ban(id, ban_seconds.min(MAX_BAN_SECONDS) * 1000);
        }
    }

    pub(super) fn ban(&mut self, id: NodeId, duration_ms: u64) {
        if self.membership.bans.len() < MAX_BANS {
            self.membership.bans.insert(id, self.now_ms.saturating_add(duration_ms));
        }
        self.topology.ledger.forgotten.insert(id);
        self.prune_forgotten();
        self.save(Save::Soon);
        self.remove_peer(id);
    }

    pub(super) fn remove_peer(&mut self, id: NodeId) {
        if self.topology.peers.remove(&id).is_some() {
            info!("Node {id} is forgotten");
            self.close_links(|link| link.peer == id);
            self.topology.ledger.foreign.remove(&id);
            self.topology.migrating.retain(|_, target| *target != id);
            self.topology.importing.retain(|_, source| *source != id);
            self.save(Save::BeforeSending);
        }
    }
}

fn announced_address(header: &Header, seen_ip: Option<IpAddr>) -> Address {
    let &Header { port, second_port, bus_port, .. } = header;
    Address { ip: header.announced_ip.or(seen_ip), port, second_port, bus_port }
}
