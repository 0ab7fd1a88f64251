//! What an administrator can change. The refusals carry the texts that tools match.

use tracing::info;

use super::Engine;
use crate::{Member, NodeId, Role, Save, SlotSet};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("Unknown node {0}")]
    UnknownNode(NodeId),
    #[error("I don't know about node {0}")]
    UnknownPartner(NodeId),
    #[error("I tried hard but I can't forget myself...")]
    ForgetMyself,
    #[error("Can't forget my master!")]
    ForgetPrimary,
    #[error("Can't replicate myself")]
    ReplicateMyself,
    #[error("I can only replicate a master, not a replica.")]
    ReplicateReplica,
    #[error("To set a master the node must be empty and without assigned slots.")]
    NotEmpty,
    #[error("You should send CLUSTER FAILOVER to a replica")]
    FailoverOnPrimary,
    #[error("Master is down or failed, please use CLUSTER FAILOVER FORCE")]
    PrimaryIsDown,
    #[error("Slot {0} is already busy")]
    SlotBusy(u16),
    #[error("Slot {0} is already unassigned")]
    SlotUnassigned(u16),
    #[error("A replica cannot be assigned slots")]
    SlotsOnReplica,
    #[error("Please use SETSLOT only with masters.")]
    SetSlotOnReplica,
    #[error("I'm not the owner of hash slot {0}")]
    NotOwner(u16),
    #[error("I'm already the owner of hash slot {0}")]
    AlreadyOwner(u16),
    #[error("Target node is not a master")]
    PartnerIsReplica,
    #[error("Can't assign hashslot {0} to a different node while I still hold keys for this hash slot.")]
    SlotHasKeys(u16),
    #[error("The user can assign a config epoch only when the node does not know any other node.")]
    EpochInCluster,
    #[error("Node config epoch is already non-zero")]
    EpochAlreadySet,
    #[error("CLUSTER RESET can't be called with master nodes containing keys")]
    ResetWithKeys,
    #[error(
        "This replica is not in sync, and may lack acknowledged writes. Only CLUSTER FAILOVER TAKEOVER promotes it"
    )]
    OutOfSync,
    #[error("Under durability sync, slots leave a node only by CLUSTER MIGRATESLOTS")]
    UnvotedMove,
    #[error("Target node is myself")]
    PartnerIsMyself,
    #[error("The voters have yet to record slot {0} as this node's")]
    Unsettled(u16),
}

/// The forms of `CLUSTER SETSLOT`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SlotAction {
    Migrating(NodeId),
    Importing(NodeId),
    Stable,
    Node(NodeId),
}

type Result<T = ()> = std::result::Result<T, Refusal>;

impl Engine {
    pub fn forget(&mut self, id: NodeId) -> Result {
        match self.topology.member(id) {
            Some(_) if id == self.topology.myself.id => Err(Refusal::ForgetMyself),
            Some(_) if Some(id) == self.topology.myself.primary() => Err(Refusal::ForgetPrimary),
            Some(_) => {
                self.ban(id, self.settings.ban_ms);
                self.announce();
                Ok(())
            }
            // A peer's heartbeat may have been quicker than the administrator.
            None => (self.membership.is_banned(id) || self.cancel_handshake(id))
                .then_some(())
                .ok_or(Refusal::UnknownNode(id)),
        }
    }

    pub fn replicate(&mut self, id: NodeId, has_keys: bool) -> Result {
        let (myself, primary) = (&self.topology.myself, self.topology.member(id).ok_or(Refusal::UnknownNode(id))?);
        if id == myself.id {
            return Err(Refusal::ReplicateMyself);
        }
        if !primary.is_primary() {
            return Err(Refusal::ReplicateReplica);
        }
        if myself.is_primary() && (has_keys || !myself.slots.is_empty()) {
            return Err(Refusal::NotEmpty);
        }
        if myself.primary() != Some(id) {
            self.follow(id, !myself.is_primary() && myself.shard == primary.shard);
        }
        Ok(())
    }

