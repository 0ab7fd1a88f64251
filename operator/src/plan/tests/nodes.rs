//! What model nodes do by themselves, and on an order. Knowledge spreads by gossip, so their views lag and differ.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};

use super::model::Model;
use crate::observation::{Address, Memory, NodeId, Peer, Place, Report, Standing};
use crate::plan::{Order, Promotion};
use crate::slots::Slots;

#[derive(Clone, Default)]
pub struct Node {
    pub id: NodeId,
    pub ip: u32,
    pub primary: Option<NodeId>,
    pub slots: Slots,
    pub epoch: u64,
    pub peers: BTreeMap<NodeId, Peer>,
    /// The slots whose keys it really has, whatever it claims.
    pub data: Slots,
    pub synced: bool,
    pub was_synced: bool,
    /// A restarted primary that has yet to learn whether a replica is ahead of it.
    pub held: bool,
    pub credentials: String,
    pub export: Option<(Slots, NodeId)>,
}

impl Node {
    fn address(&self) -> Address {
        Address { ip: Ipv4Addr::from(self.ip).into(), port: 1, admin_port: 2 }
    }

    fn as_peer(&self) -> Peer {
        let address = Some(self.address().client());
        Peer { address, primary: self.primary.clone(), slots: self.slots.clone(), failing: false }
    }

    pub fn report(&self) -> Report {
        Report {
            id: self.id.clone(),
            address: self.address(),
            primary: self.primary.clone(),
            slots: self.slots.clone(),
            epoch: self.epoch,
            peers: self.peers.clone(),
            greeting: Vec::new(),
            ready: !self.held && (self.synced || !self.slots.is_empty()),
            cluster_ok: true,
            loading: false,
            link_up: self.synced,
            was_in_sync: self.was_synced,
            standing: self.standing(),
            memory: Memory::default(),
            credentials: self.credentials.clone(),
            offset: self.data.len() as u64,
            keys: self.data.len() as u64,
            migrating: self.export.iter().map(|(slots, _)| slots).collect(),
            open_slots: Slots::default(),
            migration_error: None,
        }
    }

    /// The nodes of the shards that have slots vote.
    fn standing(&self) -> Standing {
        let has_slots = |id: &NodeId| !self.peers.get(id).map_or(&self.slots, |peer| &peer.slots).is_empty();
        let votes = |id: &NodeId, primary: &Option<NodeId>| has_slots(primary.as_ref().unwrap_or(id));
        let is_voter = votes(&self.id, &self.primary);
        let others = self.peers.iter().filter(|(id, peer)| votes(id, &peer.primary)).count();
        Standing {
            can_be_synchronous: true,
            votes: is_voter,
            voters: others + usize::from(is_voter),
            ..Standing::default()
        }
    }

    fn hear(&mut self, other: &Node) {
        self.peers.values_mut().for_each(|peer| peer.slots = peer.slots.minus(&other.slots));
        // As on the real bus, slots that a primary stops claiming stay its own until another claims them.
        let before = self.peers.get(&other.id).filter(|_| other.primary.is_none()).map(|peer| peer.slots.clone());
        let slots = before.unwrap_or_default().minus(&self.slots).union(&other.slots);
        self.peers.insert(other.id.clone(), Peer { slots, ..other.as_peer() });
    }
}

impl Model {
    pub fn find(&self, id: &NodeId) -> Option<Place> {
        self.running().into_iter().find(|&place| self.node(place).id == *id)
    }

    /// The running nodes that follow this one.
    fn followers(&self, id: &NodeId) -> Vec<Place> {
        self.running().into_iter().filter(|&place| self.node(place).primary.as_ref() == Some(id)).collect()
    }

    pub fn obey(&mut self, place: Place, order: &Order) {
        match order {
            Order::Meet(address) => self.meet(place, *address),
            Order::Claim { slots, .. } => {
                assert!(slots.intersection(&self.copies()).is_empty(), "{place} was given slots that have data");
                self.counter += 1;
                let (epoch, node) = (self.counter.into(), self.node_mut(place));
                (node.slots, node.data, node.epoch) = (node.slots.union(slots), node.data.union(slots), epoch);
            }
            Order::Follow(primary) => {
                let node = self.node_mut(place);
                assert!(node.slots.is_empty(), "{place} owns slots, and was told to follow");
                (node.primary, node.synced, node.data) = (Some(primary.clone()), false, Slots::default());
                node.was_synced = false;
            }
            Order::Discard => {
                assert!(self.node(place).slots.is_empty(), "{place} owns slots, and was told to delete its keys");
                self.node_mut(place).data = Slots::default();
            }
            Order::Detach => {
                let node = self.node_mut(place);
                *node = Node { id: node.id.clone(), ip: node.ip, ..Node::default() };
            }
            Order::Forget(id) | Order::Abandon(id) => drop(self.node_mut(place).peers.remove(id)),
            Order::Promote(promotion) => {
                let alive = self.node(place).primary.as_ref().is_some_and(|primary| self.find(primary).is_some());
                assert_eq!(alive, *promotion == Promotion::Switchover, "{promotion:?} of {place}");
                assert!(!alive || self.node(place).synced, "{place} is not in sync, and was told to switch over");
                self.promote(place);
            }
            Order::Migrate { slots, target } => {
                assert!(slots.is_within(&self.node(place).slots) && self.node(place).export.is_none());
                self.node_mut(place).export = Some((slots.clone(), target.clone()));
            }
        }
    }

