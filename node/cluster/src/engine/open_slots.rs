//! Keeping a move key by key going through a failover of either side, or the end of the tool that drives it.
//!
//! A primary tells its replicas which slots are open, in every heartbeat, so that its successor sends clients to the
//! keys that have left and takes the keys that still come. The other side follows the change of primary.
//!
//! If the last `SETSLOT NODE` reaches only the source, each side would send clients to the other for ever. So the source
//! tells the importer that the slot is its own, until it claims it. A Redis source shows that by no longer claiming it.

use std::collections::BTreeMap;

use tracing::info;

use super::Engine;
use crate::wire::{Extension, Header, Heartbeat, OpenSlots};
use crate::{Member, NodeId, Save, SlotSet};

/// Slots that we have given to their importers and that these have yet to claim, by the importer's shard.
#[derive(Default)]
pub(super) struct GivenSlots(BTreeMap<NodeId, SlotSet>);

impl GivenSlots {
    /// These slots have an owner, so there is nothing more to tell.
    pub fn forget(&mut self, owned: &SlotSet) {
        self.0.retain(|_, given| {
            *given = given.difference(owned);
            !given.is_empty()
        });
    }
}

impl Engine {
    pub(super) fn tell_replicas_of_open_slots(&mut self) {
        let replicas: Vec<_> = self.topology.replicas_of(self.topology.myself.id).map(|replica| replica.id).collect();
        for replica in replicas {
            self.ping(replica);
        }
    }

    /// One for each direction and partner.
    pub(super) fn open_slot_extensions(&self) -> impl Iterator<Item = Extension> {
        let mut groups: BTreeMap<(bool, NodeId), SlotSet> = BTreeMap::new();
        for (is_importing, table) in [(false, &self.topology.migrating), (true, &self.topology.importing)] {
            for (slot, partner) in table {
                groups.entry((is_importing, *partner)).or_default().insert(*slot);
            }
        }
        let groups = groups.into_iter();
        groups.map(|((is_importing, partner), slots)| Extension::OpenSlots(OpenSlots { is_importing, partner, slots }))
    }

    fn copy_open_slots(&mut self, heartbeat: &Heartbeat) {
        let (mut migrating, mut importing) = (BTreeMap::new(), BTreeMap::new());
        for extension in &heartbeat.extensions {
            if let Extension::OpenSlots(open) = extension {
                let table = if open.is_importing { &mut importing } else { &mut migrating };
                table.extend(open.slots.iter().map(|slot| (slot, open.partner)));
            }
        }
        let topology = &mut self.topology;
        if migrating != topology.migrating || importing != topology.importing {
            (topology.migrating, topology.importing) = (migrating, importing);
            self.save(Save::Soon);
        }
    }

    pub(super) fn tell_importer(&mut self, slot: u16, importer: NodeId) {
        if let Some(peer) = self.topology.peers.get(&importer) {
            self.given_slots.0.entry(peer.shard).or_default().insert(slot);
            self.ping(importer);
        }
    }

    pub(super) fn given_slots_extension(&self, receiver: &Member) -> Option<Extension> {
        let given = self.given_slots.0.get(&receiver.shard).filter(|_| receiver.is_primary())?;
        Some(Extension::GivenSlots(given.clone()))
    }

    /// Takes from a peer's heartbeat what bears on moves key by key.
    pub(super) fn learn_of_moves(&mut self, header: &Header, heartbeat: &Heartbeat) {
        if header.primary.is_none() {
            self.given_slots.forget(&header.slots);
        }
        match self.topology.myself.primary() {
            Some(primary) if primary == header.sender && header.primary.is_none() => self.copy_open_slots(heartbeat),
            Some(_) => {}
            None => self.claim_given_slots(header.sender, heartbeat),
        }
    }

    fn claim_given_slots(&mut self, source: NodeId, heartbeat: &Heartbeat) {
        let Some(sender) = self.topology.peers.get(&source) else { return };
        if self.topology.importing.is_empty() || self.settings.is_sync || self.may_be_deposed() {
            return;
        }
        let given = match heartbeat.given_slots() {
            Some(given) => given.clone(),
            None if sender.contact.is_kin => return,
            None => sender.slots.difference(&sender.claim().slots),
        };
        for slot in given.iter() {
            if self.topology.importing.get(&slot) == Some(&source) {
                info!("Node {source} has given up slot {slot}, which this node was importing and now claims");
                self.finish_import(slot, source);
            }
        }
    }

    /// The other side of our open slots has failed over.
    pub(super) fn replace_partner(&mut self, old: NodeId, new: NodeId) {
        let partners = self.topology.migrating.values_mut().chain(self.topology.importing.values_mut());
        let mut has_changed = false;
        for partner in partners.filter(|partner| **partner == old) {
            *partner = new;
            has_changed = true;
        }
        if has_changed {
            self.save(Save::Soon);
        }
    }
}