    /// Makes a replica the primary of a new shard with no slots, and says whether it was one. It must drop its keys.
    pub fn stop_replicating(&mut self) -> bool {
        let was_replica = !self.topology.myself.is_primary();
        if was_replica {
            self.topology.myself.shard = NodeId::random(&mut self.rng);
            self.leave_shard();
            self.set_role(Role::Primary);
        }
        was_replica
    }

    pub fn add_slots(&mut self, slots: &SlotSet) -> Result {
        let recorded =
            self.topology.ledger.decided.iter().filter(|_| self.settings.is_sync).flat_map(|it| it.entries.values());
        let busy = recorded.fold(self.assigned_slots(), |all, entry| all.union(&entry.slots));
        if let Some(slot) = busy.intersection(slots).iter().next() {
            return Err(Refusal::SlotBusy(slot));
        }
        if !self.topology.myself.is_primary() {
            return Err(Refusal::SlotsOnReplica);
        }
        self.reassign(slots, Some(self.topology.myself.id));
        Ok(())
    }

    pub fn delete_slots(&mut self, slots: &SlotSet) -> Result {
        if let Some(slot) = slots.difference(&self.assigned_slots()).iter().next() {
            return Err(Refusal::SlotUnassigned(slot));
        }
        if self.settings.is_sync && self.topology.ledger.latest().is_some() && !slots.is_empty() {
            return Err(Refusal::UnvotedMove);
        }
        self.reassign(slots, None);
        Ok(())
    }

    fn assigned_slots(&self) -> SlotSet {
        self.topology.members().fold(SlotSet::new(), |all, member| all.union(&member.slots))
    }

    /// Changes to a peer's slots stay in our own view, until its next heartbeat.
    pub(super) fn reassign(&mut self, slots: &SlotSet, owner: Option<NodeId>) {
        let myself = &self.topology.myself;
        if owner == Some(myself.id) || !myself.slots.is_disjoint(slots) {
            self.announce();
        }
        self.topology.assign(slots, owner);
        self.save(Save::BeforeSending);
    }

    pub fn set_slot(&mut self, slot: u16, action: SlotAction, has_keys: bool) -> Result {
        let myself = &self.topology.myself;
        let is_mine = myself.slots.contains(slot);
        match action {
            _ if !myself.is_primary() => return Err(Refusal::SetSlotOnReplica),
            _ if self.settings.is_sync && action != SlotAction::Stable => return Err(Refusal::UnvotedMove),
            SlotAction::Migrating(_) if !is_mine => return Err(Refusal::NotOwner(slot)),
            SlotAction::Importing(_) if is_mine => return Err(Refusal::AlreadyOwner(slot)),
            SlotAction::Migrating(partner) | SlotAction::Importing(partner) if partner == myself.id => {
                return Err(Refusal::PartnerIsMyself);
            }
            SlotAction::Migrating(target) => {
                self.check_primary(target, Refusal::UnknownPartner)?;
                let slots = SlotSet::from_iter([slot]);
                if !self.are_slots_settled(&slots) {
                    return Err(Refusal::Unsettled(slot));
                }
                if !self.is_chartered() {
                    self.arrivals.end(&slots);
                }
                self.topology.migrating.insert(slot, target);
            }
            SlotAction::Importing(source) => {
                self.check_primary(source, Refusal::UnknownPartner)?;
                self.topology.importing.insert(slot, source);
            }
            SlotAction::Stable => {
                self.topology.migrating.remove(&slot);
                self.topology.importing.remove(&slot);
            }
            SlotAction::Node(owner) => {
                self.check_primary(owner, Refusal::UnknownNode)?;
                if is_mine && owner != myself.id && has_keys {
                    return Err(Refusal::SlotHasKeys(slot));
                }
                self.give_slot(slot, owner, has_keys);
            }
        }
        self.save(Save::BeforeSending);
        self.tell_replicas_of_open_slots();
        self.last_setslot_ms = Some(self.now_ms);
        Ok(())
    }