    fn meet(&mut self, place: Place, address: SocketAddr) {
        if let Some(other) = self.running().into_iter().find(|&it| self.node(it).address().client() == address) {
            self.tell(place, other);
            self.tell(other, place);
        }
    }

    fn tell(&mut self, listener: Place, speaker: Place) {
        let speaker = self.node(speaker).clone();
        self.node_mut(listener).hear(&speaker);
        let known = |id: &NodeId| *id == self.node(listener).id || self.node(listener).peers.contains_key(id);
        if let Some(stranger) = speaker.peers.keys().filter(|id| !known(id)).find_map(|id| self.find(id)) {
            let stranger = self.node(stranger).clone();
            self.node_mut(listener).hear(&stranger);
        }
    }

    /// The shard learns at once; the rest of the cluster, by gossip.
    pub fn promote(&mut self, place: Place) {
        let (id, Some(old)) = (self.node(place).id.clone(), self.node(place).primary.clone()) else { return };
        let slots = self.find(&old).map_or(self.node(place).report().copied_slots(), |it| self.node(it).slots.clone());
        // A primary that runs pauses until its linked replica has caught up.
        if let Some(primary) = self.find(&old).filter(|_| self.node(place).synced) {
            self.node_mut(place).data = self.node(primary).data.clone();
        }
        self.counter += 1;
        let (epoch, node) = (self.counter.into(), self.node_mut(place));
        node.peers.entry(old.clone()).and_modify(|peer| peer.slots = Slots::default());
        (node.primary, node.synced, node.epoch, node.slots) = (None, false, epoch, slots);
        let winner = node.clone();
        for node in self.pods.values_mut().filter_map(|pod| pod.node.as_mut()) {
            if node.id == old || node.primary.as_ref() == Some(&old) {
                (node.primary, node.slots) = (Some(id.clone()), Slots::default());
                (node.held, node.synced, node.was_synced, node.export) = (false, false, false, None);
                node.hear(&winner);
            }
        }
    }

    /// What a primary does on SIGTERM.
    pub fn hand_over(&mut self, place: Place) {
        let heir = self.followers(&self.node(place).id).into_iter().find(|&it| self.node(it).synced);
        if let Some(heir) = heir.filter(|_| !self.node(place).slots.is_empty()) {
            self.promote(heir);
        }
    }

    pub fn live(&mut self, place: Place) {
        for (id, peer) in self.node(place).peers.clone() {
            match self.find(&id).filter(|&other| peer.address == Some(self.node(other).address().client())) {
                _ if self.random.u8(..4) == 0 => {}
                Some(other) => self.tell(place, other),
                None => self.node_mut(place).peers.entry(id).or_insert(peer).failing = true,
            }
        }
        self.resume(place);
        self.replicate(place);
        self.migrate(place);
    }

    fn resume(&mut self, place: Place) {
        let node = self.node(place).clone();
        let mut replicas = node.peers.iter().filter(|(_, peer)| peer.primary.as_ref() == Some(&node.id));
        if node.held && replicas.all(|(id, _)| self.find(id).is_some()) {
            match self.followers(&node.id).into_iter().find(|&it| !self.node(it).data.is_within(&node.data)) {
                Some(ahead) => self.promote(ahead),
                None => self.node_mut(place).held = false,
            }
        }
    }

    fn replicate(&mut self, place: Place) {
        let primary = self.node(place).primary.as_ref().and_then(|id| self.find(id)).map(|it| self.node(it).clone());
        if let Some(primary) = primary.filter(|it| !it.held && it.primary.is_none() && self.random.bool()) {
            let node = self.node_mut(place);
            node.hear(&primary);
            (node.synced, node.was_synced, node.data) = (true, true, primary.data);
        }
    }

    fn migrate(&mut self, source: Place) {
        let Some((slots, target)) = self.node_mut(source).export.take() else { return };
        let target = self.find(&target).filter(|&it| self.node(it).primary.is_none() && !self.node(it).held);
        let Some(target) = target.filter(|_| self.random.u8(..10) > 0) else { return };
        self.counter += 1;
        self.moved += slots.len();
        let (epoch, keys) = (self.counter.into(), self.node(source).data.intersection(&slots));
        let node = self.node_mut(source);
        (node.slots, node.data) = (node.slots.minus(&slots), node.data.minus(&slots));
        let node = self.node_mut(target);
        (node.slots, node.data, node.epoch) = (node.slots.union(&slots), node.data.union(&keys), epoch);
        for owner in [source, target] {
            for replica in self.followers(&self.node(owner).id) {
                self.tell(replica, target);
                if self.node(replica).synced {
                    self.node_mut(replica).data = self.node(owner).data.clone();
                }
            }
        }
        self.tell(source, target);
        self.tell(target, source);
    }
}