    /// A tool that moves slots key by key has none open between one and the next. This shows that it is at work.
    pub fn ms_since_setslot(&self) -> Option<u64> {
        self.last_setslot_ms.map(|last_ms| self.elapsed_ms(last_ms))
    }

    fn check_primary(&self, id: NodeId, unknown: fn(NodeId) -> Refusal) -> Result {
        self.topology.member(id).ok_or(unknown(id))?.is_primary().then_some(()).ok_or(Refusal::PartnerIsReplica)
    }

    fn give_slot(&mut self, slot: u16, owner: NodeId, has_keys: bool) {
        let slots = SlotSet::from_iter([slot]);
        let importer = if has_keys { None } else { self.topology.migrating.remove(&slot) };
        if owner != self.topology.myself.id {
            self.transfer(&slots, owner, false);
            if importer == Some(owner) {
                self.tell_importer(slot, owner);
            }
            return;
        }
        match self.topology.importing.get(&slot) {
            // The source may have failed over, or have been misnamed.
            Some(source) => self.finish_import(slot, self.topology.owner(slot).map_or(*source, |owner| owner.id)),
            None => self.reassign(&slots, Some(owner)),
        }
    }

    /// Takes a new config epoch unless ours is the highest or would need a vote, and says whether it did.
    pub fn bump_epoch(&mut self) -> bool {
        let Member { config_epoch, .. } = self.topology.myself;
        let is_shared = self.topology.peers.values().any(|peer| peer.is_primary() && peer.config_epoch == config_epoch);
        let is_needed =
            !self.settings.is_sync && (config_epoch == 0 || config_epoch < self.topology.current_epoch || is_shared);
        if is_needed {
            self.take_new_epoch();
        }
        is_needed
    }

    pub fn set_config_epoch(&mut self, epoch: u64) -> Result {
        if !self.topology.peers.is_empty() || self.handshakes().next().is_some() {
            return Err(Refusal::EpochInCluster);
        }
        if self.topology.myself.config_epoch != 0 {
            return Err(Refusal::EpochAlreadySet);
        }
        self.topology.myself.config_epoch = epoch;
        self.raise_current_epoch(epoch);
        self.save(Save::BeforeSending);
        Ok(())
    }

    /// Leaves the cluster; a hard reset also takes a new id and forgets the epochs. A replica must drop its keys.
    pub fn reset(&mut self, is_hard: bool, has_keys: bool) -> Result {
        if self.topology.myself.is_primary() && has_keys {
            return Err(Refusal::ResetWithKeys);
        }
        self.topology.peers.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.remove_peer(id));
        self.handshakes().collect::<Vec<_>>().into_iter().for_each(|(id, _)| _ = self.cancel_handshake(id));
        self.membership = Default::default();
        self.topology.importing.clear();
        (self.proposer, self.petitions, self.last_amendment) = Default::default();
        let topology = &mut self.topology;
        let ledger = std::mem::take(&mut topology.ledger);
        // A voter that came back under its old id would have forgotten what it has accepted.
        let is_hard =
            is_hard || self.settings.is_sync && ledger.latest().is_some_and(|it| it.names(topology.myself.id));
        topology.assign(&topology.myself.slots.clone(), None);
        topology.myself.shard = NodeId::random(&mut self.rng);
        if is_hard {
            topology.myself.id = NodeId::random(&mut self.rng);
            (topology.current_epoch, topology.last_vote_epoch, topology.myself.config_epoch) = (0, 0, 0);
        }
        info!("This node has been reset, and is {}", topology.myself.id);
        if !topology.myself.is_primary() {
            self.leave_shard();
        }
        self.set_role(Role::Primary);
        Ok(())
    }
}
